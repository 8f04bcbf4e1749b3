"""A program of its own, which reads one sheet with calamine. `workbook.py` runs it.

calamine makes room for every cell between the first and the last, and ends its process if it cannot. A few bytes can
ask for billions, so it runs here, under a limit on memory. The workbook is standard input. Standard output gets
pickles: the sheets' names and the number of the one chosen and its first column; then lists of rows; then None. An
error's text may stand in the place of any of these.
"""

from __future__ import annotations

import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from itertools import islice
from typing import Any

_ROWS_TO_JUDGE, _CELLS_AT_ONCE = 300, 2**16


def _holds_a_table(sheet: Any) -> bool:
    rows = islice(sheet.iter_rows(), sheet.start[0], sheet.start[0] + _ROWS_TO_JUDGE)
    try:
        return sum(any(type(value) in (int, float) for value in row) for row in rows) > 1
    except (OverflowError, ValueError):  # reading it will say why
        return True


def _choose(book: Any, wanted: str) -> int | None:
    names, folded = book.sheet_names, [name.casefold() for name in book.sheet_names]
    if wanted:
        if wanted.casefold() in folded:
            return names.index(wanted) if wanted in names else folded.index(wanted.casefold())
        return int(wanted) - 1 if wanted.isdecimal() and len(wanted) < 9 and 1 <= int(wanted) <= len(names) else None
    filled = []
    for number, about in sorted(enumerate(book.sheets_metadata), key=lambda each: "Hidden" in str(each[1].visible)):
        if "WorkSheet" in str(about.typ) and (sheet := book.get_sheet_by_index(number)).start:
            if _holds_a_table(sheet):
                return number
            filled.append(number)
    return filled[0] if filled else 0


def _send_rows(sheet: Any, send: Callable[[Any], None]) -> None:
    some, done = [], 0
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
        number = _choose(book, wanted)
        sheet: Any = None if number is None else book.get_sheet_by_index(number)
    except CalamineError as error:
        far_apart = "the workbook's cells lie so far apart that they are too many"
        send(
            f"{far_apart if 'limit' in str(error) else 'the workbook is damaged, or locked with a password'} ({error})"
        )
        return
    is_filled = sheet is not None and bool(sheet.start)
    send((book.sheet_names, number, sheet.start[1] if is_filled else 0))
    if is_filled:
        _send_rows(sheet, send)
    send(None)
