"""A model: all that it takes to give new rows the clusters of old ones. Nothing else labels new rows."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from kmtest.assignment.rules import NEAREST, NearestCenter, RowRule
from kmtest.data.array_checks import (
    as_points,
    holds_vectors,
    is_sparse,
    without_gradient,
)
from kmtest.data.cell_error import CellError
from kmtest.data.cluster_extents import ClusterExtents
from kmtest.data.codings import Coding, Encoding
from kmtest.data.metrics import COSINE
from kmtest.data.missing_rules import MISSING
from kmtest.data.point_kinds import is_lazy
from kmtest.data.points import LocalPoints
from kmtest.data.row_map import RowMap
from kmtest.data.row_pieces import LEAST_PIECE_ROWS, is_plain_array, pieces_of, width_of
from kmtest.data.scaling import Scaling
from kmtest.data.snapshot import Snapshot
from kmtest.data.value_kinds import whole
from kmtest.engines.one_pass import PreparedCenters, is_in_range
from kmtest.engines.one_row import label_one_row
from kmtest.engines.support.own_distances import own_distances
from kmtest.errors import InputError
from kmtest.files.tables.column_choice import KnownColumns
from kmtest.files.writer import FilePath, file_name
from kmtest.model_rows import has_cells, own_columns, read_rows, shape_of
from kmtest.preparation.prepared_rows import Preparation
from kmtest.preparation.standardize import Standardize
from kmtest.runtime.threads import available_threads

_LEAST_SHARED_ROWS = 16  # For fewer rows, it is not worth the time to ask how many threads there are.


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """Centers, with the preparation of the rows and the assignment rule that belong to them.

    `load_model` reads one, and `Result.model` is one. It prepares its centers at the first call, and keeps them.
    Several threads may use it at a time.
    """

    searched_centers: np.ndarray  # In the units of the search.
    known: KnownColumns
    preparation: Preparation = Preparation()
    rule: RowRule = NEAREST
    extents: ClusterExtents | None = None  # None if the model is older than these, or its centers were changed.

    @property
    def centers(self) -> np.ndarray:
        """The k x d centers, in the data's own units."""
        return self.preparation.undo(self.searched_centers)

    @property
    def columns(self) -> list[str] | None:
        """The names of the centers' coordinates, if the data had any. A category has one for each of its values."""
        return self.known.coordinate_names

    def described_centers(self) -> list[dict[str, Any]]:
        """Return each center by column name: a category as the shares of its values, and a date as text."""
        encoding = self.known.encoding or Encoding((Coding(),) * self.known.dim)
        return [encoding.in_own_terms(center, self.known.shown_names) for center in self.centers]

    @property
    def missing(self) -> str:
        """The rule for missing values."""
        return self.preparation.missing

    @property
    def metric(self) -> str:
        return self.preparation.metric

    @property
    def scaling(self) -> Scaling | None:
        """The means and scales of the columns, if they were standardized."""
        return self.preparation.scaling

    @property
    def gives_nearest(self) -> bool:
        """Whether a row gets its nearest center, which is not so for a model with size limits or trimming."""
        return type(self.rule) is NearestCenter

    @cached_property
    def without_limits(self) -> Model:
        """The same model, but each row gets its nearest center."""
        return replace(self, rule=NEAREST)

    def __repr__(self) -> str:
        return f"Model(k={len(self.searched_centers)}, dim={self.known.dim}, standardized={self.scaling is not None})"

    def __getstate__(self) -> dict[str, Any]:
        """Leave the prepared centers out of a pickle, as they are soon made again."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "preparation" not in state:  # Release 1.1.0 pickled its parts one by one.
            scaling = state.pop("scaling")
            transforms = () if scaling is None else (Standardize(scaling),)
            state["preparation"] = Preparation(state.pop("missing"), state.pop("metric"), transforms)
        vars(self).update(state)

    @cached_property
    def _prepared_centers(self) -> PreparedCenters:
        return PreparedCenters(self.searched_centers)

    def has_centers(self, centers: np.ndarray) -> bool:
        """Return whether `centers` are the searched centers, and have not been changed since they were prepared."""
        prepared = vars(self).get("_prepared_centers")
        return centers is self.searched_centers and (prepared is None or prepared.given.matches(centers))

    def with_centers(self, centers: np.ndarray) -> Model:
        """Return the model for searched centers that a user may have replaced, or changed in place, since last time."""
        return self if self.has_centers(centers) else replace(self, searched_centers=centers, extents=None)

    def with_centers_in_own_units(self, centers: np.ndarray) -> Model:
        """Do as `with_centers` does, for centers in the data's own units."""
        last_seen = vars(self).get("_centers_in_own_units")
        if last_seen is not None and last_seen.matches(centers):
            return self
        model = self
        # A script's result that release 1.1.0 pickled has the searched centers, and does not say so.
        if not (np.array_equal(centers, self.centers) or np.array_equal(centers, self.searched_centers)):
            searched_centers = self.preparation.apply(np.asarray(centers, np.float64))
            model = replace(self, searched_centers=searched_centers, extents=None)
        vars(model)["_centers_in_own_units"] = Snapshot(centers)
        return model

    def predict(self, points: Any, missing: str | None = None, ignore_limits: bool = False) -> Any:
        """Return the cluster of each row, or -1 for a row that gets none.

        Args:
            points: Rows in the data's own units. A data frame's columns are matched by name, if the model has names.
                A flat list is one row, or one column. A lazy array or frame gets lazy labels.
            missing: "error", "partial", "drop" or "zero", in place of the model's own rule for missing values.
            ignore_limits: Give each row its nearest center, whatever size limits or trimming the search had.
        """
        if ignore_limits and not self.gives_nearest:
            return self.without_limits.predict(points, missing)
        missing = MISSING.check(missing or self.missing)
        labels = self.quick_labels(points)
        if labels is not None:
            return labels
        if has_cells(points, self.known):
            return self.assign(*read_rows(points, self.known, missing), available_threads())[0]
        was_plain = is_plain_array(points, self.known.dim)
        points = own_columns(without_gradient(points), self.known)
        if is_lazy(points):
            from kmtest.distributed.block_prediction import lazy_labels

            return lazy_labels(points, partial(self.predict, missing=missing), self.known.dim)
        shape = shape_of(points)
        if shape and not shape[0]:
            return np.empty(0, np.int32)
        if shape == (self.known.dim,):
            points = np.reshape(points, (1, -1))
        if not is_sparse(points):
            points = as_points(points, allows_missing=missing != "error", keeps_type=True)[0]
        if not was_plain:
            labels = self.quick_labels(points)
        return self.assign(points, missing, available_threads())[0] if labels is None else labels

    def nearest(self, points: Any, n: int, missing: str | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return the numbers of each row's n nearest centers, and the distances to them. Both arrays are rows x n.

        The nearest comes first, and of equally near ones the lowest number. The distances are in the units of the
        search, and are not squared. A row that cannot be measured gets -1 and NaN. Size limits and trimming
        play no part.

        Args:
            points, missing: As for `predict`, but the rows must be in memory.
            n: From 1 to k.
        """
        n, missing = self.checked_count(n, "n"), MISSING.check(missing or self.missing)
        if is_lazy(points):
            raise InputError("nearest needs rows in memory; for a Dask array, call it on each block")
        shape = None if holds_vectors(points) else shape_of(points)
        if shape and not shape[0]:
            return np.empty((0, n), np.int32), np.empty((0, n))
        if shape == (self.known.dim,) and not has_cells(points, self.known):
            points = np.reshape(points, (1, -1))
        labels, squares = self.assign(*read_rows(points, self.known, missing), available_threads(), n)
        return labels, np.sqrt(squares)

    def checked_count(self, count: Any, name: str) -> int:
        """Check how many nearest centers are asked for."""
        count, k = whole(1).check(name, count), len(self.searched_centers)
        if count > k:
            raise InputError(f"{name} is {count}, but the model has only {k} centers")
        return count

    def is_far(self, points: Any, missing: str | None = None) -> np.ndarray:
        """Return whether each row lies farther from its center than 99% of that cluster's own rows did."""
        extents = self.required_extents("is_far")
        rows, missing = read_rows(points, self.known, MISSING.check(missing or self.missing))
        labels, squares = self.assign(rows, missing, available_threads())
        return extents.is_far(labels, np.sqrt(squares))

    def required_extents(self, purpose: str) -> ClusterExtents:
        """Return the clusters' shares and radii, or refuse `purpose` if the model lacks them."""
        if self.extents is None:
            raise InputError(
                f"{purpose} needs the radii of the clusters, which this model lacks: an older release wrote it, or its "
                "centers were changed. Make the model again with `kmtest cluster --model FILE`"
            )
        return self.extents

    def label_one_row(self, points: Any, centers: np.ndarray) -> np.ndarray | None:
        """Do as the function `label_one_row` does, if `centers` are this model's and no transform or rule applies."""
        if centers is not self.searched_centers or self.preparation.transforms or not self.gives_nearest:
            return None
        if self.known.encoding:
            return None
        return label_one_row(points, centers, self.metric)

    def quick_labels(self, rows: Any, threads: int | None = None) -> np.ndarray | None:
        """Return the labels that `assign` would give, or None unless the rows are a plain array of ordinary numbers.

        The rows need not have been checked. All that needs an error or a rule is left to `assign`.
        """
        if not self.gives_nearest or self.known.encoding or not is_plain_array(rows, self.known.dim):
            return None
        threads = threads or (available_threads() if len(rows) >= _LEAST_SHARED_ROWS else 1)
        if len(rows) <= LEAST_PIECE_ROWS:
            return self._quick_piece(rows, threads)
        parts = []
        for piece in pieces_of(rows):
            labels = self._quick_piece(piece, threads)
            if labels is None:
                return None
            parts.append(labels)
        return np.concatenate(parts)

    def _quick_piece(self, rows: np.ndarray, threads: int) -> np.ndarray | None:
        prepared = self._prepared_centers
        if self.preparation.transforms:
            if not is_in_range(rows):
                return None
            try:
                rows = self.preparation.apply(rows)
            except CellError:
                return None
        if not is_plain_array(rows, prepared.centers.shape[1]):
            return None
        return prepared.nearest_to_rows(rows, self.metric == COSINE, threads)

    def prepare(self, rows: Any, missing: str) -> tuple[LocalPoints | None, RowMap]:
        """Prepare new rows as the data were, and return their points (None if no row is usable) and their map."""
        if width_of(rows) != self.known.dim:
            raise InputError(f"the model has {self.known.dim} columns, but the points have {width_of(rows)}")
        if self.known.encoding:
            if is_sparse(rows):
                raise InputError("the model has columns of words or codes, which a sparse matrix cannot hold")
            rows = self.known.encoding.expand(rows)
        return self.preparation.prepare_new_rows(rows, missing)

    def assign(self, rows: Any, missing: str, threads: int, top: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return the labels of checked rows, and their squared distances in the units of the search.

        A row that cannot be measured gets -1 and NaN. With `top`, both have a column for each of the nearest.
        """
        parts = [_no_answers(top)]
        for piece in pieces_of(rows):
            try:
                parts.append(self._assign_piece(piece, missing, threads, top))
            except CellError as error:
                raise error.at_row(error.row + sum(len(labels) for labels, _ in parts)) from None
        return np.concatenate([labels for labels, _ in parts]), np.concatenate([squares for _, squares in parts])

    def _assign_piece(self, rows: Any, missing: str, threads: int, top: int | None) -> tuple[np.ndarray, np.ndarray]:
        points, row_map = self.prepare(rows, missing)
        if points is None:
            labels, squares = _no_answers(top)
            return row_map.spread(labels), row_map.spread(squares, np.nan)
        centers = self._prepared_centers.centers
        if top is not None:
            from kmtest.engines.several_nearest import several_nearest

            labels, squares = several_nearest(points, centers, top, threads)
            return row_map.spread(labels), row_map.spread(squares, np.nan)
        nearest = self._prepared_centers.nearest(points, threads)
        labels = self.rule.assign(points, centers, nearest, threads).astype(np.int32, copy=False)
        # A row that the rule leaves out is measured from its nearest center.
        squares = own_distances(points, centers, np.where(labels < 0, nearest, labels), threads)
        return row_map.spread(labels), row_map.spread(squares, np.nan)

    def save(self, path: FilePath) -> None:
        """Write the model for `load_model` and `kmtest predict`: in binary if the name ends in .npz, else as JSON."""
        from kmtest.model_writing import write_model

        write_model(self, file_name(path))


def _no_answers(top: int | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the labels and the distances of no rows."""
    shape = (0,) if top is None else (0, top)
    return np.empty(shape, np.int32), np.empty(shape)


def plain_model(centers: np.ndarray, names: list[str] | None, missing: str, metric: str) -> Model:
    """Return the model of centers that were found without transforms, under the usual assignment rule."""
    return Model(centers, KnownColumns(np.shape(centers)[1], names), Preparation(missing, metric))
