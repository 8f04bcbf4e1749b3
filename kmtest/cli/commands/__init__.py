"""The commands, one in each file. A command reads its flags and then calls the same code as the Python API does."""
