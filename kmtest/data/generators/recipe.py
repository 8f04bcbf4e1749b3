"""The settings that say what to draw. Free of numpy, so that `kmtest help` is quick."""

from __future__ import annotations

from dataclasses import dataclass

from kmtest.data.declarations import Declared, Setting, setting
from kmtest.data.limits import MOST_DIMENSIONS, MOST_POINTS
from kmtest.data.value_kinds import Choice, Number, whole

GENERATORS = ("linux", "solaris", "windows")
DISTRIBUTIONS = (
    *("uniform", "gauss", "laplace", "co_gauss", "co_laplace"),
    *("clus_gauss", "clus_orth_flats", "clus_ellipsoids", "multi_clus", "slow_line"),
)
_MOST_COLORS = 100_000
_DEVIATION = Number(0, 1e100)  # so that no draw passes the limit on values

DATA_SIZE = Setting(
    "data_size", 100, whole(1, MOST_POINTS), "Points to generate. Once set, also the most that `read_data_pts` reads."
)
SEED = Setting(
    "seed",
    None,
    whole(-(2**31), 2**32 - 1),
    "A positive seed restarts the random stream at its next draw. Any other counts only if nothing has been drawn yet.",
)
RNG = Setting(
    "rng",
    "linux",
    Choice(GENERATORS),
    "The platform whose random numbers kmltest would have used. Set it before `seed`.",
)


@dataclass(frozen=True, eq=False, repr=False)
class Recipe(Declared):
    distribution: str = setting("uniform", Choice(DISTRIBUTIONS), "What `gen_data_pts` and `gen_centers` draw from.")
    dim: int = setting(
        2,
        whole(1, MOST_DIMENSIONS),
        "Dimension. Once set, a file of bare numbers is read as a stream, this many to a point.",
    )
    colors: int = setting(5, whole(1, _MOST_COLORS), "Clusters of the three `clus_` distributions.")
    std_dev: float = setting(
        1.0, _DEVIATION, "Standard deviation of `gauss` and of clusters; the small one of `clus_ellipsoids`."
    )
    std_dev_lo: float = setting(1.0, _DEVIATION, "Least deviation on the long axes of `clus_ellipsoids`.")
    std_dev_hi: float = setting(1.0, _DEVIATION, "Greatest deviation on the long axes of `clus_ellipsoids`.")
    corr_coef: float = setting(0.05, Number(-1, 1), "Correlation of neighbouring axes in `co_gauss` and `co_laplace`.")
    max_clus_dim: int = setting(
        1, whole(0, MOST_DIMENSIONS), "Most free or long axes of a cluster of `clus_orth_flats` or `clus_ellipsoids`."
    )
