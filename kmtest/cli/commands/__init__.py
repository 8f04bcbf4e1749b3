"""One command to a file, each a thin call of what Python users call."""
