"""`KMeans`, a drop-in replacement for scikit-learn's."""

from __future__ import annotations

from typing import Any

import numpy as np

from kmtest.assignment.fixed_centers import assign_points
from kmtest.assignment.rules import NEAREST, rule_for
from kmtest.data.dense import dense_copy
from kmtest.data.metrics import EUCLIDEAN
from kmtest.data.missing_rules import MISSING
from kmtest.data.point_kinds import SPARSE
from kmtest.data.points import LocalPoints
from kmtest.data.value_kinds import LARGEST_INT, Number, whole
from kmtest.engines import AUTO, EngineSettings
from kmtest.errors import one_of
from kmtest.estimators.center_estimator import CenterEstimator
from kmtest.estimators.iterations import Iterations
from kmtest.options import ASSIGNMENT_OPTIONS, options_among
from kmtest.search.driver import run_search
from kmtest.search.events import Result
from kmtest.search.methods import BEST, KMEANS, METHODS
from kmtest.search.seeding import SAMPLE
from kmtest.search.seeds import seeded_stream
from kmtest.search.settings import Settings

_BY_ARGUMENTS = "auto"  # The value of `method` that lets the other arguments choose.
_USUAL_MAX_ITER = 300


class KMeans(CenterEstimator):
    """K-means clustering, with the arguments and attributes of `sklearn.cluster.KMeans`.

    Parameters
    ----------
    n_clusters : int
    method : str
        "best" searches on beyond the first local minimum; "kmeans" is Lloyd's algorithm, as in scikit-learn.
        "auto" is "kmeans" if start centers or a `max_iter` other than 300 are given, and otherwise "best".
    init : "k-means++", "random", another of kmtest's seedings, an array of centers, or a callable
        A callable is called as `init(X, n_clusters, random_state=random_state)`.
    n_init : int or "auto"
        The number of searches, of which the best is kept. "auto" is 10 for "kmeans" with "random" or a callable,
        otherwise 1.
    max_iter : int
        The most stages of a method that iterates, such as "kmeans". "best" and the global methods end by themselves.
    tol : float
        "kmeans" ends once the centers' squared moves add up to less than this times the features' mean variance.
    verbose : int
        Print a line for each search.
    random_state : int, RandomState or None
    copy_x, algorithm
        Accepted and without effect: X is never modified, and `engine` chooses the algorithm.
    engine : str
        How nearest centers are found.
    effort : float
        Scales the work of "best".
    threads : int or None
        By default the CPUs available. Results do not depend on it.
    missing : "error", "partial" or "drop"
        The rule for NaN. A row that gets no cluster has the label -1.
    metric : "euclidean" or "cosine"
        With "cosine", rows count by direction alone, centers have length 1, and a row of zeros has the label -1.
    order : "found", "size", "center" or "unmatched"
        How clusters are numbered.
    best_plan : "auto" or "trials"
        With "trials", "best" searches large data of many dimensions as it does small data.
    balanced : bool
        Make the clusters' sizes differ by at most one. With `sample_weight`, make their weights equal to within a row.
    min_size, max_size : number, sequence of numbers or None
        Limits on a cluster's size, or on its weight: one for all, or one for each cluster.
    trim : float
        The share of the rows to leave out as outliers, with the label -1.

    Attributes
    ----------
    cluster_centers_, labels_, inertia_, n_iter_, n_features_in_, feature_names_in_
        As in scikit-learn. For a method other than "kmeans", `n_iter_` counts the stages of the search that was kept.
    assignment_rule_
        Under size limits or trimming, the centers' prices or the radius, by which `predict` meets the same borders.
    """

    # An estimator that an earlier release pickled may lack these.
    order = Settings.order
    best_plan = Settings.best_plan
    balanced = False
    min_size: Any = None
    max_size: Any = None
    trim = 0.0

    def __init__(
        self,
        n_clusters: int = 8,
        method: str = _BY_ARGUMENTS,
        *,
        init: Any = "k-means++",
        n_init: int | str = "auto",
        max_iter: int = _USUAL_MAX_ITER,
        tol: float = 1e-4,
        verbose: int = 0,
        random_state: Any = None,
        copy_x: bool = True,
        algorithm: str = "lloyd",
        engine: str = AUTO.name,
        effort: float = 1.0,
        threads: int | None = None,
        missing: str = MISSING.default,
        metric: str = EUCLIDEAN,
        order: str = Settings.order,
        best_plan: str = Settings.best_plan,
        balanced: bool = False,
        min_size: Any = None,
        max_size: Any = None,
        trim: float = 0.0,
    ) -> None:
        self.n_clusters = n_clusters
        self.method = method
        self.init = init
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.verbose = verbose
        self.random_state = random_state
        self.copy_x = copy_x
        self.algorithm = algorithm
        self.engine = engine
        self.effort = effort
        self.threads = threads
        self.missing = missing
        self.metric = metric
        self.order = order
        self.best_plan = best_plan
        self.balanced = balanced
        self.min_size = min_size
        self.max_size = max_size
        self.trim = trim

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> KMeans:
        """Find the centers. `y` is ignored."""
        X, points, row_map = self._prepare(X, sample_weight, reset=True)
        settings = self._search_settings(points)
        random = self._random_state()
        rule = rule_for(options_among({each.name: getattr(self, each.name, None) for each in ASSIGNMENT_OPTIONS}))
        points = self._dense_if_needed(points, settings)
        if rule is not NEAREST and points.kind is SPARSE:
            points = dense_copy(points)
        lowest: tuple[Result, Iterations] | None = None
        for number in range(1, self._number_of_searches() + 1):
            start = self._start_centers(X, settings.k, random)
            stream = seeded_stream(int(random.randint(1, LARGEST_INT)))
            iterations = Iterations(bool(self.verbose))
            result = run_search(points, settings, stream, start, [iterations], rule)
            if self.verbose:
                print(f"Search {number}: inertia {result.sse} after {result.stages} stages ({result.stop})")
            if lowest is None or result.sse < lowest[0].sse:
                lowest = result, iterations
        assert lowest is not None
        result, iterations = lowest
        self._warn_of_convergence(_in_sklearns_words(message, result) for message in iterations.messages)

        self.cluster_centers_ = result.centers.astype(X.dtype, copy=False)
        labels, self.inertia_, self.assignment_rule_ = result.labels, result.sse, result.model.rule
        if X.dtype != np.float64:  # The centers have been rounded.
            engine_settings = EngineSettings(engine=result.engine, threads=self.threads)
            assignment = assign_points(points, self.cluster_centers_, engine_settings, rule)
            labels, self.inertia_ = assignment.labels(), assignment.sse
            self.assignment_rule_ = rule.for_new_rows(assignment.engine)
        self.labels_ = row_map.spread(labels)
        self.n_iter_ = max(result.stages + iterations.ends_by_labels, 1)
        self._n_features_out = result.k
        return self

    def _chosen_method(self) -> str:
        if one_of("method", self.method, [_BY_ARGUMENTS, *METHODS]) != _BY_ARGUMENTS:
            return self.method
        return BEST.name if isinstance(self.init, str) and self.max_iter == _USUAL_MAX_ITER else KMEANS.name

    def _search_settings(self, points: LocalPoints) -> Settings:
        """Return the settings of a search. A parameter that has the name of a setting is passed on as it is."""
        k = self._checked_k(points)
        one_of("algorithm", self.algorithm, ("lloyd", "elkan"))
        max_iter = whole(1).check("max_iter", self.max_iter)
        tolerance = Number(0).check("tol", self.tol)
        method = self._chosen_method()
        is_lloyd = method == KMEANS.name
        same_names = {name: getattr(self, name) for name in KMeans._get_param_names() if name in Settings.declared()}
        translated: dict[str, Any] = {
            "k": k,
            "method": method,
            "init": self._seeding(),
            "max_stages": max_iter if METHODS[method].iterates else None,
            "tolerance": tolerance * points.mean_variance() if is_lloyd else 0.0,
            "empty_clusters": "transfer" if is_lloyd else "relocate",
        }
        return Settings(**same_names | translated)

    def _number_of_searches(self) -> int:
        has_plain_start = callable(self.init) or self._seeding() == SAMPLE.name
        return self._number_of_starts(10 if has_plain_start and self._chosen_method() == KMEANS.name else 1)


def _in_sklearns_words(message: str, result: Result) -> str:
    """Open a warning about too few distinct points with scikit-learn's words, by which programs filter it."""
    if "distinct" not in message:
        return message
    filled = np.count_nonzero(np.asarray(result.sizes))
    found = f"Number of distinct clusters ({filled}) found smaller than n_clusters ({result.k})"
    return f"{found}. Possibly due to duplicate points in X. So {message}"
