"""Trees over the points, in flat arrays."""
