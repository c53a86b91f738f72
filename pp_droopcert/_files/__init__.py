"""What is read from disk and written to it: nets, profiles, scenarios and output."""
