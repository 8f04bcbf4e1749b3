"""Labelled rows as an Excel workbook, through XlsxWriter. Every cell is given its type, so none becomes a formula."""

from __future__ import annotations

import datetime
import pickle
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xlsxwriter

from kmtest.files.tables.cell_syntax import Moment
from kmtest.files.tables.labelled import LabelledRows
from kmtest.files.tables.layout import Layout
from kmtest.files.tables.open_table import VALUES_AT_ONCE, Written
from kmtest.files.tables.written_numbers import WrittenNumbers, would_merge

MOST_ROWS, _MOST_COLUMNS, _LONGEST_TEXT = 1_048_576, 16_384, 32_767
_FORMATS = {datetime.date: "yyyy-mm-dd", datetime.datetime: "yyyy-mm-dd hh:mm:ss", datetime.time: "hh:mm:ss"}
_FIRST_SOUND_YEAR = 1901  # Excel has no earlier dates, or miscounts them


def _too_much(what: str) -> OSError:
    return OSError(f"a workbook holds no more than {what}; name it .csv or .parquet")


class _AllDigits(float):
    """XlsxWriter formats a number with 16 digits, and some floats need 17."""

    def __format__(self, _: str) -> str:
        return repr(float(self)).removesuffix(".0").upper()


class _Rows(NamedTuple):
    cells: list[tuple[str, ...]]  # by column, like the next
    numbers: list[list[float | None]]
    labels: tuple[int, ...]
    distances: tuple[float, ...]


class WorkbookRows(LabelledRows):
    """Only the whole of a column shows whether its cells may become numbers, so the rows wait on disk."""

    def __init__(self, file: Any, suffix: str, layout: Layout, stack: ExitStack) -> None:
        super().__init__(file, suffix, layout, stack)
        if len(self.names) > _MOST_COLUMNS:
            raise _too_much(f"{_MOST_COLUMNS:,} columns")
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="kmtest-"))
        self._path, self._row = Path(folder, "table.xlsx"), 0
        self._spool = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        self._rows: list[tuple[list[str], int, float]] = []
        self._count, self._numbers = 0, WrittenNumbers()
        self._book = xlsxwriter.Workbook(self._path, {"constant_memory": True, "tmpdir": folder, "use_zip64": True})
        self._sheet = self._book.add_worksheet("clusters")
        stack.callback(self._abandon)
        self._formats = {kind: self._book.add_format({"num_format": form}) for kind, form in _FORMATS.items()}
        self._sheet.freeze_panes(1, 0)
        self._sheet.set_column(0, len(self.names) - 1, max(12, min(2 + max(map(len, self.names)), 20)))
        bold = self._book.add_format({"bold": True})
        for column, name in enumerate(self.names):
            self._write_text(column, name, bold)

    def _abandon(self) -> None:
        with suppress(OSError, AttributeError):
            self._sheet.row_data_fh.close()

    def _write_text(self, column: int, text: str, *form: Any) -> None:
        if len(text) > _LONGEST_TEXT:
            raise _too_much(f"{_LONGEST_TEXT:,} characters in a cell, and row {self._row + 1} has more")
        if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would take it for its own markup
            self._sheet.write_rich_string(self._row, column, text[0], text[1], text[2:], *form)
        elif text:
            self._sheet.write_string(self._row, column, text, *form)

    def go_on_with(self, layout: Layout, name: str) -> None:
        if layout is not self.layout:
            self._spool_rows()
        super().go_on_with(layout, name)

    def add(self, written: list[Written], labels: np.ndarray, distances: np.ndarray) -> None:
        if self._count + len(labels) >= MOST_ROWS:
            raise _too_much(f"{MOST_ROWS:,} rows")
        super().add(written, labels, distances)

    def add_run(self, run: Written, labels: np.ndarray, distances: np.ndarray) -> None:
        self._rows += self.rows_of(run, labels, distances)
        if len(self._rows) * self.width > VALUES_AT_ONCE:
            self._spool_rows()

    def _spool_rows(self) -> None:
        if not self._rows:
            return
        self._count += len(self._rows)
        if self._count >= MOST_ROWS:
            raise _too_much(f"{MOST_ROWS:,} rows")
        rows, labels, distances = zip(*self._rows)
        self._rows = []
        columns = list(zip(*rows))
        numbers = [self._numbers.numbers_in(cells, column, self.layout) for column, cells in enumerate(columns)]
        pickle.dump(_Rows(columns, numbers, labels, distances), self._spool)

    def _spooled(self) -> Iterator[_Rows]:
        self._spool.seek(0)
        while self._spool.peek(1):
            yield pickle.load(self._spool)

    def _stays_text(self, column: int) -> bool:
        return would_merge(pair for rows in self._spooled() for pair in zip(rows.cells[column], rows.numbers[column]))

    def _write_rows(self, rows: _Rows, text_columns: set[int]) -> None:
        sheet = self._sheet
        for cells, numbers, label, distance in zip(zip(*rows.cells), zip(*rows.numbers), rows.labels, rows.distances):
            self._row += 1
            for column, (cell, number) in enumerate(zip(cells, numbers)):
                if number is not None and column not in text_columns:
                    sheet.write_number(self._row, column, _AllDigits(number))
                elif isinstance(cell, Moment) and (form := self._format_of(cell.value)):
                    sheet.write_datetime(self._row, column, cell.value, form)
                else:
                    self._write_text(column, cell)
            if label >= 0:
                sheet.write_number(self._row, self.width, label)
                sheet.write_number(self._row, self.width + 1, _AllDigits(distance))

    def _format_of(self, moment: Any) -> Any:
        if getattr(moment, "microsecond", 0) % 1000 or getattr(moment, "nanosecond", 0):  # Excel keeps milliseconds
            return None
        if getattr(moment, "tzinfo", None) or getattr(moment, "year", _FIRST_SOUND_YEAR) < _FIRST_SOUND_YEAR:
            return None
        return self._formats.get(datetime.datetime if isinstance(moment, datetime.datetime) else type(moment))

    def finish(self) -> None:
        self._spool_rows()
        text_columns = set(filter(self._stays_text, self._numbers.columns_to_check))
        for rows in self._spooled():
            self._write_rows(rows, text_columns)
        self._sheet.autofilter(0, 0, self._row, len(self.names) - 1)
        try:
            self._book.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            raise error.args[0] from None
        with open(self._path, "rb") as whole:
            shutil.copyfileobj(whole, self.file)
