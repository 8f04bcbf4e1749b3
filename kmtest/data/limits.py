"""The limits on the size and the values of data. This module does not import numpy, so `kmtest help` is quick."""

import math

MOST_POINTS = 2**31 - 1  # Labels and point numbers are int32.
MOST_DIMENSIONS = 1_000_000
LARGEST_VALUE = 1e150  # Up to this absolute value, squares and their sums stay finite.
LEAST_SPREAD = 1e-150  # If points differ by less than this, their squared distances underflow.
EXACT_INTEGERS = 2**53  # float64 holds every integer up to this one exactly.


def rounding_warning(largest: float) -> str:
    """Return the warning for integers that lose digits as float64. `largest` is the largest absolute value."""
    return (
        f"float64 cannot hold integers as large as {largest:.3g}, and rounds them to steps of {math.ulp(largest):g}; "
        "subtract a common offset first"
    )
