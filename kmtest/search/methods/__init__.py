"""One method to a file or a folder."""
