"""The file formats, which turn a file into readings."""
