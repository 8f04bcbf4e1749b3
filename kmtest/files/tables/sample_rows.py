"""A table's first rows, from which its width and its decimal mark are judged."""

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

SAMPLE_ROWS = 300
_ENOUGH_VOTES = 200
_ENOUGH_GROUPED = 5  # numbers such as 1,234 in one column


class Row:
    """The cells of one line, or of several if a quoted cell holds line ends."""

    def __init__(self, number: int, text: str, cells: list[str], allows_missing: bool) -> None:
        self.number, self.text, self.cells, self.allows_missing = number, text, cells, allows_missing
        self.filled = len(cells)  # without the empty cells at the end
        while self.filled and not cells[self.filled - 1]:
            self.filled -= 1

    @cached_property
    def kinds(self) -> list[Kind]:
        if all(map(POINT.matches, self.cells)):
            return [Kind.NUMBER] * len(self.cells)
        return [kind_of(cell, self.allows_missing) for cell in self.cells]

    @cached_property
    def has_number(self) -> bool:
        return any(map(is_number, self.cells))


def usual_width(rows: list[Row]) -> int:
    """The commonest number of cells among rows with numbers. A header has a vote too."""
    votes = Counter(len(row.cells) for row in rows if row.has_number)
    for row, below in pairwise(rows):
        if below.has_number and not row.has_number and len(row.cells) in votes:
            votes[len(row.cells)] += 1
    return votes.most_common(1)[0][0] if votes else 0


def _number_cells(rows: list[Row], columns: list[int]) -> Iterator[tuple[int, int, str]]:
    for row in rows:
        for column in columns:
            if column < len(row.cells) and not isinstance(row.cells[column], Exact):
                yield row.number, column, row.cells[column]


def two_ways(line: int, column: int, cell: str) -> InputError:
    """The error for a number such as 1,234."""
    return InputError(
        f"line {line}, column {column + 1}: '{printable(cell)}' can be read two ways, as {POINT.value(cell):.15g} "
        f"or as {COMMA.value(cell):.15g}; give {option('decimal', 'point')} for the first, "
        f"or {option('decimal', 'comma')}"
    )


def choose_decimal(
    rows: list[Row], columns: list[int], separator: str | None, habit: NumberFormat | None = None
) -> NumberFormat | None:
    """The format that the numbers prove, or else that of earlier data. None if a decimal point may be assumed."""
    votes: Counter[NumberFormat] = Counter()
    doubtful = padded = None
    with_integers, grouped = set(), Counter[int]()
    for line, column, written in _number_cells(rows, columns):
        cell = without_ornaments(written)
        if "," not in cell and "." not in cell:
            with_integers |= {column} if cell.lstrip("-").isdecimal() else set()
            continue
        formats = [each for each in (POINT, COMMA) if each.matches(cell)]
        if len(formats) == 2 and re.match(r"[(-]*[$£¥]", written):  # where these lead, decimals follow a point
            formats = [POINT]
        if len(formats) == 1 and cell[-1] != ",":
            votes[formats[0]] += 1
            if votes[formats[0]] == _ENOUGH_VOTES:
                break
        # Semicolons are the separator of countries where 1.234 is a whole number.
        elif len(formats) == 2 and ("," in cell or separator == "semicolon"):
            doubtful = doubtful or (line, column, cell)
            grouped[column] += "," in cell
        elif len(formats) == 2 and separator == "tab" and cell.endswith("0"):
            padded = padded or (line, column, cell)
    if votes:
        return votes.most_common(1)[0][0]
    if habit:
        return habit
    if any(count >= _ENOUGH_GROUPED and column in with_integers for column, count in grouped.items()):
        return POINT  # what writes 987 would not always need three decimals for the rest
    if padded and padded[1] in with_integers:  # what writes 1.2 as 1.200 would write 987 as 987.000
        doubtful = doubtful or padded
    if doubtful:
        raise two_ways(*doubtful)
    return None
