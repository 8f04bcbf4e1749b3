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
from kmtest.files.tables.open_table import LAST_ROWS, VALUES_AT_ONCE, Block, OpenTable, Wanted, Written
from kmtest.files.tables.sample_rows import SAMPLE_ROWS
from kmtest.runtime.memory import require_memory


def _cells_of(column: Any) -> list[str]:
    import pyarrow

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
        return [list(row) for row in zip(*map(_cells_of, self.batch.columns))]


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
            sample, pandas = WrittenBatch(first).cells(), schema.pandas_metadata
        index = pandas.get("index_columns") if isinstance(pandas, dict) else None
        index = index if isinstance(index, list) else []
        self._numeric = {column for column, field in enumerate(schema) if self._is_number(field.type)}
        row_labels = {
            column for column, name in enumerate(schema.names) if name in index or name.startswith("__index_level_")
        }
        sample = [[("x" if column in row_labels else cell) for column, cell in enumerate(row)] for row in sample]
        self.layout = arrange_typed(schema.names, sample, self._numeric - row_labels, wanted)
        self.values = CellValues(self.layout)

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
                values = np.column_stack([self._column(batch, column, done) for column in self.layout.places()])
                self.values.check_numbers(values, done + 1)
                done += len(values)
                last = WrittenBatch(batch.slice(max(len(values) - LAST_ROWS, 0))).cells()
                self._last_rows.extend(enumerate(last, done + 1 - len(last)))
                yield Block(values, [WrittenBatch(batch)] * self.keeps_cells)

    def _column(self, batch: Any, column: int, done: int) -> np.ndarray:
        cells = batch.column(column)
        if column in self._numeric and not self._arrow.types.is_decimal(cells.type):  # whose cast does not round truly
            return cells.to_numpy(zero_copy_only=False).astype(np.float64)
        return np.array(
            [
                self.values.value(cell if column in self._numeric else cell.strip(), row, column)
                for row, cell in enumerate(_cells_of(cells), done + 1)
            ]
        )
