"""Holds the first rows of a table (the sample), and infers the table's width and decimal mark from them."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise

from kmtest.errors import InputError, printable
from kmtest.files.tables.cell_syntax import (
    COMMA,
    POINT,
    Exact,
    Kind,
    NumberFormat,
    is_number,
    kind_of,
    without_ornaments,
)
from kmtest.files.tables.read_settings import option

SAMPLE_ROWS = 300  # how many rows the sample has at most
_ENOUGH_VOTES = 200  # once this many numbers prove one decimal mark, no more are examined
_ENOUGH_GROUPED = 5  # this many numbers such as 1,234, in a column that also has integers, show grouped thousands


class Row:
    """A row of the sample: the cells of one line, or of several lines if a quoted cell contains line ends."""

    def __init__(self, number: int, text: str, cells: list[str], allows_missing: bool) -> None:
        self.number = number  # the line number
        self.text = text
        self.cells = cells
        self.allows_missing = allows_missing
        self.filled = len(cells)  # the number of cells, not counting empty ones at the end
        while self.filled and not cells[self.filled - 1]:
            self.filled -= 1

    @cached_property
    def kinds(self) -> list[Kind]:
        """What each cell holds."""
        if all(map(POINT.matches, self.cells)):
            return [Kind.NUMBER] * len(self.cells)
        return [kind_of(cell, self.allows_missing) for cell in self.cells]

    @cached_property
    def has_number(self) -> bool:
        return any(map(is_number, self.cells))


def usual_width(rows: list[Row]) -> int:
    """Return the most common number of cells among the rows that have numbers. A header above them counts too."""
    votes = Counter(len(row.cells) for row in rows if row.has_number)
    for row, below in pairwise(rows):
        if below.has_number and not row.has_number and len(row.cells) in votes:
            votes[len(row.cells)] += 1
    return votes.most_common(1)[0][0] if votes else 0


def _number_cells(rows: list[Row], columns: list[int]) -> Iterator[tuple[int, int, str]]:
    """Yield the line, the column and the text of each cell in these columns, except for declared numbers."""
    for row in rows:
        for column in columns:
            if column < len(row.cells) and not isinstance(row.cells[column], Exact):
                yield row.number, column, row.cells[column]


def ambiguous_number_error(line: int, column: int, cell: str) -> InputError:
    """Return the error for a number such as 1,234, whose mark may be a decimal mark or may group thousands."""
    return InputError(
        f"line {line}, column {column + 1}: '{printable(cell)}' can be read two ways, as {POINT.value(cell):.15g} "
        f"or as {COMMA.value(cell):.15g}; give {option('decimal', 'point')} for the first, "
        f"or {option('decimal', 'comma')}"
    )


def choose_decimal(
    rows: list[Row], columns: list[int], separator: str | None, fallback: NumberFormat | None = None
) -> NumberFormat | None:
    """Return the number format that the cells prove, or else `fallback`, which is the format of a model's data.

    Return None if nothing is proved and a decimal point may be assumed. Raise an InputError if that would be unsafe.
    """
    votes: Counter[NumberFormat] = Counter()
    doubtful = None  # the first cell that can be read two ways
    padded = None  # the first cell such as 1.200, whose last zero suggests that the point groups thousands
    with_integers = set()  # the columns that have a number without any mark
    grouped = Counter[int]()  # for each column, the count of numbers such as 1,234
    for line, column, written in _number_cells(rows, columns):
        cell = without_ornaments(written)
        if "," not in cell and "." not in cell:
            if cell.lstrip("-").isdecimal():
                with_integers.add(column)
            continue
        formats = [each for each in (POINT, COMMA) if each.matches(cell)]
        if len(formats) == 2 and re.match(r"[(-]*[$£¥]", written):
            formats = [POINT]  # countries that put these signs first use a decimal point
        if len(formats) == 1 and cell[-1] != ",":
            votes[formats[0]] += 1
            if votes[formats[0]] == _ENOUGH_VOTES:
                break
        # Semicolons are the separator of countries where 1.234 is a whole number.
        elif len(formats) == 2 and ("," in cell or separator == "semicolon"):
            doubtful = doubtful or (line, column, cell)
            if "," in cell:
                grouped[column] += 1
        elif len(formats) == 2 and separator == "tab" and cell.endswith("0"):
            padded = padded or (line, column, cell)
    if votes:
        return votes.most_common(1)[0][0]
    if fallback:
        return fallback
    # A program that writes 987 without decimals would not give exactly three decimals to all the other numbers.
    if any(count >= _ENOUGH_GROUPED and column in with_integers for column, count in grouped.items()):
        return POINT
    # A program that writes 1.2 as 1.200 would also write 987 as 987.000.
    if padded and padded[1] in with_integers:
        doubtful = doubtful or padded
    if doubtful:
        raise ambiguous_number_error(*doubtful)
    return None
