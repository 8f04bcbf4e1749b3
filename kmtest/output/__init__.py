"""Listeners to a search: kmltest's report, the dump, and plots."""

LEVELS = ("silent", "exec_time", "summary", "phase", "run", "stage", "step", "centers", "tree")
