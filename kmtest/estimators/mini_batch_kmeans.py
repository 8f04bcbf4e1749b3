"""`MiniBatchKMeans`, a scikit-learn estimator that can also learn from a stream."""

from __future__ import annotations

import math
import warnings
from itertools import islice
from typing import Any

import numpy as np

from kmtest.assignment.fixed_centers import assign_points
from kmtest.data.metrics import EUCLIDEAN
from kmtest.data.missing_rules import MISSING
from kmtest.data.points import LocalPoints
from kmtest.data.row_map import RowMap
from kmtest.data.value_kinds import LARGEST_INT, Number, whole
from kmtest.engines import AUTO, EngineSettings
from kmtest.estimators.center_estimator import CenterEstimator
from kmtest.preparation.usable_rows import NoRowLeft
from kmtest.search.driver import checked_centers, run_search
from kmtest.search.events import Warnings
from kmtest.search.methods import KMEANS
from kmtest.search.methods.mini_batch import PATIENCE, Plateau, RunningMeans, learn_batches
from kmtest.search.seeding import PLUS_PLUS
from kmtest.search.seeds import seeded_stream
from kmtest.search.settings import Settings

_SEEDED_PER_CENTER = 8  # In points. With scikit-learn's 3, many centers start on a point that stands alone.
_SEEN_PER_CENTER = 10  # So many points for each center must have come before one is judged to be starving.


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
        X, points, row_map = self._prepare(X, sample_weight, reset=True)
        size = whole(1).check("batch_size", self.batch_size)
        most_passes = whole(1).check("max_iter", self.max_iter)
        patience = math.inf
        if self.max_no_improvement is not None:
            patience = max(whole(0).check("max_no_improvement", self.max_no_improvement), 1)
        least_move = self.tol * points.mean_variance() if Number(0).check("tol", self.tol) else 0.0
        self._seed(points)

        means = self._means
        batches_in_a_pass = math.ceil(points.n / size)
        plateau = Plateau(batches_in_a_pass, patience)
        batches = islice(points.batches(size, self._random), most_passes * batches_in_a_pass)
        learn_batches(means, batches, plateau, self.threads, self._after_batch, least_move)
        if self.compute_labels:
            moved = assign_points(points, means.centers, EngineSettings(threads=self.threads)).totals.means
            means.centers = points.as_centers(moved, means.centers)
        # Each drawn point weighed 1, but a later `partial_fit` takes weights as they are given.
        means.weights *= points.total_weight / points.n
        self.inertia_ = plateau.average * points.total_weight
        self.n_iter_ = math.ceil(means.batches / batches_in_a_pass)
        return self._set_fitted_attributes(X.dtype, points, row_map)

    def partial_fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> MiniBatchKMeans:
        """Move the centers by one batch, X. The first batch also seeds them, and so needs `n_clusters` rows."""
        # A refused batch may have set the first of these, and a user the second.
        has_begun = hasattr(self, "n_features_in_") and hasattr(self, "cluster_centers_")
        try:
            X, points, row_map = self._prepare(X, sample_weight, reset=not has_begun)
        except NoRowLeft:  # A stream goes on after a batch of empty rows.
            if not hasattr(self, "cluster_centers_"):
                raise
            if self.compute_labels:
                self.labels_ = self.predict(X)
                self.inertia_ = 0.0
            return self
        if hasattr(self, "cluster_centers_"):
            self._take_over(self.cluster_centers_, points)
        else:
            self._seed(points)
        self._after_batch(points, self._means.learn(points, self.threads))
        return self._set_fitted_attributes(X.dtype, points, row_map)

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> np.ndarray:
        """Fit the estimator, and return the labels."""
        self.fit(X, sample_weight=sample_weight)
        return self.labels_ if self.compute_labels else self.predict(X)

    def _take_over(self, centers: Any, points: LocalPoints) -> None:
        """Go on from `cluster_centers_`, if the user has set or changed them."""
        means = getattr(self, "_means", None)
        centers = np.asarray(centers)
        if means is None or means.centers.shape != centers.shape:
            self._random = np.random.default_rng(self._random_state().randint(LARGEST_INT))
            self._unjudged = 0
            self._means = RunningMeans(checked_centers(centers, whole(1).check("n_clusters", self.n_clusters), points))
        elif not np.array_equal(centers, means.centers.astype(centers.dtype)):
            means.centers = checked_centers(centers, len(centers), points)

    def _seed(self, points: LocalPoints) -> None:
        """Choose the first centers: the best of `n_init` seedings on a sample of the points."""
        k = self._checked_k(points)
        state = self._random_state()
        batch_size = whole(1).check("batch_size", self.batch_size)
        self._random = np.random.default_rng(state.randint(LARGEST_INT))
        size = max(3 * batch_size, _SEEDED_PER_CENTER * k) if self.init_size is None else self.init_size
        if whole(1).check("init_size", size) < k:
            warnings.warn(f"init_size={size} should be larger than n_clusters={k}; {k} are drawn", RuntimeWarning, 3)
        size = max(size, k)
        sample = points if size >= points.n else next(points.imputed().batches(size, self._random))
        settings = Settings(k=k, method=KMEANS.name, init=self._seeding(), max_stages=0, threads=self.threads)
        sample = self._dense_if_needed(sample, settings)
        is_plus_plus = isinstance(self.init, str) and settings.init == PLUS_PLUS.name
        listener = Warnings()
        seeded = []
        for _ in range(self._number_of_starts(1 if is_plus_plus else 3)):
            stream = seeded_stream(int(state.randint(1, LARGEST_INT)))
            start = self._start_centers(sample.imputed().as_given() if callable(self.init) else None, k, state)
            seeded.append(run_search(sample, settings, stream, start, [listener]))
        self._means = RunningMeans(min(seeded, key=lambda result: result.sse).centers)
        self._unjudged = 0  # The points that have come since starving centers were last looked for.
        if sample is points:  # What holds for a sample, such as too few distinct points, need not hold for all.
            self._warn_of_convergence(dict.fromkeys(listener.messages))

    def _after_batch(self, batch: LocalPoints, distortion: float) -> None:
        """Move any starving centers, once enough points have come to judge them."""
        ratio = Number(0).check("reassignment_ratio", self.reassignment_ratio)
        self._unjudged += batch.n
        if self._unjudged >= _SEEN_PER_CENTER * len(self._means.weights):
            self._unjudged = 0
            self._means.move_starving(batch, min(ratio, 1), self._random)
        if self.verbose:
            print(f"Batch {self._means.batches}: mean inertia {distortion}")

    def _set_fitted_attributes(self, dtype: Any, points: LocalPoints, row_map: RowMap) -> MiniBatchKMeans:
        self.cluster_centers_ = self._means.centers.astype(dtype)
        self.n_steps_ = self._means.batches
        self._n_features_out = len(self.cluster_centers_)
        self.__dict__.pop("labels_", None)
        if self.compute_labels:
            labels, self.inertia_ = self._labels_and_inertia(points, AUTO.name)
            self.labels_ = row_map.spread(labels)
        return self
