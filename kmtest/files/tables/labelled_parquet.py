"""Labelled rows as Parquet. A Parquet input keeps its types. Other columns are numbers if all their cells are."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import numpy as np
import pyarrow
import pyarrow.parquet

from kmtest.files.tables.cell_syntax import is_missing_mark
from kmtest.files.tables.labelled import LabelledRows
from kmtest.files.tables.layout import Layout
from kmtest.files.tables.open_table import VALUES_AT_ONCE, Written
from kmtest.files.tables.parquet import WrittenBatch
from kmtest.files.tables.written_numbers import WrittenNumbers, would_merge

_ROW_GROUP_BYTES = 2**25
_NOTHING, _WHOLE, _FRACTIONS, _TEXT = range(4)  # each holds the one before


class ParquetRows(LabelledRows):
    """A column's type is known only at the end, so the rows wait on disk, as text and as numbers."""

    def __init__(self, file: Any, suffix: str, layout: Layout, stack: ExitStack) -> None:
        super().__init__(file, suffix, layout, stack)
        self._spool = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        self._waiting: Any = None
        self._stretches: list[tuple[int, Any]] = []  # where each begins, and its schema: files may differ in types
        self._rows: list[tuple[list[str], int, float]] = []
        self._holds: list[int] | None = None
        self._numbers = WrittenNumbers()
        self._missing_marks: dict[int, set[str]] = {}  # of the unused columns; two of them must not both become null
        self._input_schema: Any = None
        seen: set[str] = set()
        for place, name in enumerate(self.names):  # readers of Parquet need names that differ
            self.names[place] = name = f"{name} ({place + 1})" if name in seen else name or f"column {place + 1}"
            seen.add(name)

    def go_on_with(self, layout: Layout, name: str) -> None:
        if self._rows and layout is not self.layout:
            self._spool_rows()
        super().go_on_with(layout, name)

    def add_run(self, run: Written, labels: np.ndarray, distances: np.ndarray) -> None:
        if isinstance(run, WrittenBatch):
            self._input_schema = self._input_schema or run.batch.schema
            self._wait(run.batch.columns, labels, distances)
            return
        self._rows += self.rows_of(run, labels, distances)
        if len(self._rows) * self.width > VALUES_AT_ONCE:
            self._spool_rows()

    def _spool_rows(self) -> None:
        (rows, labels, distances), self._rows = zip(*self._rows), []
        self._holds, texts, values = self._holds or [_NOTHING] * self.width, [], []
        for column, cells in enumerate(zip(*rows)):
            numbers: list[float | None] = [None] * len(cells)
            if self._holds[column] < _TEXT:
                numbers = self._numbers.numbers_in(cells, column, self.layout)
                self._holds[column] = max(self._holds[column], _what_they_hold(cells, numbers))
            if self._holds[column] < _TEXT and self.layout.targets[column] < 0:
                marks = self._missing_marks.setdefault(column, set())
                marks.update(cell.strip() for cell, number in zip(cells, numbers) if number is None)
                if len(marks) > 1:
                    self._holds[column] = _TEXT
            texts.append(pyarrow.array([cell or None for cell in cells], pyarrow.string()))
            values.append(pyarrow.array(numbers, pyarrow.float64()))
        self._wait(texts + values, np.array(labels, np.int32), np.array(distances))

    def _wait(self, columns: list[Any], labels: np.ndarray, distances: np.ndarray) -> None:
        columns = [*columns, *(pyarrow.array(values, mask=labels < 0) for values in (labels, distances))]
        batch = pyarrow.record_batch(columns, [str(place) for place in range(len(columns))])
        if not self._stretches or self._stretches[-1][1] != batch.schema:
            if self._waiting:
                self._waiting.close()
            self._stretches.append((self._spool.tell(), batch.schema))
            self._waiting = pyarrow.ipc.new_stream(self._spool, batch.schema)
        self._waiting.write_batch(batch)

    def _typed(self, batch: Any) -> Any:
        columns = batch.columns
        if self._holds and len(columns) > len(self.names):
            as_numbers = {_WHOLE: pyarrow.int64(), _FRACTIONS: pyarrow.float64()}
            theirs = [
                columns[self.width + place].cast(as_numbers[holds]) if holds in as_numbers else columns[place]
                for place, holds in enumerate(self._holds)
            ]
            columns = theirs + columns[-2:]
        return pyarrow.record_batch(columns, self.names)

    def _spooled_at(self, start: int) -> Iterator[Any]:
        self._spool.seek(start)
        return iter(pyarrow.ipc.open_stream(self._spool))

    def _batches_at(self, start: int) -> Iterator[Any]:
        return map(self._typed, self._spooled_at(start))

    def _cells_and_numbers(self, column: int) -> Iterator[tuple[str, float | None]]:
        for start, schema in self._stretches:
            for batch in self._spooled_at(start) if len(schema) > len(self.names) else ():
                yield from zip(batch[column].to_pylist(), batch[self.width + column].to_pylist())

    def _schema_for(self, types: list[Any]) -> Any:
        """It keeps what a Parquet input says of its columns, such as pandas' index, if their types have stayed."""
        schema, given = pyarrow.schema(zip(self.names, types)), self._input_schema
        if given is None or given.names != self.names[: self.width] or given.types != types[: self.width]:
            return schema
        return pyarrow.schema(
            [*(field.with_nullable(True) for field in given), *list(schema)[self.width :]], given.metadata
        )

    def _row_groups(self) -> Iterator[Any]:
        firsts = (next(self._batches_at(start)).schema for start, _ in self._stretches)
        types = [_common_type([field.type for field in fields]) for fields in zip(*firsts)]
        schema, group, size = self._schema_for(types), [], 0
        for batch in (batch for start, _ in self._stretches for batch in self._batches_at(start)):
            columns = [
                each if each.type == kind else each.cast(kind, safe=False) for each, kind in zip(batch.columns, types)
            ]
            group.append(pyarrow.record_batch(columns, schema=schema))
            if (size := size + group[-1].nbytes) > _ROW_GROUP_BYTES:
                yield pyarrow.Table.from_batches(group)
                group, size = [], 0
        yield from [pyarrow.Table.from_batches(group)] if group else []

    def finish(self) -> None:
        if self._rows:
            self._spool_rows()
        self._waiting.close()
        for column in self._numbers.columns_to_check:
            if self._holds and self._holds[column] < _TEXT and would_merge(self._cells_and_numbers(column)):
                self._holds[column] = _TEXT
        with ExitStack() as stack:
            writer = None
            try:
                for group in self._row_groups():
                    writer = writer or stack.enter_context(pyarrow.parquet.ParquetWriter(self.file, group.schema))
                    writer.write_table(group)
            except (pyarrow.ArrowNotImplementedError, pyarrow.ArrowInvalid) as error:
                raise OSError(f"the columns' types do not fit one Parquet file ({error}); name it .csv") from None


def _common_type(types: list[Any]) -> Any:
    try:
        schemas = [pyarrow.schema([("", kind)]) for kind in types]
        return pyarrow.unify_schemas(schemas, promote_options="permissive")[0].type
    except (pyarrow.ArrowTypeError, pyarrow.ArrowInvalid):
        return pyarrow.string()


def _what_they_hold(cells: tuple[str, ...], numbers: list[float | None]) -> int:
    if any(number is None and not is_missing_mark(cell.strip()) for cell, number in zip(cells, numbers)):
        return _TEXT
    filled = [cell for cell, number in zip(cells, numbers) if number is not None]
    return _NOTHING if not filled else _WHOLE if all(cell.strip(" -").isdecimal() for cell in filled) else _FRACTIONS
