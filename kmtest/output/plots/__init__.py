"""Figures of searches and results, and their files. They need matplotlib."""
