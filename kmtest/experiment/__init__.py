"""Batch experiments: a grid of settings in a YAML file is turned into scripts, stored results, tables and figures.

A cell is one search of the grid: one combination of settings and one repeat. `batch.py` shows the whole process.
"""

MOST_JOBS = 1024  # the largest number of cells that may run at the same time
