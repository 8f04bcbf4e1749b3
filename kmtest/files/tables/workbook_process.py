"""Reads one sheet of a workbook with calamine. `workbook.py` runs this module as a separate process.

calamine allocates every cell between the first and the last, and ends its process if it cannot. A file of a few bytes
can ask for billions of cells, so calamine runs here, under a limit on memory.

The workbook is read from standard input. These pickles are written to standard output, in order:

1. A tuple of the sheets' names, the index of the chosen sheet, and the index of that sheet's first used column.
2. Any number of lists of rows.
3. None, which marks the end.

An error message, as a string, may come in place of any of them.
"""

from __future__ import annotations

import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from itertools import islice
from typing import Any

_ROWS_TO_JUDGE = 300  # how many rows of a sheet are examined to see whether it holds a table
_CELLS_AT_ONCE = 2**16  # about how many cells one message holds


def _holds_a_table(sheet: Any) -> bool:
    """Return whether at least two of a sheet's first rows contain a number."""
    rows = islice(sheet.iter_rows(), sheet.start[0], sheet.start[0] + _ROWS_TO_JUDGE)
    try:
        return sum(any(type(value) in (int, float) for value in row) for row in rows) > 1
    except (OverflowError, ValueError):  # reading the sheet will report this error
        return True


def _choose_sheet(book: Any, wanted: str) -> int | None:
    """Return the index of the sheet whose name or number is `wanted`, or None if there is no such sheet.

    If `wanted` is empty, choose the first sheet that holds a table, or else the first that is not empty. Hidden sheets
    are tried last.
    """
    names = book.sheet_names
    folded = [name.casefold() for name in names]
    if wanted:
        if wanted.casefold() in folded:
            return names.index(wanted) if wanted in names else folded.index(wanted.casefold())
        return int(wanted) - 1 if wanted.isdecimal() and len(wanted) < 9 and 1 <= int(wanted) <= len(names) else None
    filled = []
    for number, about in sorted(enumerate(book.sheets_metadata), key=lambda each: "Hidden" in str(each[1].visible)):
        if "WorkSheet" not in str(about.typ):
            continue
        sheet = book.get_sheet_by_index(number)
        if sheet.start:
            if _holds_a_table(sheet):
                return number
            filled.append(number)
    return filled[0] if filled else 0


def _send_rows(sheet: Any, send: Callable[[Any], None]) -> None:
    """Send a sheet's rows, in lists of about `_CELLS_AT_ONCE` cells."""
    some = []
    done = 0
    try:
        for row in sheet.iter_rows():
            some.append(row)
            done += 1
            if len(some) * len(row) > _CELLS_AT_ONCE:
                send(some)
                some = []
        send(some)
    except (OverflowError, ValueError) as error:
        send(f"line {done + 1}: a cell's date or duration is out of range ({error}); format it as a number")


def main(wanted: str, most_bytes: int) -> None:
    """Read the sheet `wanted` ("" chooses one) and send its rows, using at most `most_bytes` of memory."""

    def send(value: Any) -> None:
        pickle.dump(value, sys.stdout.buffer)
        sys.stdout.buffer.flush()

    with suppress(ImportError, OSError, ValueError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_DATA, (most_bytes, most_bytes))
    try:
        from python_calamine import CalamineError, CalamineWorkbook
    except (ImportError, MemoryError) as error:
        send(f"python_calamine is installed but cannot be loaded under this limit on memory ({error})")
        return
    try:
        book = CalamineWorkbook.from_filelike(sys.stdin.buffer)
        number = _choose_sheet(book, wanted)
        sheet: Any = None if number is None else book.get_sheet_by_index(number)
    except CalamineError as error:
        if "limit" in str(error):
            send(f"the workbook's cells lie so far apart that they are too many ({error})")
        else:
            send(f"the workbook is damaged, or locked with a password ({error})")
        return
    is_filled = sheet is not None and bool(sheet.start)
    send((book.sheet_names, number, sheet.start[1] if is_filled else 0))
    if is_filled:
        _send_rows(sheet, send)
    send(None)
