"""Reads tables of any format into arrays, and writes their rows again with labels.

`reader` is the entry point. `formats` picks the class that opens a file, and each format has a module of its own. All
formats share the rules for finding the header (`header`), choosing columns (`layout`), reading cells (`cell_values`)
and leaving out totals (`total_rows`). The modules whose names begin with `labelled` write the output of `--table`.
"""
