"""Tables of profiles in CSV and Excel files, as people and spreadsheets write them."""
