"""Reads a table that pyarrow gives a batch of rows at a time. `arrow_files.py` has the formats."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack
from typing import Any

import numpy as np

from kmtest.errors import InputError, import_extra, printable, reporting_damage
from kmtest.files.source import NoRows, Source
from kmtest.files.tables.cell_grid import arrange_typed
from kmtest.files.tables.cell_syntax import cell_of
from kmtest.files.tables.cell_values import CellValues
from kmtest.files.tables.column_choice import describe_columns
from kmtest.files.tables.open_table import LAST_ROWS, VALUES_AT_ONCE, Block, OpenTable, Wanted, Written
from kmtest.files.tables.pandas_metadata import PandasIndex, extension_of, period_texts
from kmtest.files.tables.sample_rows import SAMPLE_ROWS
from kmtest.files.tables.total_labels import has_a_stem, may_hold_a_total
from kmtest.files.tables.vector_cells import LIST_CELL, Vectors, are_vector_lengths
from kmtest.runtime.memory import require_memory

_VALUES_OF_VECTORS_AT_ONCE = 2**19


def holds_lists(kind: Any) -> bool:
    """Return whether an Arrow type is that of lists of numbers."""
    import pyarrow

    kind, types = getattr(kind, "storage_type", kind), pyarrow.types
    return types.is_nested(kind) and hasattr(kind, "value_type") and _is_number(kind.value_type)


def _is_number(kind: Any) -> bool:
    from pyarrow import types

    return types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind)


def list_lengths(column: Any) -> set[int]:
    """Return the lengths that the lists of an Arrow array have, apart from null and empty ones."""
    return set(getattr(column, "storage", column).value_lengths().unique().to_pylist()) - {None, 0}


def holds_embeddings(column: Any) -> bool:
    """Return whether an Arrow array holds lists of floats or of signed bytes that are meant to have one length."""
    from pyarrow import types

    kind = getattr(column.type, "storage_type", column.type)
    if not (holds_lists(kind) and (types.is_floating(kind.value_type) or types.is_int8(kind.value_type))):
        return False
    return are_vector_lengths(getattr(column, "storage", column).value_lengths().to_pylist())


def _cells_of(field: Any, column: Any) -> list[str]:
    """Return the values of an Arrow column as cells."""
    import pyarrow

    periods = period_texts(field, column)
    if periods is not None:
        return periods
    if pyarrow.types.is_float32(column.type):  # through numpy, 0.1 stays "0.1" and does not get a float64's digits
        return [cell_of(value) for value in column.to_numpy(zero_copy_only=False)]
    try:
        return [cell_of(value) for value in column.to_pylist()]
    except (ValueError, OverflowError):  # Python's dates cannot hold nanoseconds, or years past 9999
        return [value or "" for value in column.cast(pyarrow.string()).to_pylist()]


class WrittenBatch(Written):
    """A run of rows that is kept as an Arrow batch, so that a Parquet output can keep the columns' types."""

    def __init__(self, batch: Any) -> None:
        self.batch = batch
        self.count = batch.num_rows

    def cells(self) -> list[list[str]]:
        return [list(row) for row in zip(*map(_cells_of, self.batch.schema, self.batch.columns))]

    def data_cells(self, rows: Sequence[int] | None = None) -> list[list[str]]:
        batch = self.batch
        if rows is not None and len(rows) < batch.num_rows / 4:
            return [cells for row in rows for cells in WrittenBatch(batch.slice(row, 1)).data_cells()]
        columns = (
            [LIST_CELL] * len(column) if holds_lists(field.type) else _cells_of(field, column)
            for field, column in zip(batch.schema, batch.columns)
        )
        cells = [list(row) for row in zip(*columns)]
        return cells if rows is None else [cells[row] for row in rows]

    def column_cells(self, column: int) -> list[str]:
        return [cell.strip() for cell in _cells_of(self.batch.schema[column], self.batch.column(column))]


