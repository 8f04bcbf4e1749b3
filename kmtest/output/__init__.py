"""What is written for people and programs: kmltest's report, the dump, summaries, plots and the page."""

# How much a script's report says, from least to most.
LEVELS = ("silent", "exec_time", "summary", "phase", "run", "stage", "step", "centers", "tree")
