"""Reads Excel and OpenDocument workbooks. A formula is read as the value that is stored with it.

The library calamine does the parsing, in a separate process: see `workbook_process.py`.
"""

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

from kmtest.errors import InputError, import_extra, nearest_name, printable, reporting_damage
from kmtest.files.source import Source, seekable
from kmtest.files.tables.cell_grid import CellGrid, Numbered
from kmtest.files.tables.cell_syntax import cell_of
from kmtest.files.tables.column_choice import describe_columns
from kmtest.files.tables.open_table import Wanted
from kmtest.files.tables.read_settings import option
from kmtest.runtime.memory import available_memory

MOST_UNCOMPRESSED = 2 * 10**9  # in bytes; enough for Excel's million rows with about fifty columns
# calamine may use _LEAST_MEMORY bytes of memory, and _MEMORY_PER_BYTE more for each byte of the uncompressed workbook.
_LEAST_MEMORY = 2**30
_MEMORY_PER_BYTE = 12


def _uncompressed_size(file: Any, head: bytes) -> int:
    """Return the size of a workbook's content when it is decompressed. Refuse a zip archive of any other kind."""
    if not head.startswith(b"PK"):
        return file.seek(0, os.SEEK_END)
    with reporting_damage("the workbook", zipfile.BadZipFile, ValueError, NotImplementedError):
        members = zipfile.ZipFile(file).infolist()
    if not any(member.filename.lower().startswith(("xl/", "xl\\", "content.xml")) for member in members):
        raise InputError("this is a zip archive, but not a workbook; extract it, or save the table as CSV or .npy")
    return sum(member.file_size for member in members)


def _column_letters(column: int) -> str:
    """Return a spreadsheet's name for a column: A for 0, Z for 25, AA for 26."""
    before, last = divmod(column, 26)
    return (_column_letters(before - 1) if before else "") + chr(ord("A") + last)


class Workbook(CellGrid):
    """One sheet of an open workbook. The constructor starts the process that reads it."""

    def __init__(self, source: Source, wanted: Wanted, stack: ExitStack) -> None:
        super().__init__(wanted)
        import_extra("python_calamine", "tables", "reading a workbook")
        file = stack.enter_context(seekable(source))
        size = _uncompressed_size(file, source.head)
        if size > MOST_UNCOMPRESSED:
            raise InputError(
                f"the workbook decompresses to {size:,} bytes, past the limit of {MOST_UNCOMPRESSED:,}; save it as CSV"
            )
        os.lseek(file.fileno(), 0, os.SEEK_SET)
        sheet = "" if self.request.sheet is None else str(self.request.sheet).replace("\0", "?")
        self._memory_limit = min(available_memory(), _LEAST_MEMORY + _MEMORY_PER_BYTE * size)
        program = f"import sys; sys.path[:] = {[os.fspath(folder) for folder in sys.path]!a}"
        program += f"; from {__name__}_process import main; main({sheet!a}, {self._memory_limit})"
        self._process = subprocess.Popen(
            [sys.executable, "-c", program], stdin=file, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        )
        stack.enter_context(self._process)
        stack.callback(self._process.kill)
        names, number, first_column = self._receive_message()
        if number is None:
            known = describe_columns(range(len(names)), names)
            raise InputError(f"there is no sheet '{printable(sheet)}' (there are: {known}){nearest_name(sheet, names)}")
        self._infer_layout_from(first_column)
        if len(names) > 1 and not sheet:
            others = describe_columns([place for place in range(len(names)) if place != number], names)
            note = f"read the sheet '{printable(names[number])}'; {option('sheet', 'NAME')} chooses another of {others}"
            self.layout.notes.insert(0, note)

    def _infer_layout_from(self, first_column: int) -> None:
        """Infer the layout of a table that begins in the sheet's column `first_column`.

        Columns are numbered from the first one that has a cell. Someone who looks at the sheet may count from column A,
        so a user who chooses columns by number is told about this.
        """
        counting = f"the table begins in the sheet's column {_column_letters(first_column)}, which counts as column 1"
        try:
            self.infer_layout(self._numbered_rows())
        except InputError as error:
            if first_column and str(error).startswith("there is no column"):
                raise InputError(f"{error}, as {counting}") from None
            raise
        chosen = [str(choice) for choice in self.request.chosen_columns().values()]
        if first_column and any(re.search(r"(?<!\w)\d+(?!\w)", choice) for choice in chosen):
            self.layout.notes.append(counting)

    def _receive_message(self) -> Any:
        """Return the next message of the reading process. If it sent an error or has died, raise an InputError."""
        try:
            answer = pickle.load(self._process.stdout)  # type: ignore[arg-type]
        except (EOFError, pickle.UnpicklingError):
            raise InputError(
                "the workbook is damaged, or its cells lie so far apart that they need over "
                f"{self._memory_limit / 1e9:.1f} GB"
            ) from None
        if isinstance(answer, str):
            raise InputError(printable(answer, 200))
        return answer

    def _numbered_rows(self) -> Iterator[Numbered]:
        """Return an iterator over the number and the cells of each row of the sheet."""
        rows = (row for some in iter(self._receive_message, None) for row in some)
        return ((number, [*map(cell_of, row)]) for number, row in enumerate(rows, 1))