class ArrowTable(OpenTable):
    """An open file of one of pyarrow's formats."""

    format_name: str

    @abstractmethod
    def open(self, source: Source, stack: ExitStack) -> tuple[Any, int | None]:
        """Open the file, and return its schema and, if it says so, its number of rows."""

    @abstractmethod
    def batches(self, size: int) -> Iterator[Any]:
        """Return the rows from the first on, in batches of at most this size."""

    def __init__(self, source: Source, wanted: Wanted, stack: ExitStack) -> None:
        super().__init__(wanted)
        self.arrow = import_extra("pyarrow", "tables", f"reading {self.format_name}")
        with self._reporting_damage():
            schema, self._count = self.open(source, stack)
            first = next((batch for batch in self.batches(SAMPLE_ROWS) if batch.num_rows), None)
            if first is None or not len(schema):
                raise NoRows("the table has no rows")
            self._index = PandasIndex(schema)
            schema = self._index.schema
            first = self._index.added_to(first, 0)
            sample = WrittenBatch(first).data_cells()
            lists = [column for column, kind in enumerate(schema.types) if holds_lists(kind)]
            vectors = [column for column in lists if holds_embeddings(first[column])]
            self._list_values = sum(max(list_lengths(first[column]), default=1024) for column in lists)
        self._numeric = {column for column, field in enumerate(schema) if _is_number(field.type)}
        descriptions = {
            column: description for column, description in enumerate(map(self._describe_type, schema)) if description
        }
        descriptions |= dict.fromkeys(self._index.columns, "is pandas' index")
        types = self.arrow.types
        dates = [place for place, kind in enumerate(schema.types) if types.is_date(kind) or types.is_timestamp(kind)]
        numeric = self._numeric - descriptions.keys()
        lone = vectors[0] if len(vectors) == 1 else None
        self.layout = arrange_typed(schema.names, sample, numeric, wanted, descriptions, (), (), dates, lists, lone)
        self.values = CellValues(self.layout)
        for column in self.layout.places():
            if description := self._describe_type(schema[column]):
                raise InputError(f"column {describe_columns([column], schema.names)} {description}")

    def _describe_type(self, field: Any) -> str | None:
        """Return a phrase that describes a column which could be mistaken for numbers or text, or else None."""
        if holds_lists(field.type):
            return None
        name = extension_of(field)[0]
        return f"has the type {printable(name)}, and so does not hold plain numbers" if name else None

    def _reporting_damage(self) -> AbstractContextManager[None]:
        what = f"the {self.format_name} file"
        return reporting_damage(what, self.arrow.ArrowException, OSError, ValueError, StopIteration)

    def read_all(self) -> Block:
        count = min(self._count or 0, self.request.limit or self._count or 0)
        require_memory(16.0 * count * self.layout.size, f"reading {count:,} points of dimension {self.layout.size}")
        return super().read_all()

    def blocks(self) -> Iterator[Block]:
        done = 0
        with self._reporting_damage():
            size = min(
                VALUES_AT_ONCE // len(self.layout.targets), _VALUES_OF_VECTORS_AT_ONCE // (self._list_values or 1)
            )
            for batch in (batch for batch in self.batches(1 + size) if batch.num_rows):
                batch = self._index.added_to(batch, done)
                values = np.column_stack([self._column_values(batch, column, done) for column in self.layout.places()])
                self.values.check_numbers(values, done + 1)
                self._remember_possible_totals(batch, done)
                done += len(values)
                last = WrittenBatch(batch.slice(max(len(values) - LAST_ROWS, 0))).data_cells()
                self._last_rows.extend(enumerate(last, done + 1 - len(last)))
                yield Block(values, [WrittenBatch(batch)] if self.keeps_cells else [])

    def _remember_possible_totals(self, batch: Any, done: int) -> None:
        """Call `remember_possible_total` for the table's first row, and for rows that have a word for a total."""
        places = set() if done else {0}
        if self.may_have_labels:
            for column in batch.columns:
                places.update(self._rows_with_total_words(column))
        for place in sorted(places):
            (cells,) = WrittenBatch(batch.slice(place, 1)).data_cells()
            self.remember_possible_total(done + place, done + place + 1, cells)

    def _rows_with_total_words(self, column: Any) -> list[int]:
        """Return the indices of the cells in an Arrow column that contain a word for a total."""
        types = self.arrow.types
        words = column.dictionary if types.is_dictionary(column.type) else column
        if not (types.is_string(words.type) or types.is_large_string(words.type)):
            return []
        text = words.buffers()[2]  # the bytes of all the cells, which can be searched at once
        if text is None or not has_a_stem(text.to_pybytes().decode(errors="replace")):
            return []
        labels = {word for word in words.unique().to_pylist() if word and may_hold_a_total(word)}
        if not labels:
            return []
        return [row for row, cell in enumerate(column.to_pylist()) if cell in labels]

    def _column_values(self, batch: Any, column: int, done: int) -> np.ndarray:
        """Return one column of a batch as float64. `done` is the number of rows before the batch."""
        cells = batch.column(column)
        reader = self.layout.readers.get(column)
        if isinstance(reader, Vectors) and holds_lists(cells.type):
            return reader.read_arrow(cells, lambda row: self.values.place(done + row + 1, column))
        if reader:
            items = _cells_of(batch.schema[column], cells)
            return self.values.column_values(items, column, lambda row: done + row + 1)
        # Decimals are read from their text, because Arrow's cast does not round them correctly.
        if column in self._numeric and not self.arrow.types.is_decimal(cells.type):
            return cells.to_numpy(zero_copy_only=False).astype(np.float64)
        return np.array(
            [
                self.values.value(cell if column in self._numeric else cell.strip(), row, column)
                for row, cell in enumerate(_cells_of(batch.schema[column], cells), done + 1)
            ]
        )
