"""Parquet files, through pyarrow, a batch of rows at a time."""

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
from kmtest.files.tables.column_choice import describe
from kmtest.files.tables.open_table import LAST_ROWS, VALUES_AT_ONCE, Block, OpenTable, Wanted, Written
from kmtest.files.tables.pandas_metadata import PandasIndex, extension_of, period_texts
from kmtest.files.tables.sample_rows import SAMPLE_ROWS
from kmtest.files.tables.total_labels import has_a_stem, may_hold_a_total
from kmtest.runtime.memory import require_memory

_VECTORS = "holds a list of numbers in each row; to cluster such vectors, save them as .npy, or in a column each"


def _cells_of(field: Any, column: Any) -> list[str]:
    import pyarrow

    if (periods := period_texts(field, column)) is not None:
        return periods
    if pyarrow.types.is_float32(column.type):  # 0.1, and not the digits of its float64
        return [cell_of(value) for value in column.to_numpy(zero_copy_only=False)]
    try:
        return [cell_of(value) for value in column.to_pylist()]
    except (ValueError, OverflowError):  # nanoseconds, or a year, that Python's dates cannot hold
        return [value or "" for value in column.cast(pyarrow.string()).to_pylist()]


class WrittenBatch(Written):
    def __init__(self, batch: Any) -> None:
        self.batch, self.count = batch, batch.num_rows

    def cells(self) -> list[list[str]]:
        return [list(row) for row in zip(*map(_cells_of, self.batch.schema, self.batch.columns))]


class Parquet(OpenTable):
    def __init__(self, source: Source, wanted: Wanted, stack: ExitStack) -> None:
        super().__init__(wanted)
        parquet, self._arrow = (
            import_extra(name, "tables", "reading Parquet") for name in ("pyarrow.parquet", "pyarrow")
        )
        with self._explained():
            self._file = parquet.ParquetFile(stack.enter_context(seekable(source)), buffer_size=2**20, pre_buffer=False)
            schema, self._count = self._file.schema_arrow, self._file.metadata.num_rows
            if not self._count or not len(schema):
                raise InputError("the table has no rows")
            first = next(self._file.iter_batches(SAMPLE_ROWS, use_threads=False))
            self._index = PandasIndex(schema)
            schema, sample = self._index.schema, WrittenBatch(self._index.added_to(first, 0)).cells()
        self._numeric = {column for column, field in enumerate(schema) if self._is_number(field.type)}
        natures = {column: nature for column, field in enumerate(schema) if (nature := self._nature_of(field))}
        natures |= dict.fromkeys(self._index.columns, "is pandas' index")
        self.layout = arrange_typed(schema.names, sample, self._numeric - natures.keys(), wanted, natures)
        self.values = CellValues(self.layout)
        for column in self.layout.places():
            if nature := self._nature_of(schema[column]):
                raise InputError(f"column {describe([column], schema.names)} {nature}")

    def _nature_of(self, field: Any) -> str | None:
        """What a column holds, if that is neither numbers nor text but could be taken for one of them."""
        kind = getattr(field.type, "storage_type", field.type)
        is_list = self._arrow.types.is_nested(kind) and hasattr(kind, "value_type")
        if is_list and self._is_number(kind.value_type):
            return _VECTORS
        name = extension_of(field)[0]
        return f"has the type {printable(name)}, and so no plain numbers" if name else None

    def _is_number(self, kind: Any) -> bool:
        types = self._arrow.types
        return types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (InputError, MemoryError):
            raise
        except (self._arrow.ArrowException, OSError, ValueError, StopIteration) as error:
            raise InputError(f"the Parquet file is damaged or cut short ({printable(str(error), 100)})") from None

    def whole(self) -> Block:
        count = min(self._count, self.request.limit or self._count)
        require_memory(16.0 * count * self.layout.size, f"reading {count:,} points of dimension {self.layout.size}")
        return super().whole()

    def blocks(self) -> Iterator[Block]:
        done = 0
        with self._explained():
            for batch in self._file.iter_batches(1 + VALUES_AT_ONCE // len(self.layout.targets), use_threads=False):
                batch = self._index.added_to(batch, done)
                values = np.column_stack([self._column(batch, column, done) for column in self.layout.places()])
                self.values.check_numbers(values, done + 1)
                self._notice_totals(batch, done)
                done += len(values)
                last = WrittenBatch(batch.slice(max(len(values) - LAST_ROWS, 0))).cells()
                self._last_rows.extend(enumerate(last, done + 1 - len(last)))
                yield Block(values, [WrittenBatch(batch)] * self.keeps_cells)

    def _notice_totals(self, batch: Any, done: int) -> None:
        types, places = self._arrow.types, set() if done else {0}
        for column in batch.columns if self.may_have_labels else ():
            words = column.dictionary if types.is_dictionary(column.type) else column
            if types.is_string(words.type) or types.is_large_string(words.type):
                text = words.buffers()[2]
                if text is not None and has_a_stem(text.to_pybytes().decode(errors="replace")):
                    labels = {word for word in words.unique().to_pylist() if word and may_hold_a_total(word)}
                    if labels:
                        places.update(row for row, cell in enumerate(column.to_pylist()) if cell in labels)
        for place in sorted(places):
            (cells,) = WrittenBatch(batch.slice(place, 1)).cells()
            self.notice(done + place, done + place + 1, cells)

    def _column(self, batch: Any, column: int, done: int) -> np.ndarray:
        cells = batch.column(column)
        if column in self._numeric and not self._arrow.types.is_decimal(cells.type):  # whose cast does not round truly
            return cells.to_numpy(zero_copy_only=False).astype(np.float64)
        return np.array(
            [
                self.values.value(cell if column in self._numeric else cell.strip(), row, column)
                for row, cell in enumerate(_cells_of(batch.schema[column], cells), done + 1)
            ]
        )
