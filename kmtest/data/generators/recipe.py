"""The settings that say which points to generate. This module does not import numpy, so `kmtest help` is quick."""

from __future__ import annotations

from dataclasses import dataclass

from kmtest.data.declarations import Declared, Setting, setting
from kmtest.data.limits import MOST_DIMENSIONS, MOST_POINTS
from kmtest.data.value_kinds import Choice, Number, whole

GENERATORS = ("linux", "solaris", "windows")
DISTRIBUTIONS = {
    "uniform": "Each coordinate is uniform in [-1, 1].",
    "gauss": "Each coordinate is normal, with mean 0 and deviation `std_dev`.",
    "laplace": "Each coordinate has the Laplace distribution, with mean 0 and deviation 1.",
    "co_gauss": "Normal coordinates, each with the correlation `corr_coef` to the one before it.",
    "co_laplace": "Laplace coordinates, each with the correlation `corr_coef` to the one before it.",
    "clus_gauss": "`colors` normal clusters with deviation `std_dev`, around uniform means.",
    "clus_orth_flats": "`colors` clusters, each uniform on up to `max_clus_dim` axes and normal on the others.",
    "clus_ellipsoids": "`colors` normal clusters, each long on up to `max_clus_dim` axes.",
    "multi_clus": "Normal clusters whose sizes are random powers of 2. The larger ones are tighter.",
    "slow_line": "Har-Peled and Sadri's points on a line, on which Lloyd's algorithm is slow.",
}
_MOST_COLORS = 100_000  # kmltest calls the clusters of a distribution colors.
_DEVIATION = Number(0, 1e100)  # With a standard deviation in this range, no draw exceeds `limits.LARGEST_VALUE`.

DATA_SIZE = Setting(
    "data_size",
    100,
    whole(1, MOST_POINTS),
    "How many points to generate. Once it is set, `read_data_pts` also reads at most this many.",
)
SEED = Setting(
    "seed",
    None,
    whole(-(2**31), 2**32 - 1),
    "A positive seed restarts the random stream at its next draw. Zero or a negative seed has an effect only if "
    "nothing has been drawn yet.",
)
RNG = Setting(
    "rng",
    "linux",
    Choice(GENERATORS),
    "The platform whose random numbers kmltest would have used. Set it before `seed`.",
)


@dataclass(frozen=True, eq=False, repr=False)
class Recipe(Declared):
    """A distribution and its parameters, from which a `Sampler` draws points."""

    distribution: str = setting(
        "uniform", Choice(DISTRIBUTIONS), "The distribution that `gen_data_pts` and `gen_centers` draw from."
    )
    dim: int = setting(
        2,
        whole(1, MOST_DIMENSIONS),
        "The dimension of the points. Once it is set, a file that holds only numbers is read as one stream, with this "
        "many numbers for each point.",
    )
    colors: int = setting(5, whole(1, _MOST_COLORS), "The number of clusters in the three `clus_` distributions.")
    std_dev: float = setting(
        1.0,
        _DEVIATION,
        "The standard deviation of `gauss` and of each cluster. For `clus_ellipsoids`, that of the short axes.",
    )
    std_dev_lo: float = setting(1.0, _DEVIATION, "The least standard deviation on the long axes of `clus_ellipsoids`.")
    std_dev_hi: float = setting(
        1.0, _DEVIATION, "The greatest standard deviation on the long axes of `clus_ellipsoids`."
    )
    corr_coef: float = setting(
        0.05, Number(-1, 1), "The correlation of neighbouring axes in `co_gauss` and `co_laplace`."
    )
    max_clus_dim: int = setting(
        1,
        whole(0, MOST_DIMENSIONS),
        "The most axes along which a cluster of `clus_orth_flats` is uniform, or one of `clus_ellipsoids` is long.",
    )
