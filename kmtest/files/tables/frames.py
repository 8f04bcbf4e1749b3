"""Reads a pandas or polars frame, an Arrow table or an array by the rules for files."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from numbers import Number
from typing import Any

import numpy as np

from kmtest.data.array_checks import column_names_of, holds_vectors, is_arrow_table, is_sparse, missing_as_nan
from kmtest.data.point_kinds import is_lazy
from kmtest.errors import InputError, import_extra
from kmtest.files.tables.cell_grid import arrange_typed, mostly_numbers
from kmtest.files.tables.cell_readers import Dates
from kmtest.files.tables.cell_syntax import cell_of
from kmtest.files.tables.cell_values import CellValues
from kmtest.files.tables.column_choice import KnownColumns
from kmtest.files.tables.formats import lines_to_rows
from kmtest.files.tables.open_table import Block, OpenTable, Wanted
from kmtest.files.tables.read_settings import ReadSettings
from kmtest.files.tables.reader import notes_and_warnings, refuse_missing_in_new_rows
from kmtest.files.tables.sample_rows import SAMPLE_ROWS
from kmtest.files.tables.split_rows import split_block
from kmtest.files.tables.vector_cells import LIST_CELL, Vectors, are_vector_lengths, looks_like_vectors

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


def _as_array(column: Any) -> Any:
    """Return a column as numpy's array. Lists that Arrow holds stay in a chunked array of Arrow's."""
    if holds_vectors(column) and str(getattr(column, "dtype", "")) != "object":
        return _as_arrow_lists(column)
    if _is_categorical(column):
        return np.array(column.to_pylist() if hasattr(type(column), "to_pylist") else column.to_list(), object)
    return np.asarray(column)


def _as_arrow_lists(column: Any) -> Any:
    arrow = import_extra("pyarrow", "tables", "a column of vectors")
    from kmtest.files.tables.arrow_table import holds_lists

    if hasattr(type(column), "to_arrow"):
        column = column.to_arrow()
    elif hasattr(type(column), "iloc"):
        column = arrow.array(column)
    if not holds_lists(column.type):
        return np.array([str(cell) for cell in column.to_pylist()], object)
    return column if hasattr(column, "chunks") else arrow.chunked_array([column])


def _first_lists(array: Any) -> list[Any] | None:
    """Return the first lists of a column that are not null, or None if it holds no lists of numbers."""
    if not isinstance(array, np.ndarray):
        firsts = getattr(array[:SAMPLE_ROWS].combine_chunks(), "storage", array[:SAMPLE_ROWS].combine_chunks())
        return [each.values.to_numpy(zero_copy_only=False) for each in firsts.drop_null()]
    if array.dtype.kind != "O":
        return None
    lists = [item for item in array[:SAMPLE_ROWS] if isinstance(item, (np.ndarray, list, tuple))]
    return lists if lists and all(isinstance(value, Number) for each in lists[:3] for value in each[:1]) else None


def _are_float_vectors(lists: list[Any]) -> bool:
    filled = [each for each in lists if len(each)]
    return bool(filled) and are_vector_lengths(map(len, filled)) and np.asarray(filled[0]).dtype.kind not in "iub"


def _columns_of(values: Any) -> list[Any]:
    """Return the columns of a table, each in its library's own type."""
    if is_sparse(values) or is_lazy(values):
        raise InputError(
            "categories, ordinal, na, auto, columns, exclude and named weights need a dense table in memory"
        )
    if hasattr(type(values), "to_frame"):
        values = values.to_frame()
    if hasattr(type(values), "to_pylist") and not is_arrow_table(values):
        return [values]
    if isinstance(values, np.ndarray) and holds_vectors(values):
        return [values]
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
        first_lists = dict(enumerate(map(_first_lists, self._arrays)))
        lists = {place: firsts for place, firsts in first_lists.items() if firsts is not None}
        vectors = [place for place, firsts in lists.items() if len(columns) == 1 or _are_float_vectors(firsts)]
        first_rows = (array[:SAMPLE_ROWS] for array in self._arrays)
        samples = [
            [LIST_CELL] * len(array) if place in lists else [cell_of(item) for item in _items_of(array)]
            for place, array in enumerate(first_rows)
        ]
        if len(columns) == 1 and looks_like_vectors(samples[0]):
            vectors = [0]
        kinds = ["list" if place in lists else array.dtype.kind for place, array in enumerate(self._arrays)]
        numeric = [
            place
            for place, column in enumerate(columns)
            if kinds[place] in ("i", "u", "f") or (not _is_categorical(column) and mostly_numbers(samples[place]))
        ]
        categorical = [place for place, column in enumerate(columns) if _is_categorical(column)]
        rows = [list(row) for row in zip(*samples)]
        flags = [place for place, kind in enumerate(kinds) if kind == "b"]
        dates = [place for place, kind in enumerate(kinds) if kind == "M"]
        lone = vectors[0] if len(vectors) == 1 else None
        names = column_names_of(values)
        self.layout = arrange_typed(names, rows, numeric, wanted, None, categorical, flags, dates, lists, lone)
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
        if isinstance(reader, Vectors):
            return self._vector_numbers(reader, column)
        if reader is None and array.dtype.kind in "iuf":
            return array
        if isinstance(reader, Dates) and array.dtype.kind == "M":
            return (array - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")
        return self.values.column_values(_items_of(array), column, lambda row: row + 1)

    def _vector_numbers(self, reader: Vectors, column: int) -> np.ndarray:
        array = self._arrays[column]
        if isinstance(array, np.ndarray):
            return reader.read_objects(array, lambda row: self.values.place(row + 1, column))  # type: ignore[arg-type]
        numbers = np.empty(len(array))
        done = 0
        for chunk in array.chunks:
            numbers[done : done + len(chunk)] = reader.read_arrow(chunk, partial(self._place, column, done))
            done += len(chunk)
        return numbers

    def _place(self, column: int, first: int, row: int) -> str:
        return self.values.place(first + row + 1, column)


@contextmanager
def open_frame(values: Any, wanted: Wanted) -> Iterator[FrameTable]:
    """Open a table in memory. Its errors speak of rows, and not of lines."""
    try:
        yield FrameTable(values, wanted)
    except InputError as error:
        raise InputError(lines_to_rows(str(error))) from None


def matrix_of_vectors(values: Any) -> np.ndarray:
    """Return a column of vectors as an array, with a row of NaN for a null vector."""
    with open_frame(values, Wanted(ReadSettings(missing="partial", totals="keep"))) as table:
        block = split_block(table.read_all(), table.layout, [0])
    return block.with_blank_rows(block.points.shape[1]).points


def read_for_model(values: Any, known: KnownColumns, missing: str) -> tuple[np.ndarray, list[str]]:
    """Return a number for each cell in a model's columns, and the notes and warnings on them."""
    if isinstance(values, Mapping):
        values = _Rows([values])
    elif isinstance(values, (list, tuple)) and values and all(isinstance(row, Mapping) for row in values):
        values = _Rows(values)
    elif hasattr(values, "iloc") and values.ndim == 1 and {*values.index} & {*(known.names or ())}:
        values = _Rows([dict(zip(values.index, values.tolist()))])
    elif isinstance(values, (list, tuple, np.ndarray)) and len(values) > 1 and known.dim > 1:
        is_one_row = not np.ndim(values[0]) and not holds_vectors(values)
        values = [list(values)] if is_one_row else values
    if hasattr(values, "__len__") and not is_sparse(values) and not is_lazy(values) and not len(values):
        return np.empty((0, known.dim)), []
    request = ReadSettings(missing=missing, totals="keep")
    if (
        not column_names_of(values)
        and len(_columns_of(values)) == known.dim != known.width
        and not holds_vectors(values)
    ):
        request = replace(request, columns="1..")
    with open_frame(values, Wanted(request, known)) as table:
        block = split_block(table.read_all(), table.layout, list(range(table.layout.size)))
    if not request.allows_missing:
        refuse_missing_in_new_rows(block.points, known, table.layout)
    rows = block.with_blank_rows(known.dim).points
    table.layout.warnings += map(table.values.stray_warning, +table.values.strays)
    notes, warnings = notes_and_warnings(table, None)
    return rows, notes + warnings
