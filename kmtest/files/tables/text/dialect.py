"""Which separator a file uses, judged from its first lines."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

from kmtest.errors import InputError, printable
from kmtest.files.source import Lines
from kmtest.files.tables.cell_syntax import (
    SEPARATOR_MARKS,
    Kind,
    Splitter,
    is_comment,
    is_empty,
    is_number,
)
from kmtest.files.tables.read_settings import ReadSettings, option
from kmtest.files.tables.sample_rows import SAMPLE_ROWS, Row, usual_width

_SAMPLE_CHARACTERS, _LEAST_SAMPLE_LINES = 2**15, 5
_MOST_SAMPLE_LINES = 20_000
_LINES_TO_SCORE = 40
MOST_LINES_IN_A_CELL = 200
_DECLARATION = re.compile(r'"?sep=([,;|\t ])"?[,;\s]*', re.IGNORECASE)
_ANY_SEPARATOR = re.compile(r'[\s,;|"]+')
_STARTS_AS_NUMBER = re.compile(r'(?:^|[\s,;|"])[($€£+-]{0,2}\.?\d')
_MAY_BE_A_ROW = re.compile(r"[,;|\t] *[-+.]?\d")

Line = tuple[int, str]


_LINES_COMPARED = 20


class Record(NamedTuple):
    """A line, or several that a quoted cell joins."""

    text: str
    cells: list[str]
    is_open: bool = False  # a quote opens and is never closed
    joins_rows: bool = False  # its first line and a later one could each be a row of its own


def _are_rows_alike(cells: list[str], others: list[str]) -> bool:
    """Whether two lines have as many cells, and numbers in the same place."""
    return len(cells) == len(others) > 1 and any(is_number(a) and is_number(b) for a, b in zip(cells, others))


def _lines_up_to_a_quote(coming: Iterator[Line]) -> list[str]:
    """The first few lines that an open quote would take into its cell."""
    taken = []
    for _, text in coming:
        if not is_empty(text):
            taken.append(text)
        if '"' in text or len(taken) == _LINES_COMPARED:
            break
    return taken


def read_record(line: str, splitter: Splitter, coming: Iterator[Line], take: Callable[[], str | None]) -> Record:
    """A line, joined to those that follow while a quote is open. `coming` shows them, and `take` uses one up."""
    cells, is_open = splitter.split(line)
    if not is_open:
        return Record(line, cells)
    joins_rows = False
    if splitter.quotes == "auto":
        following = _lines_up_to_a_quote(coming)
        joins_rows = any(_are_rows_alike(cells, splitter.split(text)[0]) for text in following)
        is_last_row = not following and len(cells) > 1 and any(map(is_number, cells))
        if (joins_rows or is_last_row) and splitter.separator in ("blank", "tab"):
            return Record(line, cells)  # programs that write these seldom quote anything
    for _ in range(MOST_LINES_IN_A_CELL):
        if not is_open or (extra := take()) is None:
            break
        line += "\n" + extra
        if '"' in extra:
            cells, is_open = splitter.split(line)
    return Record(line, cells, is_open, joins_rows)


class Sample:
    """The first lines of a file, and the separator that a `sep=;` line declares."""

    def __init__(self, lines: Lines, request: ReadSettings) -> None:
        self._allows_missing, self._header_row = request.allows_missing, request.header_row
        self.declared: str | None = None
        self.comment: Line | None = None  # the last one at the top, which may hold the columns' names
        while lines.more():
            number, text = next(lines.peek())
            if declaration := _DECLARATION.fullmatch(text):
                self.declared = next(name for name, mark in SEPARATOR_MARKS.items() if mark == declaration[1])
            elif self._header_row:
                if number >= self._header_row:
                    break
            elif is_comment(text):
                self.comment = number, text
                if _MAY_BE_A_ROW.search(text):
                    break
            elif not is_empty(text):
                break
            lines.take()
        self.lines: list[Line] = []
        self.content: list[Line] = []  # neither empty nor comments
        characters = with_numbers = 0
        for number, text in lines.peek():
            if number == self._header_row and is_comment(text):
                text = text.lstrip("#%/ ")
            self.lines.append((number, text))
            characters += len(text) + 1
            if not is_empty(text) and not is_comment(text):
                self.content.append((number, text))
                with_numbers += bool(_STARTS_AS_NUMBER.search(text))
            elif is_comment(text) and not self.content:
                self.comment = number, text
            if with_numbers >= SAMPLE_ROWS or (len(self.lines) >= _MOST_SAMPLE_LINES and self.content):
                break
            # Of very wide rows, a header and two more must do.
            if characters > _SAMPLE_CHARACTERS * (1 if with_numbers >= _LEAST_SAMPLE_LINES else 8) and with_numbers > 2:
                break
            if characters > 2**20 and len(self.content) > 2:
                break
        if not self.content:
            if self._header_row:
                raise InputError(f"--header-row asks for line {self._header_row}, but the table ends before it")
            if self.comment:
                raise InputError(
                    f"line {self.comment[0]}: the file holds no data, only comments (lines that begin with #, % or //)"
                )
            raise InputError("line 1: the file is empty")

    def rows(self, splitter: Splitter) -> list[Row]:
        """The lines that are neither empty nor comments, cut into cells. A comment that fits the table is a row."""
        rows: list[Row] = []
        marked = []
        lines = deque(self.lines)
        while lines:
            number, text = lines.popleft()
            if is_comment(text):
                if splitter.separator != "blank" and (rows or _MAY_BE_A_ROW.search(text)):
                    marked.append(Row(number, text, splitter.split(text)[0], self._allows_missing))
            elif not is_empty(text):
                text, cells, *_ = read_record(
                    text, splitter, iter(lines), lambda: lines.popleft()[1] if lines else None
                )
                if any(cells):
                    rows.append(Row(number, text, cells, self._allows_missing))
        if marked and rows and not any(is_number(row.cells[0]) for row in rows):
            width = usual_width(rows) or len(rows[-1].cells)
            fitting = (row for row in marked if len(row.cells) == width and row.filled > 1)
            rows += [row for row in fitting if row.has_number or (self._allows_missing and Kind.MISSING in row.kinds)]
        return sorted(rows, key=lambda row: row.number)

    def is_double_spaced(self) -> bool:
        inner = "".join("x" if text.strip() else " " for _, text in self.lines).strip()
        return inner.count(" ") > 1 and inner.count(" ") >= len(self.content) - 1


def _is_uncut(cell: str) -> bool:
    """Whether a cell is several numbers with some other separator between them."""
    pieces = [piece for piece in _ANY_SEPARATOR.split(cell) if piece]
    return bool(pieces) and pieces != [cell] and not is_number(cell) and all(map(is_number, pieces))


def _misfit(rows: list[Row], separator: str) -> float | None:
    """The share of rows that make no sense when cut this way; None if the separator does not cut them at all."""
    width = usual_width(rows)
    if not width or (width == 1 and separator != "blank"):
        return None
    scored = rows[-_LINES_TO_SCORE:]
    faults = 0.0
    for row in scored:
        bare = [cell for cell in row.cells[:100] if type(cell) is str]
        if not row.has_number or not row.filled <= width <= len(row.cells) or any(map(_is_uncut, bare)):
            faults += 1
        elif separator == "comma" and any(" " in cell and is_number(cell) for cell in bare):
            faults += 0.5  # `1,5 100,25` is two numbers sooner than three
    first = next(place for place, row in enumerate(rows) if row.has_number)
    if first and width > 1 and rows[first - 1].filled == width:
        faults -= 0.25  # a header that fits settles a tie
    return faults / len(scored)


def choose_separator(sample: Sample, decimal: str, quotes: str) -> tuple[Splitter, list[Row]]:
    """The separator that makes most sense of the sample, and the rows that it gives."""
    text = "".join(line for _, line in sample.content)
    names = [name for name, mark in SEPARATOR_MARKS.items() if mark in text or name == "blank"]
    if decimal == "comma":
        names.sort(key=lambda name: name == "comma")
    cuts = [(splitter, sample.rows(splitter)) for splitter in (Splitter(name, quotes) for name in names)]
    if len(cuts) == 1:
        return cuts[0]
    misfits = [_misfit(rows, splitter.separator) for splitter, rows in cuts]
    blank = names.index("blank")
    parted = any(misfit is not None and misfit <= 0.5 for misfit in misfits[:blank])
    if decimal == "auto" and parted and usual_width(cuts[blank][1]) == 1:
        misfits[blank] = None  # `1,2` above `3` is a short row, not a column of decimal commas
    scored = [(misfit, place) for place, misfit in enumerate(misfits) if misfit is not None]
    best = min(scored)[1] if scored else 0
    if names[best] == "tab" and misfits[best] == misfits[blank]:
        _check_spaces(cuts[best][1])
    return cuts[best]


def _check_spaces(rows: list[Row]) -> None:
    """Refuse `10 200<TAB>3` on every line, which is two numbers or three."""
    for row in rows:
        if any(" " in cell and type(cell) is str and is_number(cell) for cell in row.cells):
            raise InputError(
                f"line {row.number}: '{printable(row.text)}' can be read two ways. If spaces group thousands, give "
                f"{option('separator', 'tab')}; if they part columns, {option('separator', 'blank')}"
            )


def check_commas(rows: list[Row], separator: str, under_title: bool, under_header: bool) -> None:
    """Refuse the files whose commas may as well be separators as decimal marks."""
    with_commas = [row for row in rows if any("," in cell and type(cell) is str for cell in row.cells)]
    if separator == "comma":
        # `5,5` is two columns, unless one name stands above it or a zero follows the comma.
        joined = [row.text.strip() for row in rows]
        hinted = under_title or any(re.search(r",0\d", text) for text in joined)
        doubtful = rows if hinted and not under_header and all(map(is_number, joined)) else []
    elif all(row.filled == 1 for row in rows):
        doubtful = [row for row in with_commas if row.has_number]
    else:
        lone_row = len(rows) == 1 and not under_header and all(kind is Kind.NUMBER for kind in rows[0].kinds)
        doubtful = with_commas if lone_row and not all("," in cell for cell in rows[0].cells) else []
    if doubtful:
        row = next((row for row in doubtful if "," in row.text), doubtful[0])
        raise InputError(
            f"line {row.number}: '{printable(row.text)}' can be read two ways. If commas are decimal marks, give "
            f"{option('decimal', 'comma')}; if they part columns, {option('separator', 'comma')}; if they group "
            "thousands, --separator tab with --decimal point"
        )
