"""The file formats of nets."""
