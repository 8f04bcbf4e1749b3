"""The methods that call other libraries: scikit-learn, faiss and bkmeans.

Each is a single call, and so a single stage. The stage limit is passed to the library as its limit on iterations.
"""

from __future__ import annotations

import gc
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from kmtest.data.array_checks import is_sparse
from kmtest.data.points import LocalPoints
from kmtest.data.value_kinds import LARGEST_INT
from kmtest.errors import InputError, import_extra
from kmtest.search.methods import METHODS
from kmtest.search.methods.outside import run_outside
from kmtest.search.settings import NO_LIMIT
from kmtest.search.state import Search, Solution

_FAISS_ITERATIONS = 25  # faiss's default
_LARGEST_FLOAT32_VALUE = 1e17  # The squares of larger values cannot be added up in float32.
_BREATHING_DEPTH = 5  # bkmeans's default for the number of centers that it adds and removes

# An adapter calls one library. Its arguments are the library's module, the points, the start centers, the weights, a
# seed, the stage limit and whether the metric is cosine. It returns the centers and whether the library converged.
Adapter = Callable[[Any, Any, np.ndarray, Any, int, int | None, bool], tuple[np.ndarray, bool]]


def _call_sklearn(
    library: Any, points: Any, start: Any, weights: Any, seed: int, limit: Any, spherical: bool
) -> tuple[Any, bool]:
    model = library.KMeans(len(start), init=start, n_init=1, max_iter=limit or LARGEST_INT, tol=0, random_state=seed)
    return model.fit(points, sample_weight=weights).cluster_centers_, model.n_iter_ != limit


def _call_faiss(
    library: Any, points: Any, start: Any, weights: Any, seed: int, limit: Any, spherical: bool
) -> tuple[Any, bool]:
    options = {"niter": limit or _FAISS_ITERATIONS, "seed": seed, "spherical": spherical}
    # By default, faiss clusters only a sample of large data.
    every_point = {"max_points_per_centroid": len(points) // len(start) + 1, "min_points_per_centroid": 1}
    model = library.Kmeans(points.shape[1], len(start), **options, **every_point)
    arrays = [None if part is None else np.ascontiguousarray(part, np.float32) for part in (points, weights, start)]
    model.train(*arrays)
    return model.centroids, len(model.obj) < options["niter"]


def _call_bkmeans(
    library: Any, points: Any, start: Any, weights: Any, seed: int, limit: Any, spherical: bool
) -> tuple[Any, bool]:
    depth = min(_BREATHING_DEPTH, len(points) - len(start))
    model = library.BKMeans(depth, n_clusters=len(start), init=start, random_state=seed)
    return model.fit(points, sample_weight=weights).cluster_centers_, True


@cache
def _load_library(adapter: Adapter, method: str) -> tuple[Any, Any]:
    """Import a method's library, and return it with a controller for its threads.

    The library is called once on tiny data, so that no search is charged for the slow first call.
    """
    library = import_extra(METHODS[method].needs, "peers", f"method {method}")
    controller = import_extra("threadpoolctl", "peers", f"method {method}").ThreadpoolController()
    points = np.arange(4000.0).reshape(-1, 2)
    adapter(library, points, points[:2].copy(), None, 1, 1, False)
    gc.collect()  # Otherwise the first search would be charged for collecting the garbage of the import.
    return library, controller


def _convert_points(data: LocalPoints, dtype: str) -> tuple[Any, Any]:
    """Return the points in the form that a library takes, and the origin that was subtracted from them.

    Points far from 0 are moved there before they become float32, which has no digits to spare for an offset.
    """
    points = data.as_given()
    origin = 0.0
    if dtype == "f4" and not data.is_spherical and data.magnitude > 2 * np.ptp(data.bounds(), axis=0).max():
        origin = np.mean(data.bounds(), axis=0)
        points = points - origin
    points = points.astype(dtype, copy=False)
    if is_sparse(points) and points.nnz <= LARGEST_INT:  # scikit-learn takes only 32-bit indices.
        points = type(points)((points.data, points.indices.astype("i4"), points.indptr.astype("i4")), points.shape)
    return points, origin


def _run_library(search: Search, adapter: Adapter, dtype: str = "f8") -> tuple[Solution, str]:
    """Run a library as the search's method, on no more threads than the search may use."""
    data, settings = search.data, search.settings
    assert isinstance(data, LocalPoints)
    if settings.time_limit:
        search.tell("warned", f"method {settings.method} cannot be stopped, so it ignores time_limit")
    with search.untimed():
        library, controller = _load_library(adapter, settings.method)
        points, origin = _convert_points(data, dtype)
    has_converged = False

    def attempt(start: np.ndarray) -> np.ndarray:
        nonlocal has_converged
        seed = int(search.stream.spawn().integers(LARGEST_INT))
        with controller.limit(limits=search.threads), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Number of distinct clusters")  # The driver gives this warning itself.
            centers, has_converged = adapter(
                library, points, start - origin, data.weights, seed, settings.max_stages, data.is_spherical
            )
        return centers + origin

    solution, _ = run_outside(search, attempt)
    return solution, "converged" if has_converged else "stage_limit"


def sklearn(search: Search) -> tuple[Solution, str]:
    """Run scikit-learn's `KMeans`."""
    return _run_library(search, _call_sklearn)


def faiss(search: Search) -> tuple[Solution, str]:
    """Run faiss's `Kmeans`, unless the values are too large or too small for float32."""
    magnitude = search.data.magnitude
    if magnitude and not 1 / _LARGEST_FLOAT32_VALUE < magnitude < _LARGEST_FLOAT32_VALUE:
        raise InputError(f"method faiss works in float32, which cannot hold the squares of values like {magnitude:g}")
    return _run_library(search, _call_faiss, "f4")


def bkmeans(search: Search) -> tuple[Solution, str]:
    """Run Fritzke's `BKMeans`, and warn of the settings that it cannot follow."""
    if search.data.is_weighted:
        search.tell("warned", "method bkmeans uses weights in Lloyd's algorithm, but not to add or remove centers")
    if 0 < search.limit < NO_LIMIT:
        search.tell("warned", "method bkmeans cannot be stopped, so it ignores the stage limit")
    return _run_library(search, _call_bkmeans)
