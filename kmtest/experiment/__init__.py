"""Batch experiments: a YAML grid becomes scripts, stored results and tables."""

MOST_JOBS = 1024
