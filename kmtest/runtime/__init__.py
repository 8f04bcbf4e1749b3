"""Compiles, caches and runs kernels, and knows the machine's threads and memory.

A kernel is a Python function that is compiled to machine code. `kernels.py` is the place to start reading. Nothing
outside this package imports numba or llvmlite.
"""
