"""`KMeans`, a scikit-learn estimator, and its base."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from kmtest.api import assign, seeded_stream
from kmtest.data.array_checks import (
    as_points,
    as_weights,
    detached,
    in_order_of,
    is_sparse,
    refuse_times,
    rounding_warnings,
    without_marks,
)
from kmtest.data.dense import dense_copy
from kmtest.data.metrics import EUCLIDEAN, METRICS
from kmtest.data.missing_rules import MISSING, OTHER_WAYS
from kmtest.data.point_kinds import SPARSE
from kmtest.data.points import LocalPoints
from kmtest.data.value_kinds import LARGEST_INT, Number, whole
from kmtest.engines import AUTO
from kmtest.engines.support.pairwise import distances_to
from kmtest.errors import InputError, import_extra, one_of, python_warning
from kmtest.estimators.iterations import Iterations
from kmtest.files.tables.column_choice import KnownColumns
from kmtest.model import Model, pieces_of
from kmtest.preparation.usable_rows import RowMap, in_metric, usable_points
from kmtest.runtime.memory import require_memory
from kmtest.runtime.threads import available_threads
from kmtest.search.driver import resolve_settings, run_search
from kmtest.search.events import Result
from kmtest.search.methods import BEST, DESCENT, METHODS
from kmtest.search.seeding import PLUS_PLUS, SAMPLE, SEEDINGS
from kmtest.search.settings import Settings

import_extra("sklearn", "sklearn", "kmtest.KMeans")

from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin  # noqa: E402
from sklearn.exceptions import ConvergenceWarning  # noqa: E402
from sklearn.utils.validation import check_is_fitted, check_random_state, validate_data  # noqa: E402

_BY_ARGUMENTS, _USUAL_MAX_ITER = "auto", 300
_SEEDING_OF = {"k-means++": PLUS_PLUS.name, "random": SAMPLE.name}  # scikit-learn's names


class CenterEstimator(ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, BaseEstimator):
    """What the estimators share: checking the data, starting, and all that needs only `cluster_centers_`."""

    n_clusters: int
    init: Any
    n_init: int | str
    random_state: Any
    threads: int | None
    missing = MISSING.default  # for an estimator that release 1.0.0 pickled
    metric = EUCLIDEAN  # likewise

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self.missing != MISSING.default
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> np.ndarray:
        """`fit`, and return `labels_`."""
        return self.fit(X, sample_weight=sample_weight).labels_

    def fit_transform(self, X: Any, y: Any = None, sample_weight: Any = None) -> Any:
        """`fit`, then `transform`."""
        return self.fit(X, sample_weight=sample_weight)._distances(X)

    def predict(self, X: Any) -> np.ndarray:
        """The number of each row's nearest center."""
        return self._assign(X, None)[0]

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Minus the weighted sum of squared distances to the nearest centers."""
        return -self._assign(X, sample_weight)[1]

    def transform(self, X: Any) -> Any:
        """Each row's distance to each center."""
        return self._distances(X)

    def _model(self) -> Model:
        centers = np.require(self.cluster_centers_, np.float64, ["C", "A", "W"])
        return Model(centers, KnownColumns(centers.shape[1]), self.missing, None, METRICS.check("metric", self.metric))

    def _distances(self, X: Any) -> np.ndarray:
        X, model, done = self._checked(X, reset=False), self._model(), 0
        centers, threads = model.searched_centers, self.threads or available_threads()
        require_memory(X.dtype.itemsize * X.shape[0] * len(centers), f"a table of {X.shape[0]:,} rows' distances")
        table = np.empty((X.shape[0], len(centers)), X.dtype)
        for piece in pieces_of(X):
            data, rows = model.seen(piece, self.missing)
            squares = distances_to(data, centers, threads) if data else np.empty((0, len(centers)))
            table[done : (done := done + rows.count)] = rows.spread(np.sqrt(squares, out=squares), np.nan)
        return table

    def _assign(self, X: Any, sample_weight: Any) -> tuple[np.ndarray, float]:
        X = self._checked(X, reset=False)
        weights = _weights(X, sample_weight)
        labels, costs = self._model().assign(X, self.missing, self.threads or available_threads())
        return labels, float(np.nansum(costs if weights is None else costs * as_weights(weights, X.shape[0])))

    def _checked(self, X: Any, reset: bool) -> Any:
        if not reset:
            check_is_fitted(self, "cluster_centers_")
        X = detached(X)
        refuse_times(X, "X")
        for message in rounding_warnings(X):
            python_warning(message)
        if np.ma.isMaskedArray(X):
            X = without_marks(X)
        elif hasattr(X, "iloc") and X.ndim == 2 and any(kind.kind == "O" for kind in X.dtypes):
            X = X.astype(object).where(X.notna(), np.nan)  # pandas' NA
        forms = {"accept_sparse": "csr", "dtype": [np.float64, np.float32]}
        X = validate_data(self, X, reset=reset, ensure_all_finite="allow-nan", **forms)
        stored = X.data if is_sparse(X) else X  # a sparse matrix's own `min` would sort the user's indices in place
        if MISSING.check(self.missing) == MISSING.default and np.isnan(stored.min(initial=0)):
            row, column = (places[0] + 1 for places in (X.copy() != X.copy()).nonzero())
            raise InputError(f"Input X contains NaN in row {row}, column {column} (counting from 1); {OTHER_WAYS}")
        if not reset and not is_sparse(X):  # here, since its pieces would each count their rows from 1
            as_points(X, allows_missing=True, keeps_singles=True)
        return X

    def _points(self, X: Any, sample_weight: Any, reset: bool) -> tuple[Any, LocalPoints, RowMap]:
        X = self._checked(X, reset)
        data, rows = usable_points(X, _weights(X, sample_weight), self.missing, needs_every_column=reset)
        data, with_direction = in_metric(data, METRICS.check("metric", self.metric))
        return X, data, rows.then(with_direction)

    def _served(self, data: LocalPoints, settings: Settings) -> LocalPoints:
        """Sparse points as a dense copy for a method, engine or seeding that needs one."""
        try:
            resolve_settings(settings, data.kind)
        except InputError:
            if data.kind is SPARSE:
                return dense_copy(data)
        return data

    def _k(self, data: LocalPoints) -> int:
        if (k := whole(1).check("n_clusters", self.n_clusters)) > data.n:
            raise InputError(f"n_samples={data.n} should be >= n_clusters={k}")
        return k

    def _random_state(self) -> Any:
        return check_random_state(self.random_state)

    def _seeding(self) -> str:
        if not (self.init is None or isinstance(self.init, str)):
            return PLUS_PLUS.name
        name = one_of("init", self.init, [*_SEEDING_OF, *SEEDINGS])
        return _SEEDING_OF.get(name, name)

    def _start(self, X: Any, k: int, random: Any) -> Any:
        """Start centers, or None if `init` names a seeding."""
        start = self.init(X, k, random_state=random) if callable(self.init) else self.init
        if isinstance(start, str):
            return None
        start = in_order_of(list(getattr(self, "feature_names_in_", ())), start)
        shape = start.shape if is_sparse(start) else as_points(start, "start centers")[0].shape
        for has, wanted, what in zip(shape, (k, self.n_features_in_), ("clusters", "features of the data")):
            if has != wanted:
                raise InputError(
                    f"The shape of the initial centers {shape} does not match the number of {what} {wanted}"
                )
        return start

    def _pass_on(self, messages: Iterable[str]) -> None:
        for message in messages:
            warnings.warn(message, ConvergenceWarning, stacklevel=3)

    def _tries(self, usual: int) -> int:
        count = usual if self.n_init == "auto" else whole(1).check("n_init", self.n_init)
        if isinstance(self.init, str) or callable(self.init):
            return count
        if count > 1 and self.n_init != "auto":
            theirs = "Explicit initial center position passed: performing only one init"  # programs filter on it
            warnings.warn(f"{theirs}. So there is one search, not {count}", RuntimeWarning, 4)
        return 1


