"""Reads Parquet files with pyarrow, a batch of rows at a time."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from kmtest.errors import InputError, import_extra, printable
from kmtest.files.source import Source, seekable
from kmtest.files.tables.cell_grid import arrange_typed
from kmtest.files.tables.cell_syntax import cell_of
from kmtest.files.tables.cell_values import CellValues
from kmtest.files.tables.column_choice import describe_columns
from kmtest.files.tables.open_table import LAST_ROWS, VALUES_AT_ONCE, Block, OpenTable, Wanted, Written
from kmtest.files.tables.pandas_metadata import PandasIndex, extension_of, period_texts
from kmtest.files.tables.sample_rows import SAMPLE_ROWS
from kmtest.files.tables.total_labels import has_a_stem, may_hold_a_total
from kmtest.runtime.memory import require_memory

_VECTORS = "holds a list of numbers in each row; to cluster such vectors, save them as .npy, or in a column each"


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


class Parquet(OpenTable):
    """An open Parquet file."""

    def __init__(self, source: Source, wanted: Wanted, stack: ExitStack) -> None:
        super().__init__(wanted)
        parquet = import_extra("pyarrow.parquet", "tables", "reading Parquet")
        self._arrow = import_extra("pyarrow", "tables", "reading Parquet")
        with self._reporting_damage():
            self._file = parquet.ParquetFile(stack.enter_context(seekable(source)), buffer_size=2**20, pre_buffer=False)
            schema = self._file.schema_arrow
            self._count = self._file.metadata.num_rows
            if not self._count or not len(schema):
                raise InputError("the table has no rows")
            first = next(self._file.iter_batches(SAMPLE_ROWS, use_threads=False))
            self._index = PandasIndex(schema)
            schema = self._index.schema
            sample = WrittenBatch(self._index.added_to(first, 0)).cells()
        self._numeric = {column for column, field in enumerate(schema) if self._is_number(field.type)}
        descriptions = {
            column: description for column, description in enumerate(map(self._describe_type, schema)) if description
        }
        descriptions |= dict.fromkeys(self._index.columns, "is pandas' index")
        types = self._arrow.types
        dates = [place for place, kind in enumerate(schema.types) if types.is_date(kind) or types.is_timestamp(kind)]
        numeric = self._numeric - descriptions.keys()
        self.layout = arrange_typed(schema.names, sample, numeric, wanted, descriptions, dates=dates)
        self.values = CellValues(self.layout)
        for column in self.layout.places():
            if description := self._describe_type(schema[column]):
                raise InputError(f"column {describe_columns([column], schema.names)} {description}")

    def _describe_type(self, field: Any) -> str | None:
        """Return a phrase that describes a column which could be mistaken for numbers or text, or else None."""
        kind = getattr(field.type, "storage_type", field.type)
        is_list = self._arrow.types.is_nested(kind) and hasattr(kind, "value_type")
        if is_list and self._is_number(kind.value_type):
            return _VECTORS
        name = extension_of(field)[0]
        return f"has the type {printable(name)}, and so does not hold plain numbers" if name else None

    def _is_number(self, kind: Any) -> bool:
        types = self._arrow.types
        return types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind)

    @contextmanager
    def _reporting_damage(self) -> Iterator[None]:
        """Turn pyarrow's errors inside the `with` block into an InputError which says that the file is damaged."""
        try:
            yield
        except (InputError, MemoryError):
            raise
        except (self._arrow.ArrowException, OSError, ValueError, StopIteration) as error:
            raise InputError(f"the Parquet file is damaged or cut short ({printable(str(error), 100)})") from None

    def read_all(self) -> Block:
        count = min(self._count, self.request.limit or self._count)
        require_memory(16.0 * count * self.layout.size, f"reading {count:,} points of dimension {self.layout.size}")
        return super().read_all()

    def blocks(self) -> Iterator[Block]:
        done = 0
        with self._reporting_damage():
            for batch in self._file.iter_batches(1 + VALUES_AT_ONCE // len(self.layout.targets), use_threads=False):
                batch = self._index.added_to(batch, done)
                values = np.column_stack([self._column_values(batch, column, done) for column in self.layout.places()])
                self.values.check_numbers(values, done + 1)
                self._remember_possible_totals(batch, done)
                done += len(values)
                last = WrittenBatch(batch.slice(max(len(values) - LAST_ROWS, 0))).cells()
                self._last_rows.extend(enumerate(last, done + 1 - len(last)))
                yield Block(values, [WrittenBatch(batch)] if self.keeps_cells else [])

    def _remember_possible_totals(self, batch: Any, done: int) -> None:
        """Call `remember_possible_total` for the table's first row, and for rows that have a word for a total."""
        places = set() if done else {0}
        if self.may_have_labels:
            for column in batch.columns:
                places.update(self._rows_with_total_words(column))
        for place in sorted(places):
            (cells,) = WrittenBatch(batch.slice(place, 1)).cells()
            self.remember_possible_total(done + place, done + place + 1, cells)

    def _rows_with_total_words(self, column: Any) -> list[int]:
        """Return the indices of the cells in an Arrow column that contain a word for a total."""
        types = self._arrow.types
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
        if column in self.layout.readers:
            items = _cells_of(batch.schema[column], cells)
            return self.values.column_values(items, column, lambda row: done + row + 1)
        # Decimals are read from their text, because Arrow's cast does not round them correctly.
        if column in self._numeric and not self._arrow.types.is_decimal(cells.type):
            return cells.to_numpy(zero_copy_only=False).astype(np.float64)
        return np.array(
            [
                self.values.value(cell if column in self._numeric else cell.strip(), row, column)
                for row, cell in enumerate(_cells_of(batch.schema[column], cells), done + 1)
            ]
        )
