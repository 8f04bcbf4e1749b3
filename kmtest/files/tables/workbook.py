"""Excel and OpenDocument workbooks, through calamine. A formula counts by its stored value."""

from __future__ import annotations

import os
import pickle
import re
import subprocess
import sys
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

from kmtest.errors import InputError, import_extra, nearest_name, printable
from kmtest.files.source import Source, seekable
from kmtest.files.tables.cell_grid import CellGrid, Numbered
from kmtest.files.tables.cell_syntax import cell_of
from kmtest.files.tables.column_choice import describe
from kmtest.files.tables.open_table import Wanted
from kmtest.files.tables.read_settings import option
from kmtest.runtime.memory import available_memory

MOST_UNPACKED = 2 * 10**9  # Excel's million rows, of some fifty columns
_LEAST_ROOM, _ROOM_PER_BYTE = 2**30, 12  # for calamine's cells, by the unpacked size


def _unpacked_size(file: Any, head: bytes) -> int:
    if not head.startswith(b"PK"):
        return file.seek(0, os.SEEK_END)
    try:
        members = zipfile.ZipFile(file).infolist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError) as error:
        raise InputError(f"the workbook is damaged or cut short ({printable(str(error))})") from None
    if not any(member.filename.lower().startswith(("xl/", "xl\\", "content.xml")) for member in members):
        raise InputError("this is a zip archive, but no workbook; unpack it, or save the table as CSV or .npy")
    return sum(member.file_size for member in members)


def _letters(column: int) -> str:
    """A spreadsheet's name for a column that is counted from 0."""
    before, last = divmod(column, 26)
    return (_letters(before - 1) if before else "") + chr(ord("A") + last)


class Workbook(CellGrid):
    def __init__(self, source: Source, wanted: Wanted, stack: ExitStack) -> None:
        super().__init__(wanted)
        import_extra("python_calamine", "tables", "reading a workbook")
        file = stack.enter_context(seekable(source))
        if (size := _unpacked_size(file, source.head)) > MOST_UNPACKED:
            raise InputError(
                f"the workbook unpacks to {size:,} bytes, past the limit of {MOST_UNPACKED:,}; save it as CSV"
            )
        os.lseek(file.fileno(), 0, os.SEEK_SET)
        sheet = "" if self.request.sheet is None else str(self.request.sheet).replace("\0", "?")
        self._room = min(available_memory(), _LEAST_ROOM + _ROOM_PER_BYTE * size)
        program = f"import sys; sys.path[:] = {[os.fspath(folder) for folder in sys.path]!a}"
        program += f"; from {__name__}_process import main; main({sheet!a}, {self._room})"
        self._process = subprocess.Popen(
            [sys.executable, "-c", program], stdin=file, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        )
        stack.enter_context(self._process)
        stack.callback(self._process.kill)
        names, number, first_column = self._received()
        if number is None:
            known = describe(range(len(names)), names)
            raise InputError(f"there is no sheet '{printable(sheet)}' (there are: {known}){nearest_name(sheet, names)}")
        self._judge_from(first_column)
        if len(names) > 1 and not sheet:
            others = describe([place for place in range(len(names)) if place != number], names)
            note = f"read the sheet '{printable(names[number])}'; {option('sheet', 'NAME')} chooses another of {others}"
            self.layout.notes.insert(0, note)

    def _judge_from(self, first_column: int) -> None:
        """Columns are numbered from the first that has a cell, and someone who sees the sheet may count otherwise."""
        counting = f"the table begins in the sheet's column {_letters(first_column)}, which counts as column 1"
        try:
            self.judge(self._numbered_rows())
        except InputError as error:
            if first_column and str(error).startswith("there is no column"):
                raise InputError(f"{error}, as {counting}") from None
            raise
        chosen = [str(choice) for choice in self.request.chosen_columns().values()]
        if first_column and any(re.search(r"(?<!\w)\d+(?!\w)", choice) for choice in chosen):
            self.layout.notes.append(counting)

    def _received(self) -> Any:
        try:
            answer = pickle.load(self._process.stdout)  # type: ignore[arg-type]
        except (EOFError, pickle.UnpicklingError):
            raise InputError(
                f"the workbook is damaged, or its cells lie so far apart that they need over {self._room / 1e9:.1f} GB"
            ) from None
        if isinstance(answer, str):
            raise InputError(printable(answer, 200))
        return answer

    def _numbered_rows(self) -> Iterator[Numbered]:
        rows = (row for some in iter(self._received, None) for row in some)
        return ((number, [*map(cell_of, row)]) for number, row in enumerate(rows, 1))