class KMeans(CenterEstimator):
    """K-means clustering, with the arguments and attributes of `sklearn.cluster.KMeans`.

    Parameters
    ----------
    n_clusters : int
    method : str
        "best" searches on beyond the first local minimum; "kmeans" is one descent, as in scikit-learn.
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

    Attributes
    ----------
    cluster_centers_, labels_, inertia_, n_iter_, n_features_in_, feature_names_in_
        As in scikit-learn. For a method other than "kmeans", `n_iter_` counts the stages of the search that was kept.
    """

    order, best_plan = Settings.order, Settings.best_plan  # for an estimator that release 1.0.0 pickled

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

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> KMeans:
        """Find the centers. `y` is ignored."""
        X, data, rows = self._points(X, sample_weight, reset=True)
        settings, random = self._settings(data), self._random_state()
        data = self._served(data, settings)
        kept: tuple[Result, Iterations] | None = None
        for number in range(1, self._searches() + 1):
            start = self._start(X, settings.k, random)
            stream, heard = seeded_stream(int(random.randint(1, LARGEST_INT))), Iterations(bool(self.verbose))
            result = run_search(data, settings, stream, start, [heard])
            if self.verbose:
                print(f"Search {number}: inertia {result.sse} after {result.stages} stages ({result.stop})")
            if kept is None or result.sse < kept[0].sse:
                kept = result, heard
        assert kept is not None
        result, heard = kept
        filled = np.count_nonzero(np.asarray(result.sizes))
        found = f"Number of distinct clusters ({filled}) found smaller than n_clusters ({result.k})"
        hint = f"{found}. Possibly due to duplicate points in X. So "  # programs filter on scikit-learn's words
        self._pass_on(hint * ("distinct" in message) + message for message in heard.messages)
        self.cluster_centers_ = result.centers.astype(X.dtype, copy=False)
        self.labels_, self.inertia_ = result.labels, result.sse
        if X.dtype != np.float64:  # labels belong to the centers as they are stored
            self.labels_, self.inertia_ = assign(data, self.cluster_centers_, result.engine, self.threads)
        self.labels_ = rows.spread(self.labels_)
        self.n_iter_ = max(result.stages + heard.ends_by_labels, 1)
        self._n_features_out = result.k
        return self

    def _method(self) -> str:
        if one_of("method", self.method, [_BY_ARGUMENTS, *METHODS]) != _BY_ARGUMENTS:
            return self.method
        return BEST.name if isinstance(self.init, str) and self.max_iter == _USUAL_MAX_ITER else DESCENT.name

    def _settings(self, data: LocalPoints) -> Settings:
        k = self._k(data)
        one_of("algorithm", self.algorithm, ("lloyd", "elkan"))
        most, tolerance = whole(1).check("max_iter", self.max_iter), Number(0).check("tol", self.tol)
        method = self._method()
        return Settings(
            k=k,
            method=method,
            engine=self.engine,
            init=self._seeding(),
            max_stages=most if METHODS[method].iterates else None,
            tolerance=tolerance * data.mean_variance() if method == DESCENT.name else 0.0,
            empty_clusters="transfer" if method == DESCENT.name else "relocate",
            effort=self.effort,
            threads=self.threads,
            metric=self.metric,
            order=self.order,
            best_plan=self.best_plan,
        )

    def _searches(self) -> int:
        plain_start = callable(self.init) or self._seeding() == SAMPLE.name
        return self._tries(10 if plain_start and self._method() == DESCENT.name else 1)


def _weights(X: Any, sample_weight: Any) -> Any:
    return np.full(X.shape[0], sample_weight) if np.isscalar(sample_weight) else sample_weight
