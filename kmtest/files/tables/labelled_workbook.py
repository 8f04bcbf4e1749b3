"""Labelled rows as an Excel workbook, through XlsxWriter. Every cell is given its type, so none becomes a formula."""

from __future__ import annotations

import datetime
import shutil
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np
import xlsxwriter

from kmtest.files.tables.cell_syntax import Moment, plain_number
from kmtest.files.tables.labelled import LabelledRows
from kmtest.files.tables.layout import Layout
from kmtest.files.tables.open_table import Written

MOST_ROWS, _MOST_COLUMNS, _LONGEST_TEXT = 1_048_576, 16_384, 32_767
_FORMATS = {datetime.date: "yyyy-mm-dd", datetime.datetime: "yyyy-mm-dd hh:mm:ss", datetime.time: "hh:mm:ss"}
_FIRST_SOUND_YEAR = 1901  # Excel has no earlier dates, or miscounts them


def _too_much(what: str) -> OSError:
    return OSError(f"a workbook holds no more than {what}; name it .csv or .parquet")


class WorkbookRows(LabelledRows):
    def __init__(self, file: Any, suffix: str, layout: Layout, stack: ExitStack) -> None:
        super().__init__(file, suffix, layout, stack)
        if len(self.names) > _MOST_COLUMNS:
            raise _too_much(f"{_MOST_COLUMNS:,} columns")
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="kmtest-"))
        self._path, self._row = Path(folder, "table.xlsx"), 0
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

    def add(self, written: list[Written], labels: np.ndarray, distances: np.ndarray) -> None:
        if self._row + len(labels) >= MOST_ROWS:
            raise _too_much(f"{MOST_ROWS:,} rows")
        super().add(written, labels, distances)

    def add_run(self, run: Written, labels: np.ndarray, distances: np.ndarray) -> None:
        sheet, numbers = self._sheet, self.layout.numbers
        for cells, label, distance in self.rows_of(run, labels, distances):
            self._row += 1
            if self._row >= MOST_ROWS:
                raise _too_much(f"{MOST_ROWS:,} rows")
            for column, cell in enumerate(cells):
                if (value := plain_number(cell, numbers)) is not None:
                    sheet.write_number(self._row, column, value)
                elif isinstance(cell, Moment) and (form := self._format_of(cell.value)):
                    sheet.write_datetime(self._row, column, cell.value, form)
                else:
                    self._write_text(column, cell)
            if label >= 0:
                sheet.write_row(self._row, self.width, (label, distance))

    def _format_of(self, moment: Any) -> Any:
        if getattr(moment, "tzinfo", None) or getattr(moment, "year", _FIRST_SOUND_YEAR) < _FIRST_SOUND_YEAR:
            return None
        return self._formats.get(datetime.datetime if isinstance(moment, datetime.datetime) else type(moment))

    def finish(self) -> None:
        self._sheet.autofilter(0, 0, self._row, len(self.names) - 1)
        try:
            self._book.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            raise error.args[0] from None
        with open(self._path, "rb") as whole:
            shutil.copyfileobj(whole, self.file)
