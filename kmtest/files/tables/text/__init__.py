"""Reads text tables, such as CSV files.

`text_plan` and `dialect` decide from the first lines how a file is read. `row_reader` then reads its lines with three
parsers: a careful one in Python that handles every line, and two fast ones for plain lines (`loadtxt_parser` for small
files, `compiled_parser` for large ones). All three must give the same numbers.
"""
