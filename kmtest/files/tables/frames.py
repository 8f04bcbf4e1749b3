"""Reads a pandas or polars frame, an Arrow table or an array by the rules for files."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from kmtest.data.array_checks import column_names_of, is_arrow_table, is_sparse, missing_as_nan
from kmtest.data.point_kinds import is_lazy
from kmtest.errors import InputError
from kmtest.files.tables.cell_grid import arrange_typed, mostly_numbers
from kmtest.files.tables.cell_readers import Dates
from kmtest.files.tables.cell_syntax import cell_of
from kmtest.files.tables.cell_values import CellValues
from kmtest.files.tables.column_choice import KnownColumns
from kmtest.files.tables.formats import lines_to_rows
from kmtest.files.tables.open_table import Block, OpenTable, Wanted
from kmtest.files.tables.read_settings import ReadSettings
from kmtest.files.tables.reader import notes_and_warnings
from kmtest.files.tables.sample_rows import SAMPLE_ROWS
from kmtest.files.tables.settled_columns import refuse_missing

_CATEGORICAL_TYPES = ("category", "categorical", "enum", "dictionary")


class _Rows:
    """Rows that each map names to cells."""

    def __init__(self, rows: Sequence[Mapping[str, Any]]) -> None:
        self.columns = list(dict.fromkeys(name for row in rows for name in row))
        self._rows = rows

    def get_columns(self) -> list[np.ndarray]:
        return [np.array([row.get(name) for row in self._rows], object).reshape(-1) for name in self.columns]


def _is_categorical(column: Any) -> bool:
    """Return whether a column's own type says that it is a category, even if its values are numbers."""
    kind = column.type if hasattr(type(column), "to_pylist") else column.dtype
    return str(kind).lower().startswith(_CATEGORICAL_TYPES)


def _as_array(column: Any) -> np.ndarray:
    if _is_categorical(column):
        return np.array(column.to_pylist() if hasattr(type(column), "to_pylist") else column.to_list(), object)
    return np.asarray(column)


def _columns_of(values: Any) -> list[Any]:
    """Return the columns of a table, each in its library's own type."""
    if is_sparse(values) or is_lazy(values):
        raise InputError("categories, ordinal, na, auto, columns and exclude need a dense table that is in memory")
    if hasattr(type(values), "to_frame"):
        values = values.to_frame()
    if is_arrow_table(values):
        return list(values.columns)
    if hasattr(type(values), "get_columns"):
        return values.get_columns()
    if hasattr(type(values), "iloc"):
        return [values.iloc[:, place] for place in range(values.shape[1])]
    array = missing_as_nan(np.array(values, object) if isinstance(values, (list, tuple)) else values)
    if array.ndim not in (1, 2) or (array.ndim == 1 and any(isinstance(row, (list, tuple)) for row in array)):
        raise InputError(f"points must be rows of equal length; got shape {array.shape}")
    return [array] if array.ndim == 1 else list(array.T)


def _items_of(array: np.ndarray) -> list[Any]:
    """Return an array's values as Python's own. numpy would turn times in nanoseconds into bare integers."""
    return (array.astype(str) if array.dtype.kind in "Mm" else array).tolist()


class FrameTable(OpenTable):
    """A table in memory. All its rows are one block."""

    def __init__(self, values: Any, wanted: Wanted) -> None:
        super().__init__(wanted)
        columns = _columns_of(values)
        self._arrays = [_as_array(column) for column in columns]
        if not columns or not len(self._arrays[0]):
            raise InputError("points must have at least one row and one column")
        samples = [[cell_of(item) for item in _items_of(array[:SAMPLE_ROWS])] for array in self._arrays]
        numeric = [
            place
            for place, (column, array) in enumerate(zip(columns, self._arrays))
            if array.dtype.kind in "iuf" or (not _is_categorical(column) and mostly_numbers(samples[place]))
        ]
        categorical = [place for place, column in enumerate(columns) if _is_categorical(column)]
        rows = [list(row) for row in zip(*samples)]
        flags = [place for place, array in enumerate(self._arrays) if array.dtype.kind == "b"]
        dates = [place for place, array in enumerate(self._arrays) if array.dtype.kind == "M"]
        self.layout = arrange_typed(column_names_of(values), rows, numeric, wanted, None, categorical, flags, dates)
        self.values = CellValues(self.layout)

    def blocks(self) -> Iterator[Block]:
        yield self.read_all()

    def read_all(self) -> Block:
        rows = np.empty((len(self._arrays[0]), self.layout.size))
        for place, column in enumerate(self.layout.places()):
            rows[:, place] = self._column_values(column)
        self.values.check_numbers(rows, 1)
        return Block(rows, [])

    def _column_values(self, column: int) -> np.ndarray:
        array, reader = self._arrays[column], self.layout.readers.get(column)
        if reader is None and array.dtype.kind in "iuf":
            return array
        if isinstance(reader, Dates) and array.dtype.kind == "M":
            return (array - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")
        return self.values.column_values(_items_of(array), column, lambda row: row + 1)


@contextmanager
def open_frame(values: Any, wanted: Wanted) -> Iterator[FrameTable]:
    """Open a table in memory. Its errors speak of rows, and not of lines."""
    try:
        yield FrameTable(values, wanted)
    except InputError as error:
        raise InputError(lines_to_rows(str(error))) from None


def read_for_model(values: Any, known: KnownColumns, missing: str) -> tuple[np.ndarray, list[str]]:
    """Return a number for each cell in a model's columns, and the notes and warnings on them."""
    if isinstance(values, Mapping):
        values = _Rows([values])
    elif isinstance(values, (list, tuple)) and values and all(isinstance(row, Mapping) for row in values):
        values = _Rows(values)
    elif hasattr(values, "iloc") and values.ndim == 1 and {*values.index} & {*(known.names or ())}:
        values = _Rows([dict(zip(values.index, values.tolist()))])
    elif isinstance(values, (list, tuple, np.ndarray)) and len(values) > 1 and not np.ndim(values[0]) and known.dim > 1:
        values = [list(values)]
    if hasattr(values, "__len__") and not is_sparse(values) and not is_lazy(values) and not len(values):
        return np.empty((0, known.dim)), []
    request = ReadSettings(missing=missing, totals="keep")
    if not column_names_of(values) and len(_columns_of(values)) == known.dim != known.width:
        request = replace(request, columns="1..")
    with open_frame(values, Wanted(request, known)) as table:
        rows = table.read_all().values
    assert known.encoding is not None
    if not request.allows_missing:
        refuse_missing(rows, known.encoding.is_missing_code(rows), table.layout.places(), table.layout)
    table.layout.warnings += map(table.values.stray_warning, +table.values.strays)
    notes, warnings = notes_and_warnings(table, None)
    return rows, notes + warnings
