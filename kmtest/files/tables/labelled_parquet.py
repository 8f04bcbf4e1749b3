"""Writes labelled rows as Parquet.

The columns of a Parquet input keep their types. A column of any other input becomes numbers if all its cells are
numbers or missing values, and otherwise text.
"""

from __future__ import annotations

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np
import pyarrow
import pyarrow.parquet

from kmtest.files.tables.arrow_table import WrittenBatch
from kmtest.files.tables.cell_syntax import is_missing_mark
from kmtest.files.tables.labelled import Answers, LabelledRows
from kmtest.files.tables.layout import Layout
from kmtest.files.tables.open_table import VALUES_AT_ONCE, Written
from kmtest.files.tables.written_numbers import WrittenNumbers, would_merge

_ROW_GROUP_BYTES = 2**25  # about how large each row group of the output is
_NOTHING, _WHOLE, _FRACTIONS, _TEXT = range(4)  # what a column holds; each kind can also represent the earlier ones


class ParquetRows(LabelledRows):
    """Writes labelled rows as Parquet.

    A column's type is known only after the last row. Until then the rows wait in a temporary file (the spool), both as
    text and as numbers.
    """

    def __init__(self, file: Any, suffix: str, layout: Layout, stack: ExitStack, more: Sequence[str]) -> None:
        super().__init__(file, suffix, layout, stack, more)
        self._spool = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        self._spool_writer: Any = None
        # Input files may differ in their types, so the spool has one Arrow stream for each stretch of equal types.
        self._stretches: list[tuple[int, Any]] = []  # the position at which each begins, and its schema
        self._rows: list[tuple[list[str], tuple[Any, ...]]] = []  # the rows that are not in the spool yet
        self._holds: list[int] | None = None  # for each column: _NOTHING, _WHOLE, _FRACTIONS or _TEXT
        self._numbers = WrittenNumbers()
        # The marks for missing values in each unused column. Two different marks must not both become null.
        self._missing_marks: dict[int, set[str]] = {}
        self._input_schema: Any = None
        taken: set[str] = set()
        for place, name in enumerate(self.names):  # readers of Parquet need names that differ
            if name in taken:
                name = f"{name} ({place + 1})"
            elif not name:
                name = f"column {place + 1}"
            self.names[place] = name
            taken.add(name)

    def continue_with_file(self, layout: Layout, name: str) -> None:
        if self._rows and layout is not self.layout:
            self._spool_rows()
        super().continue_with_file(layout, name)

    def add_run(self, run: Written, answers: Answers) -> None:
        self._answer_types = [column.dtype for column in answers]
        if isinstance(run, WrittenBatch):
            self._input_schema = self._input_schema or run.batch.schema
            self._spool_columns(run.batch.columns, answers)
            return
        self._rows += self.rows_of(run, answers)
        if len(self._rows) * self.width > VALUES_AT_ONCE:
            self._spool_rows()

    def _spool_rows(self) -> None:
        """Move the rows in memory to the spool, and update what each column is known to hold."""
        rows, answers = zip(*self._rows)
        self._rows = []
        self._holds = self._holds or [_NOTHING] * self.width
        texts, values = [], []
        for column, cells in enumerate(zip(*rows)):
            numbers: list[float | None] = [None] * len(cells)
            if self._holds[column] < _TEXT:
                numbers = self._numbers.numbers_in(cells, column, self.layout)
                self._holds[column] = max(self._holds[column], _narrowest_kind(cells, numbers))
            if self._holds[column] < _TEXT and not self.layout.holds_numbers(column):
                marks = self._missing_marks.setdefault(column, set())
                marks.update(cell.strip() for cell, number in zip(cells, numbers) if number is None)
                if len(marks) > 1:
                    self._holds[column] = _TEXT
            texts.append(pyarrow.array([cell or None for cell in cells], pyarrow.string()))
            values.append(pyarrow.array(numbers, pyarrow.float64()))
        columns = [np.array(column, kind) for column, kind in zip(zip(*answers), self._answer_types)]
        self._spool_columns(texts + values, columns)

    def _spool_columns(self, columns: list[Any], answers: Answers) -> None:
        """Write columns to the spool, followed by those of the answer, which are null where there is no distance."""
        columns = [*columns, *(pyarrow.array(values, mask=np.isnan(answers[1])) for values in answers)]
        batch = pyarrow.record_batch(columns, [str(place) for place in range(len(columns))])
        if not self._stretches or self._stretches[-1][1] != batch.schema:
            if self._spool_writer:
                self._spool_writer.close()
            self._stretches.append((self._spool.tell(), batch.schema))
            self._spool_writer = pyarrow.ipc.new_stream(self._spool, batch.schema)
        self._spool_writer.write_batch(batch)

    def _choose_column_versions(self, batch: Any) -> Any:
        """Return a batch from the spool with only one version of each column: its numbers, or else its text."""
        columns = batch.columns
        if self._holds and len(columns) > len(self.names):
            as_numbers = {_WHOLE: pyarrow.int64(), _FRACTIONS: pyarrow.float64()}
            input_columns = [
                columns[self.width + place].cast(as_numbers[holds]) if holds in as_numbers else columns[place]
                for place, holds in enumerate(self._holds)
            ]
            columns = input_columns + columns[2 * self.width :]
        return pyarrow.record_batch(columns, self.names)

    def _read_spool_at(self, start: int) -> Iterator[Any]:
        """Return the batches of the stretch that begins at `start`, as they are stored."""
        self._spool.seek(start)
        return iter(pyarrow.ipc.open_stream(self._spool))

    def _batches_at(self, start: int) -> Iterator[Any]:
        """Return the batches of the stretch that begins at `start`, with their columns' final contents."""
        return map(self._choose_column_versions, self._read_spool_at(start))

    def _cells_and_numbers(self, column: int) -> Iterator[tuple[str, float | None]]:
        """Yield the text and the number of each spooled cell of a column."""
        for start, schema in self._stretches:
            if len(schema) > len(self.names):  # otherwise the stretch is from a Parquet file, and has only one version
                for batch in self._read_spool_at(start):
                    yield from zip(batch[column].to_pylist(), batch[self.width + column].to_pylist())

    def _schema_for(self, types: list[Any]) -> Any:
        """Return the output's schema.

        It keeps a Parquet input's metadata, such as pandas' index, if the names and types of its columns are unchanged.
        """
        schema = pyarrow.schema(zip(self.names, types))
        given = self._input_schema
        if given is None or given.names != self.names[: self.width] or given.types != types[: self.width]:
            return schema
        return pyarrow.schema(
            [*(field.with_nullable(True) for field in given), *list(schema)[self.width :]], given.metadata
        )

    def _row_groups(self) -> Iterator[Any]:
        """Yield the spooled rows as Arrow tables of one common schema, one for each row group."""
        firsts = (next(self._batches_at(start)).schema for start, _ in self._stretches)
        types = [_common_type([field.type for field in fields]) for fields in zip(*firsts)]
        schema = self._schema_for(types)
        group = []
        size = 0
        for batch in (batch for start, _ in self._stretches for batch in self._batches_at(start)):
            columns = [
                each if each.type == kind else each.cast(kind, safe=False) for each, kind in zip(batch.columns, types)
            ]
            group.append(pyarrow.record_batch(columns, schema=schema))
            size += group[-1].nbytes
            if size > _ROW_GROUP_BYTES:
                yield pyarrow.Table.from_batches(group)
                group = []
                size = 0
        if group:
            yield pyarrow.Table.from_batches(group)

    def finish(self) -> None:
        if self._rows:
            self._spool_rows()
        self._spool_writer.close()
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
    """Return an Arrow type that can hold all of these types. Text is the fallback."""
    try:
        schemas = [pyarrow.schema([("", kind)]) for kind in types]
        return pyarrow.unify_schemas(schemas, promote_options="permissive")[0].type
    except (pyarrow.ArrowTypeError, pyarrow.ArrowInvalid):
        return pyarrow.string()


def _narrowest_kind(cells: tuple[str, ...], numbers: list[float | None]) -> int:
    """Return the narrowest of _NOTHING, _WHOLE, _FRACTIONS and _TEXT that can hold these cells."""
    if any(number is None and not is_missing_mark(cell.strip()) for cell, number in zip(cells, numbers)):
        return _TEXT
    filled = [cell for cell, number in zip(cells, numbers) if number is not None]
    if not filled:
        return _NOTHING
    return _WHOLE if all(cell.strip(" -").isdecimal() for cell in filled) else _FRACTIONS
