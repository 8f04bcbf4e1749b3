"""Names and limits of the data layer, kept free of numpy so that `kmtest help` is quick."""

from kmtest.data.value_kinds import Choice, Kind, Number, whole

GENERATORS = ("linux", "solaris", "windows")
DISTRIBUTIONS = (
    "uniform",
    "gauss",
    "laplace",
    "co_gauss",
    "co_laplace",
    "clus_gauss",
    "clus_orth_flats",
    "clus_ellipsoids",
    "multi_clus",
    "slow_line",
)
MOST_POINTS = 2**31 - 1
MOST_DIMENSIONS = 1_000_000
MOST_COLORS = 100_000
LARGEST_VALUE = 1e150  # squares, and sums of them, stay finite

_DEVIATION = Number(0, 1e100)
ALLOWED: dict[str, Kind] = {
    "distribution": Choice(DISTRIBUTIONS),
    "data_size": whole(1, MOST_POINTS),
    "dim": whole(1, MOST_DIMENSIONS),
    "colors": whole(1, MOST_COLORS),
    "std_dev": _DEVIATION,
    "std_dev_lo": _DEVIATION,
    "std_dev_hi": _DEVIATION,
    "corr_coef": Number(-1, 1),
    "max_clus_dim": whole(0, MOST_DIMENSIONS),
    "seed": whole(-(2**31), 2**32 - 1),
    "rng": Choice(GENERATORS),
}
