"""The limits on data. Free of numpy, so that `kmtest help` is quick."""

MOST_POINTS = 2**31 - 1  # labels and point numbers are int32
MOST_DIMENSIONS = 1_000_000
LARGEST_VALUE = 1e150  # squares, and sums of them, stay finite
