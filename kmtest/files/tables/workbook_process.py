"""A program of its own, which reads one sheet with calamine. `workbook.py` runs it.

calamine makes room for every cell between the first and the last, and ends its process if it cannot. A few bytes can
ask for billions, so it runs here, under a limit on memory. The workbook is standard input. Standard output gets
pickles: the sheets' names and the number of the one chosen, or an error's text; then lists of rows; then None.
"""

from __future__ import annotations

import pickle
import sys
from contextlib import suppress
from itertools import islice
from typing import Any

_ROWS_TO_JUDGE, _CELLS_AT_ONCE = 300, 2**16


def _holds_a_table(sheet: Any) -> bool:
    rows = islice(sheet.iter_rows(), sheet.start[0], sheet.start[0] + _ROWS_TO_JUDGE)
    return sum(any(type(value) in (int, float) for value in row) for row in rows) > 1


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


def main(wanted: str, most_bytes: int) -> None:
    def send(value: Any) -> None:
        pickle.dump(value, sys.stdout.buffer)
        sys.stdout.buffer.flush()

    with suppress(ImportError, OSError, ValueError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_DATA, (most_bytes, most_bytes))
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(sys.stdin.buffer)
        number = _choose(book, wanted)
        sheet = None if number is None else book.get_sheet_by_index(number)
    except CalamineError as error:
        send(str(error))
        return
    send((book.sheet_names, number))
    rows = sheet.iter_rows() if sheet and sheet.start else iter(())
    while some := list(islice(rows, 1 + _CELLS_AT_ONCE // sheet.width if sheet and sheet.start else 1)):
        send(some)
    send(None)
