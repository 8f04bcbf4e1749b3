"""The limits on data. Free of numpy, so that `kmtest help` is quick."""

import math

MOST_POINTS = 2**31 - 1  # labels and point numbers are int32
MOST_DIMENSIONS = 1_000_000
LARGEST_VALUE = 1e150  # squares, and sums of them, stay finite
LEAST_SPREAD = 1e-150  # of points that differ; below it, squares lose their digits
EXACT_INTEGERS = 2**53  # float64 holds all up to this one


def rounded_integers(largest: float) -> str:
    return (
        f"float64 cannot hold integers as large as {largest:.3g}, and rounds them to steps of {math.ulp(largest):g}; "
        "subtract a common offset first"
    )
