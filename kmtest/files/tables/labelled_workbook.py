"""Writes labelled rows as an Excel workbook, with XlsxWriter. Every cell gets a type, so none becomes a formula."""

from __future__ import annotations

import datetime
import pickle
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xlsxwriter

from kmtest.files.tables.cell_syntax import Moment
from kmtest.files.tables.labelled import Answers, LabelledRows
from kmtest.files.tables.layout import Layout
from kmtest.files.tables.open_table import VALUES_AT_ONCE, Written
from kmtest.files.tables.written_numbers import WrittenNumbers, would_merge

# Excel's limits.
MOST_ROWS = 1_048_576
_MOST_COLUMNS = 16_384
_LONGEST_TEXT = 32_767
_FORMATS = {datetime.date: "yyyy-mm-dd", datetime.datetime: "yyyy-mm-dd hh:mm:ss", datetime.time: "hh:mm:ss"}
_FIRST_SOUND_YEAR = 1901  # Excel has no earlier dates, or miscounts them


def _limit_error(what: str) -> OSError:
    """Return the error for a table that exceeds one of Excel's limits."""
    return OSError(f"a workbook holds no more than {what}; name it .csv or .parquet")


class _AllDigits(float):
    """A float that is formatted with all its digits. XlsxWriter asks for 16 digits, but some floats need 17."""

    def __format__(self, _: str) -> str:
        return repr(float(self)).removesuffix(".0").upper()


class _SpooledRows(NamedTuple):
    """Some rows in the spool. The cells and the numbers are stored column by column."""

    cells: list[tuple[str, ...]]
    numbers: list[list[float | None]]
    answers: tuple[tuple[Any, ...], ...]


