"""scikit-learn's `k_means` and `kmeans_plusplus`, with their signatures and returns."""

from __future__ import annotations

from typing import Any

import numpy as np

from kmtest.data.extremes import check_tiny_points, with_workable_weights
from kmtest.data.value_kinds import LARGEST_INT, whole
from kmtest.engines import AUTO, EngineSettings
from kmtest.engines.factory import make_engine
from kmtest.engines.support.own_distances import own_distances
from kmtest.errors import InputError
from kmtest.estimators.kmeans_estimator import KMeans
from kmtest.runtime.threads import available_threads
from kmtest.search.seeding.plus_plus import MOST_TRIES, plus_plus


def k_means(
    X: Any,
    n_clusters: int,
    *,
    sample_weight: Any = None,
    init: Any = "k-means++",
    n_init: int | str = "auto",
    max_iter: int = 300,
    verbose: bool = False,
    tol: float = 1e-4,
    random_state: Any = None,
    copy_x: bool = True,
    algorithm: str = "lloyd",
    return_n_iter: bool = False,
) -> tuple[Any, ...]:
    """Return the centers, labels and inertia of a `KMeans` with these arguments, and its `n_iter_` if asked."""
    fitted = KMeans(n_clusters, init=init, n_init=n_init, max_iter=max_iter, verbose=verbose, tol=tol)
    fitted.set_params(random_state=random_state, copy_x=copy_x, algorithm=algorithm).fit(X, sample_weight=sample_weight)
    outcome = fitted.cluster_centers_, fitted.labels_, fitted.inertia_
    return (*outcome, fitted.n_iter_) if return_n_iter else outcome


def kmeans_plusplus(
    X: Any,
    n_clusters: int,
    *,
    sample_weight: Any = None,
    x_squared_norms: Any = None,
    random_state: Any = None,
    n_local_trials: int | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the centers of greedy k-means++, and their rows in X. `x_squared_norms` is checked, and not needed."""
    checker = KMeans(n_clusters, random_state=random_state)
    threads = available_threads()
    X, data, _ = checker._prepare(X, sample_weight, reset=True)
    data = with_workable_weights(data)[0]
    check_tiny_points(data)
    if x_squared_norms is not None and len(x_squared_norms) != data.n:
        raise InputError(
            f"The length of x_squared_norms {len(x_squared_norms)} should be equal to the length of n_samples {data.n}"
        )
    k = checker._checked_k(data)
    random = np.random.default_rng(checker._random_state().randint(LARGEST_INT))
    tries = None if n_local_trials is None else whole(1, MOST_TRIES).check("n_local_trials", n_local_trials)
    centers = plus_plus(data, k, random, threads, tries=tries)
    labels = make_engine(AUTO.name, data, k, EngineSettings()).nearest(centers)
    on_centers = np.flatnonzero((own_distances(data, centers, labels, threads) == 0) & (data.weights_at() > 0))
    found, firsts = np.unique(labels[on_centers], return_index=True)
    rows = np.full(k, on_centers[firsts[0]])  # With too few distinct points, the last centers repeat the first.
    rows[found] = on_centers[firsts]
    return data.take(rows).astype(X.dtype), rows
