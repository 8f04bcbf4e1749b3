"""The kinds of points, the generators of test data, and the way in which settings are declared."""
