"""Draws figures of searches and results, and writes them to files. This needs matplotlib, from the extra `plot`."""
