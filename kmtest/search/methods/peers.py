"""Other programs, as methods. Each is one call, and so one stage; the stage limit is its own limit on iterations."""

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

_FAISS_ITERATIONS = 25  # its default
_LARGEST_SINGLE = 1e17  # whose squares still add up in float32
_BREATHS = 5  # bkmeans's default

# (the library, points, start, weights, seed, stage limit, whether by direction) -> centers, whether it converged
Adapter = Callable[[Any, Any, np.ndarray, Any, int, int | None, bool], tuple[np.ndarray, bool]]


def _sklearn(library: Any, points: Any, start: Any, weights: Any, seed: int, limit: Any, _: bool) -> tuple[Any, bool]:
    model = library.KMeans(len(start), init=start, n_init=1, max_iter=limit or LARGEST_INT, tol=0, random_state=seed)
    return model.fit(points, sample_weight=weights).cluster_centers_, model.n_iter_ != limit


def _faiss(
    library: Any, points: Any, start: Any, weights: Any, seed: int, limit: Any, spherical: bool
) -> tuple[Any, bool]:
    options = {"niter": limit or _FAISS_ITERATIONS, "seed": seed, "spherical": spherical}
    every_point = {"max_points_per_centroid": len(points) // len(start) + 1, "min_points_per_centroid": 1}
    model = library.Kmeans(points.shape[1], len(start), **options, **every_point)
    model.train(
        *(None if part is None else np.ascontiguousarray(part, np.float32) for part in (points, weights, start))
    )
    return model.centroids, len(model.obj) < options["niter"]


def _bkmeans(library: Any, points: Any, start: Any, weights: Any, seed: int, limit: Any, _: bool) -> tuple[Any, bool]:
    model = library.BKMeans(
        min(_BREATHS, len(points) - len(start)), n_clusters=len(start), init=start, random_state=seed
    )
    return model.fit(points, sample_weight=weights).cluster_centers_, True


@cache
def _warmed(adapter: Adapter, method: str) -> tuple[Any, Any]:
    """Its library, after a first call, and the control of that library's threads."""
    library = import_extra(METHODS[method].needs, "peers", f"method {method}")
    control = import_extra("threadpoolctl", "peers", f"method {method}").ThreadpoolController()
    adapter(library, points := np.arange(4000.0).reshape(-1, 2), points[:2].copy(), None, 1, 1, False)
    gc.collect()  # or the first search would pay for sweeping what the import has made
    return library, control


def _as_taken(data: LocalPoints, kind: str) -> tuple[Any, Any]:
    """The points, and the origin that they have been moved from, as float32 has no digits to spare for an offset."""
    points, origin = data.as_given(), 0.0
    if kind == "f4" and not data.is_spherical and data.magnitude > 2 * np.ptp(data.bounds(), axis=0).max():
        points = points - (origin := np.mean(data.bounds(), axis=0))
    points = points.astype(kind, copy=False)
    if is_sparse(points) and points.nnz <= LARGEST_INT:  # scikit-learn takes only 32-bit indices
        points = type(points)((points.data, points.indices.astype("i4"), points.indptr.astype("i4")), points.shape)
    return points, origin


def _run(search: Search, adapter: Adapter, kind: str = "f8") -> tuple[Solution, str]:
    data, settings, has_converged = search.data, search.settings, False
    assert isinstance(data, LocalPoints)
    if settings.time_limit:
        search.tell("warned", f"method {settings.method} cannot be stopped, so it ignores time_limit")
    with search.untimed():
        (library, control), (points, origin) = _warmed(adapter, settings.method), _as_taken(data, kind)

    def attempt(start: np.ndarray) -> np.ndarray:
        nonlocal has_converged
        seed = int(search.stream.spawn().integers(LARGEST_INT))
        with control.limit(limits=search.threads), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Number of distinct clusters")  # the driver says so
            centers, has_converged = adapter(
                library, points, start - origin, data.weights, seed, settings.max_stages, data.is_spherical
            )
        return centers + origin

    solution, _ = run_outside(search, attempt)
    return solution, "converged" if has_converged else "stage_limit"


def sklearn(search: Search) -> tuple[Solution, str]:
    return _run(search, _sklearn)


def faiss(search: Search) -> tuple[Solution, str]:
    if (magnitude := search.data.magnitude) and not 1 / _LARGEST_SINGLE < magnitude < _LARGEST_SINGLE:
        raise InputError(f"method faiss works in float32, which cannot hold the squares of values like {magnitude:g}")
    return _run(search, _faiss, "f4")


def bkmeans(search: Search) -> tuple[Solution, str]:
    if search.data.is_weighted:
        search.tell("warned", "method bkmeans counts weights in its descents, but not where it adds or removes centers")
    if 0 < search.limit < NO_LIMIT:
        search.tell("warned", "method bkmeans cannot be stopped, so it ignores the stage limit")
    return _run(search, _bkmeans)
