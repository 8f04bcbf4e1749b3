"""Finds the array of numbers in a binary file. Nothing is ever unpickled, and no size in a header is taken on trust.

Each format has a function that takes a `Source`, the name of the wanted array and an `ExitStack`, and returns a
`StoredArray`. `tables/array_table.py` makes a table of it.
"""
