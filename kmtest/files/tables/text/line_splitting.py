"""Splits the lines of a text table into cells, and recognizes comments, empty lines and cells of several lines."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from kmtest.files.tables.cell_syntax import SPACES, SPREADSHEET_ERROR, Quoted, is_number

SEPARATOR_MARKS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "blank": " "}
BLANKS = " \t\f\v"
_COMMENT = re.compile(rf"""[{BLANKS}]*(?:(?!{SPREADSHEET_ERROR}|##+[,;|\t])#|%|//|```|"# )""")
_OPEN_QUOTE = re.compile(r' *"[^"]*(?:""[^"]*)*\Z')  # a quote that the line does not close
_NUMBER_THEN_COMMENT = re.compile(r"([+-]?[0-9.,]*[0-9.](?:[eEdD][+-]?[0-9]+)?)\s*#(?!INF|IND|QNAN|SNAN).*")

Line = tuple[int, str]  # a line's number and its text
MOST_LINES_IN_A_CELL = 200
_LINES_COMPARED = 20  # how many lines after an open quote are checked for looking like rows of their own


def is_comment(line: str) -> bool:
    """Return whether a line begins with #, %, // or a Markdown fence. A spreadsheet's #N/A is a cell, not a comment."""
    return bool(_COMMENT.match(line))


def is_empty(line: str) -> bool:
    """Return whether a line holds only blanks and separators, which is how a spreadsheet writes an empty row."""
    return not line.strip(BLANKS + SPACES + ',;|"\x1a') and line.count('"') % 2 == 0


class Splitter:
    """Splits lines into cells at one separator.

    Python's csv module is not used, because it cannot say which cells were quoted, nor split at runs of blanks.
    """

    def __init__(self, separator: str, quotes: str = "auto") -> None:
        self.separator = separator
        self.quotes = quotes
        self.mark = SEPARATOR_MARKS[separator]
        quoted = r'"([^"]*(?:""[^"]*)*)"'
        # `_cell` matches one cell. Its groups are the text in quotes, the text without quotes, and the separator.
        if separator == "blank":
            self._cell = re.compile(rf"(?:{quoted}(?![^{BLANKS}])|([^{BLANKS}]+))([{BLANKS}]+)?")
        else:
            pad = f"[{BLANKS.replace(self.mark, '')}]*"
            mark = f"[{self.mark}]"
            self._cell = re.compile(rf"(?:{pad}{quoted}{pad}(?={mark}|\Z)|([^{self.mark}]*))({mark})?")

    def split(self, line: str) -> tuple[list[str], bool]:
        """Return the trimmed cells without a comment at the line's end, and whether a quote is still open there."""
        blank = self.separator == "blank"
        is_open = False
        if '"' in line and self.quotes != "no":
            cells, is_open = self._split_quoted(line.strip(BLANKS) if blank else line)
        elif blank:
            cells = line.split() if line.isascii() else re.findall(f"[^{BLANKS}]+", line)
        else:
            cells = [cell.strip() for cell in line.split(self.mark)]
        if line.endswith(";") and self.separator in ("blank", "comma") and is_number(cells[-1][:-1].rstrip()):
            cells[-1] = cells[-1][:-1].rstrip()  # MATLAB ends a row with a semicolon
        if "#" in line:
            for place, cell in enumerate(cells):
                if isinstance(cell, Quoted) or "#" not in cell:
                    continue
                if blank and place and cell[0] == "#" and is_comment(cell):
                    return cells[:place], False
                match = _NUMBER_THEN_COMMENT.fullmatch(cell)
                if match and not any(map(is_number, cells[place + 1 :])):
                    return [*cells[:place], match[1]], False
                if match and (blank or "# " in cell):
                    return [*cells[:place], match[1]], False
        return cells, is_open

    def as_written(self, line: str) -> list[str]:
        """Return the cells for writing them again: their blanks are kept, and their quotes are removed."""
        if self.separator == "blank":
            return self.split(line)[0]
        if '"' not in line or self.quotes == "no":
            return line.split(self.mark)
        cells = []
        position = 0
        while match := self._cell.match(line, position):
            cells.append(match[2] if match[1] is None else match[1].replace('""', '"'))
            if not match[3]:
                break
            position = match.end()
        return cells

    def _split_quoted(self, line: str) -> tuple[list[str], bool]:
        """Do the work of `split` for a line that contains quotes."""
        cells: list[str] = []
        position = 0
        is_open = False
        while match := self._cell.match(line, position):
            quoted, bare, separator = match.groups()
            if quoted is None:
                cells.append(bare.strip())
                is_open = is_open or bool(_OPEN_QUOTE.match(line, position))
            else:
                cells.append(Quoted(quoted.replace('""', '"').strip()))
            if not separator:
                break
            position = match.end()
        return cells, is_open


class Record(NamedTuple):
    """The text and the cells of one line, or of several lines that a quoted cell joins."""

    text: str
    cells: list[str]
    is_open: bool = False  # a quote opens and is never closed
    joins_rows: bool = False  # its first line and a later one could each be a row of its own


def _are_rows_alike(cells: list[str], others: list[str]) -> bool:
    """Return whether two lines have the same number of cells, and a column in which both have a number."""
    return len(cells) == len(others) > 1 and any(is_number(a) and is_number(b) for a, b in zip(cells, others))


def _lines_up_to_a_quote(coming: Iterator[Line]) -> list[str]:
    """Return the first few lines that an open quote would take into its cell."""
    taken = []
    for _, text in coming:
        if not is_empty(text):
            taken.append(text)
        if '"' in text or len(taken) == _LINES_COMPARED:
            break
    return taken


def read_record(line: str, splitter: Splitter, coming: Iterator[Line], take: Callable[[], str | None]) -> Record:
    """Split a line into cells, and join the following lines to it while a quote is open.

    `coming` previews the following lines without using them up. `take` uses one up, and returns None at the end.
    """
    cells, is_open = splitter.split(line)
    if not is_open:
        return Record(line, cells)
    joins_rows = False
    if splitter.quotes == "auto":
        following = _lines_up_to_a_quote(coming)
        joins_rows = any(_are_rows_alike(cells, splitter.split(text)[0]) for text in following)
        is_last_row = not following and len(cells) > 1 and any(map(is_number, cells))
        if (joins_rows or is_last_row) and splitter.separator in ("blank", "tab"):
            return Record(line, cells)  # programs that use these separators seldom quote, so the quote is plain text
    for _ in range(MOST_LINES_IN_A_CELL):
        extra = take() if is_open else None
        if extra is None:
            break
        line += "\n" + extra
        if '"' in extra:
            cells, is_open = splitter.split(line)
    return Record(line, cells, is_open, joins_rows)
