"""`MiniBatchKMeans`, a scikit-learn estimator that can also learn from a stream."""

from __future__ import annotations

import math
import warnings
from typing import Any

import numpy as np

from kmtest.api import Warnings, assign, seeded_stream
from kmtest.data.metrics import EUCLIDEAN
from kmtest.data.missing_rules import MISSING
from kmtest.data.points import LocalPoints
from kmtest.data.value_kinds import LARGEST_INT, Number, whole
from kmtest.engines import AUTO
from kmtest.estimators.kmeans_estimator import CenterEstimator
from kmtest.preparation.usable_rows import NoRowLeft, RowMap
from kmtest.search.driver import checked_centers, run_search
from kmtest.search.methods import DESCENT
from kmtest.search.methods.mini_batch import PATIENCE, Plateau, RunningMeans, engine_totals
from kmtest.search.seeding import PLUS_PLUS
from kmtest.search.settings import Settings

_SEEDED_PER_CENTER = 8  # points; with scikit-learn's 3, many a center starts on a point that stands alone
_HEARD_PER_CENTER = 10  # points, before a center is judged to be starving


class MiniBatchKMeans(CenterEstimator):
    """Mini-batch k-means, with the arguments and attributes of `sklearn.cluster.MiniBatchKMeans`.

    Parameters
    ----------
    n_clusters, init, random_state, threads, missing, metric
        As for `KMeans`.
    max_iter : int
        The most passes' worth of batches.
    batch_size : int
    verbose : int
        Print a line for each batch.
    compute_labels : bool
        End `fit` with one Lloyd move on all the points, and set `labels_` and `inertia_`, which are exact.
        Otherwise `inertia_` is an estimate.
    tol : float
        End once a batch's squared moves add up to no more than this times the features' mean variance. 0 is never.
    max_no_improvement : int or None
        End after so many batches without a new low of the smoothed inertia.
    init_size : int or None
        The points drawn for the seeding: by default three batches, or eight for each center if that is more.
    n_init : int or "auto"
        The number of seedings, of which the best on those points is kept. "auto" is 1 for "k-means++", otherwise 3.
    reassignment_ratio : float
        A center with less than this share of the greatest weight, or of five times the mean if that is less,
        moves to a random point of the batch.

    Attributes
    ----------
    cluster_centers_, labels_, inertia_, n_iter_, n_steps_, n_features_in_, feature_names_in_
        As in scikit-learn.
    """

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        init: Any = "k-means++",
        max_iter: int = 100,
        batch_size: int = Settings.batch_size,
        verbose: int = 0,
        compute_labels: bool = True,
        random_state: Any = None,
        tol: float = 0.0,
        max_no_improvement: int | None = PATIENCE,
        init_size: int | None = None,
        n_init: int | str = "auto",
        reassignment_ratio: float = 0.01,
        threads: int | None = None,
        missing: str = MISSING.default,
        metric: str = EUCLIDEAN,
    ) -> None:
        self.n_clusters = n_clusters
        self.init = init
        self.max_iter = max_iter
        self.batch_size = batch_size
        self.verbose = verbose
        self.compute_labels = compute_labels
        self.random_state = random_state
        self.tol = tol
        self.max_no_improvement = max_no_improvement
        self.init_size = init_size
        self.n_init = n_init
        self.reassignment_ratio = reassignment_ratio
        self.threads = threads
        self.missing = missing
        self.metric = metric

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> MiniBatchKMeans:
        """Find the centers afresh. `y` is ignored."""
        X, data, rows = self._points(X, sample_weight, reset=True)
        size, most = whole(1).check("batch_size", self.batch_size), whole(1).check("max_iter", self.max_iter)
        waits = self.max_no_improvement
        patience = math.inf if waits is None else max(whole(0).check("max_no_improvement", waits), 1)
        least_move = Number(0).check("tol", self.tol) and self.tol * data.mean_variance()
        self._begin(data)
        count = -(-data.n // size)
        means, plateau = self._means, Plateau(count, patience)
        for batch in data.batches(size, self._random):
            before = means.centers
            has_settled = plateau.is_reached(self._learn(batch))
            has_settled |= bool(least_move and ((means.centers - before) ** 2).sum() <= least_move)
            if has_settled or means.batches >= most * count:
                break
        if self.compute_labels:
            moved = engine_totals(data, means.centers, self.threads)[1].means
            means.centers = data.as_centers(moved, means.centers)
        means.weights *= data.total_weight / data.n  # drawn points weighed 1, but `partial_fit` takes weights as given
        self.inertia_ = plateau.average * data.total_weight
        self.n_iter_ = -(-means.batches // count)
        return self._publish(X.dtype, data, rows)

    def partial_fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> MiniBatchKMeans:
        """Move the centers by one batch, X. The first batch also seeds them, and so needs `n_clusters` rows."""
        # A refused batch may have set the first of these, and a user the second.
        has_begun = hasattr(self, "n_features_in_") and hasattr(self, "cluster_centers_")
        try:
            X, data, rows = self._points(X, sample_weight, reset=not has_begun)
        except NoRowLeft:  # a stream goes on after a batch of empty rows
            if not hasattr(self, "cluster_centers_"):
                raise
            if self.compute_labels:
                self.labels_, self.inertia_ = self.predict(X), 0.0
            return self
        if hasattr(self, "cluster_centers_"):
            self._take_over(self.cluster_centers_, data)
        else:
            self._begin(data)
        self._learn(data)
        return self._publish(X.dtype, data, rows)

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> np.ndarray:
        """`fit`, and return the labels."""
        self.fit(X, sample_weight=sample_weight)
        return self.labels_ if self.compute_labels else self.predict(X)

    def _take_over(self, centers: Any, data: LocalPoints) -> None:
        """`cluster_centers_`, if the user has set them."""
        means, centers = getattr(self, "_means", None), np.asarray(centers)
        if means is None or means.centers.shape != centers.shape:
            self._random, self._unjudged = np.random.default_rng(self._random_state().randint(LARGEST_INT)), 0
            self._means = RunningMeans(checked_centers(centers, whole(1).check("n_clusters", self.n_clusters), data))
        elif not np.array_equal(centers, means.centers.astype(centers.dtype)):
            means.centers = checked_centers(centers, len(centers), data)

    def _begin(self, data: LocalPoints) -> None:
        k, state, size = self._k(data), self._random_state(), whole(1).check("batch_size", self.batch_size)
        self._random, named = np.random.default_rng(state.randint(LARGEST_INT)), isinstance(self.init, str)
        size = max(3 * size, _SEEDED_PER_CENTER * k) if self.init_size is None else self.init_size
        if whole(1).check("init_size", size) < k:
            warnings.warn(f"init_size={size} should be larger than n_clusters={k}; {k} are drawn", RuntimeWarning, 3)
        size = max(size, k)
        sample = data if size >= data.n else next(data.imputed().batches(size, self._random))
        settings = Settings(k=k, method=DESCENT.name, init=self._seeding(), max_stages=0, threads=self.threads)
        sample = self._served(sample, settings)
        heard, seeded = Warnings(), []
        for _ in range(self._tries(1 if named and settings.init == PLUS_PLUS.name else 3)):
            stream = seeded_stream(int(state.randint(1, LARGEST_INT)))
            start = self._start(sample.imputed().as_given() if callable(self.init) else None, k, state)
            seeded.append(run_search(sample, settings, stream, start, [heard]))
        self._means, self._unjudged = RunningMeans(min(seeded, key=lambda result: result.sse).centers), 0
        self._pass_on(dict.fromkeys(heard.messages if sample is data else ()))

    def _learn(self, batch: LocalPoints) -> float:
        means, ratio = self._means, Number(0).check("reassignment_ratio", self.reassignment_ratio)
        distortion = means.learn(batch, self.threads)
        self._unjudged += batch.n
        if self._unjudged >= _HEARD_PER_CENTER * len(means.centers):
            self._unjudged = 0
            means.move_starving(batch, min(ratio, 1), self._random)
        if self.verbose:
            print(f"Batch {means.batches}: mean inertia {distortion}")
        return distortion

    def _publish(self, dtype: Any, data: LocalPoints, rows: RowMap) -> MiniBatchKMeans:
        self.cluster_centers_, self.n_steps_ = self._means.centers.astype(dtype), self._means.batches
        self._n_features_out = len(self.cluster_centers_)
        self.__dict__.pop("labels_", None)
        if self.compute_labels:
            labels, self.inertia_ = assign(data, self.cluster_centers_, AUTO.name, self.threads)
            self.labels_ = rows.spread(labels)
        return self
