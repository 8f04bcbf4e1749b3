"""The base class of the scikit-learn estimators."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from kmtest.assignment.fixed_centers import assign_points
from kmtest.assignment.rules import NearestCenter
from kmtest.data.array_checks import (
    as_points,
    as_weights,
    holds_vectors,
    is_sparse,
    match_column_order,
    missing_as_nan,
    refuse_times,
    rounding_warnings,
    without_gradient,
)
from kmtest.data.dense import dense_copy
from kmtest.data.metrics import EUCLIDEAN, METRICS
from kmtest.data.missing_rules import MISSING, MISSING_RULES, OTHER_WAYS
from kmtest.data.number_types import as_float_array
from kmtest.data.point_kinds import SPARSE
from kmtest.data.points import LocalPoints
from kmtest.data.row_map import RowMap
from kmtest.data.row_pieces import is_plain_array, pieces_of
from kmtest.data.value_kinds import whole
from kmtest.engines import EngineSettings
from kmtest.engines.one_row import label_one_row
from kmtest.engines.support.pairwise import distances_to
from kmtest.errors import InputError, import_extra, one_of, python_warning
from kmtest.estimators.kept_models import model_of, rule_of
from kmtest.preparation.prepared_rows import InputRows, prepare_rows
from kmtest.runtime.memory import require_memory
from kmtest.runtime.threads import available_threads
from kmtest.search.driver import resolve_settings
from kmtest.search.seeding import PLUS_PLUS, SAMPLE, SEEDINGS
from kmtest.search.settings import Settings

import_extra("sklearn", "sklearn", "kmtest.KMeans")

from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin  # noqa: E402
from sklearn.exceptions import ConvergenceWarning  # noqa: E402
from sklearn.utils.validation import check_is_fitted, check_random_state, validate_data  # noqa: E402

_SEEDING_OF = {"k-means++": PLUS_PLUS.name, "random": SAMPLE.name}  # Ours, by scikit-learn's names.


class CenterEstimator(ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, BaseEstimator):
    """What the estimators share: checking the data, starting, and all that needs only `cluster_centers_`."""

    n_clusters: int
    init: Any
    n_init: int | str
    random_state: Any
    threads: int | None
    # An estimator that release 1.0.0 pickled lacks these two.
    missing = MISSING.default
    metric = EUCLIDEAN

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self.missing != MISSING.default
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> np.ndarray:
        """Fit the estimator, and return `labels_`."""
        return self.fit(X, sample_weight=sample_weight).labels_

    def fit_transform(self, X: Any, y: Any = None, sample_weight: Any = None) -> Any:
        """Fit the estimator, and return each row's distance to each center."""
        return self.fit(X, sample_weight=sample_weight)._distances(X)

    def predict(self, X: Any, *, ignore_limits: bool = False) -> np.ndarray:
        """Return each row's cluster. With `ignore_limits`, or without limits and trimming, it is the nearest."""
        is_plain = self._passes_validation(X)
        if is_plain and (ignore_limits or type(rule_of(self)) is NearestCenter):
            labels = label_one_row(X, self.cluster_centers_, self.metric)
            if labels is None:
                labels = model_of(self).quick_labels(X, self.threads)
            if labels is not None:
                return labels
        X = self._checked_input(X, reset=False)
        model = model_of(self).without_limits if ignore_limits else model_of(self)
        labels = None
        if not is_plain and not is_sparse(X):
            labels = model.quick_labels(np.ascontiguousarray(X), self.threads)
        return model.assign(X, self.missing, self.threads or available_threads())[0] if labels is None else labels

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return minus the weighted sum of squared distances to the rows' centers. A row without one adds nothing."""
        X = self._checked_input(X, reset=False)
        labels, costs = model_of(self).assign(X, self.missing, self.threads or available_threads())
        costs[labels < 0] = 0
        if sample_weight is not None:
            costs = costs * as_weights(_weight_of_each_row(X, sample_weight), X.shape[0])
        return -float(np.nansum(costs))

    def transform(self, X: Any) -> Any:
        """Return each row's distance to each center."""
        return self._distances(X)

    def _passes_validation(self, X: Any) -> bool:
        """Return whether `_checked_input` could object only to the values of X. It takes longer than a few labels."""
        is_fitted = hasattr(self, "cluster_centers_") and hasattr(self, "n_features_in_")
        if not is_fitted or hasattr(self, "feature_names_in_") or self.missing not in MISSING_RULES:
            return False
        return is_plain_array(X, self.n_features_in_)

    def _distances(self, X: Any) -> np.ndarray:
        X = self._checked_input(X, reset=False)
        model = model_of(self)
        centers = np.require(self.cluster_centers_, np.float64, ["C", "A", "W"])
        threads = self.threads or available_threads()
        require_memory(X.dtype.itemsize * X.shape[0] * len(centers), f"a table of {X.shape[0]:,} rows' distances")
        table = np.empty((X.shape[0], len(centers)), X.dtype)
        done = 0
        for piece in pieces_of(X):
            points, row_map = model.prepare(piece, self.missing)
            squares = distances_to(points, centers, threads) if points else np.empty((0, len(centers)))
            table[done : done + row_map.count] = row_map.spread(np.sqrt(squares, out=squares), np.nan)
            done += row_map.count
        return table

    def _checked_input(self, X: Any, reset: bool) -> Any:
        """Check X as scikit-learn does, and return it as an array or a CSR matrix. `reset` is for a new fit."""
        if not reset:
            check_is_fitted(self, "cluster_centers_")
        X = without_gradient(X)
        refuse_times(X, "X")
        X = _with_vectors_as_rows(X)
        for message in rounding_warnings(X):
            python_warning(message)
        if np.ma.isMaskedArray(X):
            X = missing_as_nan(X)
        elif hasattr(X, "iloc") and X.ndim == 2 and any(kind.kind == "O" for kind in X.dtypes):
            X = X.astype(object).where(X.notna(), np.nan)  # pandas' NA becomes NaN.
        forms = {"accept_sparse": "csr", "dtype": [np.float64, np.float32]}
        X = validate_data(self, X, reset=reset, ensure_all_finite="allow-nan", **forms)
        stored = X.data if is_sparse(X) else X  # A sparse matrix's own `min` would sort the user's indices in place.
        if MISSING.check(self.missing) == MISSING.default and np.isnan(stored.min(initial=0)):
            row, column = (places[0] + 1 for places in (X.copy() != X.copy()).nonzero())
            raise InputError(f"Input X contains NaN in row {row}, column {column} (counting from 1); {OTHER_WAYS}")
        if not reset and not is_sparse(X):
            # The range of the values is checked here, since the model's pieces would each count their rows from 1.
            as_points(X, allows_missing=True, keeps_type=True)
        return X

    def _prepare(self, X: Any, sample_weight: Any, reset: bool) -> tuple[Any, LocalPoints, RowMap]:
        """Return the checked X, its points and their map."""
        X = self._checked_input(X, reset)
        rows = InputRows.of_array(X, _weight_of_each_row(X, sample_weight), self.missing, needs_every_column=reset)
        prepared = prepare_rows(rows, {}, METRICS.check("metric", self.metric))
        assert isinstance(prepared.points, LocalPoints)
        return X, prepared.points, prepared.row_map

    def _labels_and_inertia(self, points: LocalPoints, engine: str) -> tuple[np.ndarray, float]:
        """Assign points to `cluster_centers_` as they are stored, which may be rounded to float32."""
        assignment = assign_points(points, self.cluster_centers_, EngineSettings(engine=engine, threads=self.threads))
        return assignment.labels(), assignment.sse

    def _dense_if_needed(self, points: LocalPoints, settings: Settings) -> LocalPoints:
        """Return a dense copy of sparse points if the method, the engine or the seeding needs one."""
        try:
            resolve_settings(settings, points.kind)
        except InputError:
            if points.kind is SPARSE:
                return dense_copy(points)
        return points

    def _checked_k(self, points: LocalPoints) -> int:
        k = whole(1).check("n_clusters", self.n_clusters)
        if k > points.n:
            raise InputError(f"n_samples={points.n} should be >= n_clusters={k}")
        return k

    def _random_state(self) -> Any:
        return check_random_state(self.random_state)

    def _seeding(self) -> str:
        """Return our name for the seeding that `init` asks for."""
        if not (self.init is None or isinstance(self.init, str)):
            return PLUS_PLUS.name
        name = one_of("init", self.init, [*_SEEDING_OF, *SEEDINGS])
        return _SEEDING_OF.get(name, name)

    def _start_centers(self, X: Any, k: int, random: Any) -> Any:
        """Return the start centers, or None if `init` names a seeding."""
        start = self.init(X, k, random_state=random) if callable(self.init) else self.init
        if isinstance(start, str):
            return None
        start = match_column_order(list(getattr(self, "feature_names_in_", ())), start)
        shape = start.shape if is_sparse(start) else as_points(start, "start centers")[0].shape
        for has, wanted, what in zip(shape, (k, self.n_features_in_), ("clusters", "features of the data")):
            if has != wanted:
                raise InputError(
                    f"The shape of the initial centers {shape} does not match the number of {what} {wanted}"
                )
        return start

    def _warn_of_convergence(self, messages: Iterable[str]) -> None:
        for message in messages:
            warnings.warn(message, ConvergenceWarning, stacklevel=3)

    def _number_of_starts(self, usual: int) -> int:
        """Return how many starts `n_init` asks for. `usual` is what "auto" means."""
        count = usual if self.n_init == "auto" else whole(1).check("n_init", self.n_init)
        if isinstance(self.init, str) or callable(self.init):
            return count
        if count > 1 and self.n_init != "auto":
            # Programs filter this warning by scikit-learn's words.
            theirs = "Explicit initial center position passed: performing only one init"
            warnings.warn(f"{theirs}. So there is one search, not {count}", RuntimeWarning, 4)
        return 1


def _with_vectors_as_rows(X: Any) -> Any:
    """Return a column of vectors as an array, and bfloat16 as float32. scikit-learn's checks know neither."""
    if holds_vectors(X) and (len(X.shape if hasattr(X, "shape") else ()) < 2 or X.shape[1] == 1):
        from kmtest.files.tables.frames import matrix_of_vectors

        X = matrix_of_vectors(X)
    return as_float_array(X) if isinstance(X, np.ndarray) and X.dtype.name == "bfloat16" else X


def _weight_of_each_row(X: Any, sample_weight: Any) -> Any:
    return np.full(X.shape[0], sample_weight) if np.isscalar(sample_weight) else sample_weight
