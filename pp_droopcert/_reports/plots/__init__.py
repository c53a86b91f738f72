"""The views of each result, and what they share."""
