"""Compiled code and the machine. Nothing outside this package imports numba or llvmlite."""
