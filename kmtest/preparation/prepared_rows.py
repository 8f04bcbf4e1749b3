"""The steps from a user's rows to the points of a search.

    InputRows  --prepare_rows-->  PreparedRows, whose `Preparation` a model keeps for new rows

Scripts, files, arrays and estimators all take these steps, and `Model.predict` repeats them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any, NamedTuple, TypeVar

import numpy as np

from kmtest.data.array_checks import column_names_of, is_sparse, with_zeros_for_missing
from kmtest.data.cell_error import CellError
from kmtest.data.declarations import Options
from kmtest.data.limits import LARGEST_VALUE
from kmtest.data.metrics import EUCLIDEAN
from kmtest.data.missing_rules import MISSING
from kmtest.data.number_types import as_float_array
from kmtest.data.point_kinds import INCOMPLETE
from kmtest.data.points import LocalPoints, Points
from kmtest.data.row_map import RowMap
from kmtest.data.scaling import Scaling
from kmtest.errors import InputError
from kmtest.files.tables.column_choice import KnownColumns
from kmtest.preparation import TRANSFORMS
from kmtest.preparation.coordinates import Coordinates
from kmtest.preparation.standardize import Standardize
from kmtest.preparation.transform import Transform
from kmtest.preparation.usable_rows import NoRowLeft, in_metric, usable_points
from kmtest.runtime.registry import load_code

Kind = TypeVar("Kind", bound=Transform)


class InputRows(NamedTuple):
    """A user's data, once they are read and checked."""

    points: Points  # The rows that can have a cluster, in the data's own units.
    row_map: RowMap
    columns: KnownColumns
    missing: str = MISSING.default  # The rule for missing values that chose those rows.
    implied_options: Options = MappingProxyType({})  # What the way of reading asks for, as categories do scaling.

    @classmethod
    def of_points(cls, points: Points, names: list[str] | None = None) -> InputRows:
        """Return input rows that are all points."""
        return cls(points, RowMap(points.n), KnownColumns(points.dim, names))

    @classmethod
    def of_array(cls, values: Any, weights: Any, missing: str, needs_every_column: bool = True) -> InputRows:
        """Check an array, a data frame or a sparse matrix, and return its rows."""
        names = column_names_of(values)
        points, row_map = usable_points(values, weights, missing, None, names, needs_every_column)
        return cls(points, row_map, KnownColumns(points.dim, names), missing)


@dataclass(frozen=True, eq=False)
class Preparation:
    """All that was done to the data before a search. It never changes, and a model stores it."""

    missing: str = MISSING.default
    metric: str = EUCLIDEAN
    transforms: tuple[Transform, ...] = ()

    @property
    def scaling(self) -> Scaling | None:
        """The means and scales of the columns, if they were standardized."""
        standardize = self.transform_of(Standardize)
        return None if standardize is None else standardize.scaling

    def transform_of(self, kind: type[Kind]) -> Kind | None:
        """Return the transform of this class, if there is one."""
        return next((each for each in self.transforms if isinstance(each, kind)), None)

    def apply(self, rows: np.ndarray) -> np.ndarray:
        """Return rows or centers, given in the data's own units, in those of the search."""
        for transform in self.transforms:
            rows = transform.apply(rows)
        return rows

    def undo(self, centers: np.ndarray) -> np.ndarray:
        """Return rows or centers, given in the units of the search, in the data's own."""
        for transform in reversed(self.transforms):
            centers = transform.undo(centers)
        return centers

    def error_after_transforms(self, error: InputError) -> InputError:
        """Return an error that quotes transformed values, with a word that they are not the user's own."""
        return InputError(f"after {' and '.join(each.name for each in self.transforms)}, {error}")

    def prepare_new_rows(self, rows: Any, missing: str) -> tuple[LocalPoints | None, RowMap]:
        """Prepare new rows as the data were, and return their points (None if no row is usable) and their map."""
        if missing == "zero":  # This comes before the transforms, as it did for the data.
            rows = with_zeros_for_missing(rows)
        if self.transforms:
            if is_sparse(rows):
                raise InputError("the model standardizes or transforms its columns, which would fill a sparse matrix")
            rows = self.apply(as_float_array(np.asarray(rows)))
            if (np.abs(rows) > LARGEST_VALUE).any():
                raise InputError(f"a value is beyond ±{LARGEST_VALUE:g} once the model has scaled it")
        try:
            points, row_map = usable_points(rows, None, missing, needs_every_column=False)
            points, with_direction = in_metric(points, self.metric)
        except NoRowLeft:
            return None, RowMap(rows.shape[0], np.zeros(rows.shape[0], bool))
        return points, row_map.then(with_direction)


class PreparedRows(NamedTuple):
    """The points of a search, and the way back to the rows that they came from."""

    points: Points
    preparation: Preparation
    input: InputRows
    kept: RowMap  # Which of `input.points` are among `points`. Cosine leaves out rows of zeros.

    @property
    def sources(self) -> Sequence[int]:
        """For each coordinate of `points`, the place of the column that it comes from."""
        return _sources_after(self.preparation.transforms, self.input.columns.sources(), self.points.dim)

    @property
    def row_map(self) -> RowMap:
        """Which of the user's rows are among `points`."""
        return self.input.row_map.then(self.kept)

    def with_metric(self, metric: str) -> PreparedRows:
        """Return these rows, which are prepared for the Euclidean metric, prepared for `metric`."""
        points, kept = in_metric(self.points, metric)
        return PreparedRows(points, replace(self.preparation, metric=metric), self.input, self.kept.then(kept))


def _sources_after(transforms: Sequence[Transform], sources: Sequence[int], dim: int) -> Sequence[int]:
    """Follow the coordinates' columns through some transforms. If one does not say, each coordinate stands alone."""
    for transform in transforms:
        sources = transform.sources_after(sources)
    return sources if len(sources) == dim else range(dim)


def _transformed(points: Points, transform: Transform) -> tuple[Points, RowMap]:
    """Return the transformed points and their map. A row is left out if none of its values remains."""
    if points.kind is not INCOMPLETE:
        return points.transformed(transform.apply, transform.described()), RowMap(points.n)
    assert isinstance(points, LocalPoints)
    source = points.source | transform.described()
    return usable_points(transform.apply(points.rows()), points.weights, "partial", source)


def prepare_rows(rows: InputRows, options: Options, metric: str = EUCLIDEAN) -> PreparedRows:
    """Fit and apply the transforms that `options` ask for, and then the metric."""
    options = {**rows.implied_options, **options}
    points, kept = rows.points, RowMap(rows.points.n)
    transforms: list[Transform] = []
    for record in TRANSFORMS.values():
        if not record.is_asked_for(options):
            continue
        sources = _sources_after(transforms, rows.columns.sources(), points.dim)
        transform = load_code(record.code).fit(points, options, Coordinates(rows.columns, sources))
        if transform is None:
            continue
        transforms.append(transform)
        try:
            points, remaining = _transformed(points, transform)
        except CellError as error:
            row_map = rows.row_map.then(kept)
            raise error.at_row(row_map.of_points(np.arange(row_map.count))[error.row]) from None
        except InputError as error:
            raise Preparation(transforms=tuple(transforms)).error_after_transforms(error) from None
        kept = kept.then(remaining)
    preparation = Preparation(rows.missing, EUCLIDEAN, tuple(transforms))
    return PreparedRows(points, preparation, rows, kept).with_metric(metric)