class WorkbookRows(LabelledRows):
    """Writes labelled rows as a workbook.

    Only a whole column shows whether its cells may become numbers, so the rows wait in a temporary file (the spool).
    """

    def __init__(self, file: Any, suffix: str, layout: Layout, stack: ExitStack, more: Sequence[str]) -> None:
        super().__init__(file, suffix, layout, stack, more)
        if len(self.names) > _MOST_COLUMNS:
            raise _limit_error(f"{_MOST_COLUMNS:,} columns")
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="kmtest-"))
        self._path = Path(folder, "table.xlsx")
        self._row = 0  # the sheet's row that is being written; row 0 is the header
        self._spool = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        self._rows: list[tuple[list[str], tuple[Any, ...]]] = []  # the rows that are not in the spool yet
        self._count = 0  # how many rows are in the spool
        self._numbers = WrittenNumbers()
        self._book = xlsxwriter.Workbook(self._path, {"constant_memory": True, "tmpdir": folder, "use_zip64": True})
        self._sheet = self._book.add_worksheet("clusters")
        stack.callback(self._close_temporary_file)
        self._formats = {kind: self._book.add_format({"num_format": form}) for kind, form in _FORMATS.items()}
        self._sheet.freeze_panes(1, 0)
        self._sheet.set_column(0, len(self.names) - 1, max(12, min(2 + max(map(len, self.names)), 20)))
        self._bold = self._book.add_format({"bold": True})
        self._further_sheets: dict[str, list[list[Any]]] = {}
        for column, name in enumerate(self.names):
            self._write_text(column, name, self._bold)

    def _close_temporary_file(self) -> None:
        """Close XlsxWriter's temporary file, which is still open if the workbook was not finished."""
        for sheet in self._book.worksheets():
            with suppress(OSError, AttributeError):
                sheet.row_data_fh.close()

    def _write_text(self, column: int, text: str, *form: Any) -> None:
        """Write a cell of text in the current row, with an optional cell format."""
        if len(text) > _LONGEST_TEXT:
            raise _limit_error(f"{_LONGEST_TEXT:,} characters in a cell, and row {self._row + 1} has more")
        if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would take it for its own markup
            self._sheet.write_rich_string(self._row, column, text[0], text[1], text[2:], *filter(None, form))
        elif text:
            self._sheet.write_string(self._row, column, text, *form)

    def continue_with_file(self, layout: Layout, name: str) -> None:
        if layout is not self.layout:
            self._spool_rows()
        super().continue_with_file(layout, name)

    def add(self, written: list[Written], answers: Answers) -> None:
        if self._count + len(answers[0]) >= MOST_ROWS:
            raise _limit_error(f"{MOST_ROWS:,} rows")
        super().add(written, answers)

    def add_run(self, run: Written, answers: Answers) -> None:
        self._rows += self.rows_of(run, answers)
        if len(self._rows) * self.width > VALUES_AT_ONCE:
            self._spool_rows()

    def _spool_rows(self) -> None:
        """Move the rows in memory to the spool."""
        if not self._rows:
            return
        self._count += len(self._rows)
        if self._count >= MOST_ROWS:
            raise _limit_error(f"{MOST_ROWS:,} rows")
        rows, answers = zip(*self._rows)
        self._rows = []
        columns = list(zip(*rows))
        numbers = [self._numbers.numbers_in(cells, column, self.layout) for column, cells in enumerate(columns)]
        pickle.dump(_SpooledRows(columns, numbers, answers), self._spool)

    def _read_spool(self) -> Iterator[_SpooledRows]:
        """Yield the contents of the spool from its start."""
        self._spool.seek(0)
        while self._spool.peek(1):
            yield pickle.load(self._spool)

    def _stays_text(self, column: int) -> bool:
        """Return whether a column must stay text, because two different cells would become the same number."""
        return would_merge(
            pair for rows in self._read_spool() for pair in zip(rows.cells[column], rows.numbers[column])
        )

    def _write_rows(self, rows: _SpooledRows, text_columns: set[int]) -> None:
        """Write rows to the sheet. The cells in `text_columns` are not written as numbers."""
        sheet = self._sheet
        for cells, numbers, answers in zip(zip(*rows.cells), zip(*rows.numbers), rows.answers):
            self._row += 1
            for column, (cell, number) in enumerate(zip(cells, numbers)):
                if number is not None and column not in text_columns:
                    sheet.write_number(self._row, column, _AllDigits(number))
                elif isinstance(cell, Moment):
                    self._write_moment(column, cell)
                else:
                    self._write_text(column, cell)
            if not np.isnan(answers[1]):
                for column, answer in enumerate(answers, self.width):
                    sheet.write_number(self._row, column, _AllDigits(answer) if isinstance(answer, float) else answer)

    def _write_moment(self, column: int, cell: Moment) -> None:
        """Write a date or a time in the current row. If Excel cannot hold it exactly, it is written as text."""
        form = self._format_of(cell.value)
        if form:
            self._sheet.write_datetime(self._row, column, cell.value, form)
        else:
            self._write_text(column, cell)

    def _format_of(self, moment: Any) -> Any:
        """Return the cell format for a date or a time, or None if Excel cannot hold it exactly."""
        if getattr(moment, "microsecond", 0) % 1000 or getattr(moment, "nanosecond", 0):  # Excel keeps milliseconds
            return None
        if getattr(moment, "tzinfo", None) or getattr(moment, "year", _FIRST_SOUND_YEAR) < _FIRST_SOUND_YEAR:
            return None
        return self._formats.get(datetime.datetime if isinstance(moment, datetime.datetime) else type(moment))

    def add_sheet(self, name: str, make_rows: Callable[[], list[list[Any]]]) -> None:
        self._further_sheets[name] = make_rows()

    def _write_further_sheet(self, name: str, rows: list[list[Any]]) -> None:
        """Write rows of text, numbers and None to a new sheet. What lies beyond Excel's last column is left out."""
        self._sheet = self._book.add_worksheet(name)
        self._sheet.freeze_panes(1, 1)
        self._sheet.set_column(0, 0, min(2 + max(len(row[0]) for row in rows), 50))
        self._sheet.set_column(1, min(len(rows[0]), _MOST_COLUMNS) - 1, 12)
        for number, cells in enumerate(rows):
            self._row = number
            for column, cell in enumerate(cells[:_MOST_COLUMNS]):
                if isinstance(cell, str):
                    self._write_text(column, cell[:_LONGEST_TEXT], None if self._row else self._bold)
                elif cell is not None:
                    self._sheet.write_number(self._row, column, cell)

    def finish(self) -> None:
        self._spool_rows()
        text_columns = set(filter(self._stays_text, self._numbers.columns_to_check))
        for rows in self._read_spool():
            self._write_rows(rows, text_columns)
        self._sheet.autofilter(0, 0, self._row, len(self.names) - 1)
        for name, cells in self._further_sheets.items():
            self._write_further_sheet(name, cells)
        try:
            self._book.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            raise error.args[0] from None
        with open(self._path, "rb") as whole:
            shutil.copyfileobj(whole, self.file)
