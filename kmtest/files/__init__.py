"""Reads data files into arrays, and writes results to files. Nothing in this package clusters."""
