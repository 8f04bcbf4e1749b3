"""The shape that most of a table's first rows have, and what a single line is beside it: data, names or a title."""

from __future__ import annotations

import re
from collections import Counter

from kmtest.files.tables.cell_syntax import Kind
from kmtest.files.tables.sample_rows import Row, usual_width

_MANY_CELLS = 600  # a sample that is this large may have stopped before the end of the file
RULE = re.compile(r"[\s|+:,;]*[-=_]{3}[-=_\s|+:,;]*")
_BRACKETED = re.compile(r"\(.*\)|\[.*\]|-?")
_SYMBOL = (
    r"(?:[kMGcdmµμun]?(?:m|g|s|l|L|N|Pa|J|W|Wh|V|A|Hz|mol|B|cal|bar|rad)|t|h|hr|min|sec|d|yr|years?|days?|months?|ha|ft|in"
    r"|lbs?|oz|mi|mph|rpm|ppm|ppb|psi|dB|mmHg|deg|°|° ?[CF]|deg ?[CF]|K|%|‰|[$€£¥]|USD|EUR|GBP|CHF"
    r"|bpm|[Cc]elsius|[Kk]elvin|pcs|count|units?|1)"
    r"(?:\^?-?[23²³])?"
)
_UNIT = re.compile(rf"{_BRACKETED.pattern}|[–—]|{_SYMBOL}(?:[ */·]{_SYMBOL})*")


def whole_numbers(cells: list[str]) -> list[int] | None:
    """The cells as integers, if all are written as digits alone."""
    return [int(cell) for cell in cells] if all(re.fullmatch("[0-9]{1,18}", cell) for cell in cells) else None


def counts_up(cells: list[str]) -> bool:
    """Whether the cells are consecutive integers."""
    values = whole_numbers(cells)
    return bool(values and values == list(range(values[0], values[0] + len(values))))


def numeric_columns(rows: list[Row], width: int) -> list[int]:
    """The columns in which numbers are not outvoted by text. One of NaNs alone counts, so that it is refused."""
    voters = [row for row in rows if row.has_number and row.filled <= width]
    if voters and all(row.kinds.count(Kind.NUMBER) == width for row in voters):
        return list(range(width))
    numeric = []
    for column in range(width):
        votes = Counter(row.kinds[column] for row in voters if column < row.filled and row.cells[column])
        if votes and votes[Kind.NUMBER] + votes[Kind.DECORATED] >= votes[Kind.TEXT]:
            numeric.append(column)
    return numeric


def is_year(cell: str) -> bool:
    return bool(re.fullmatch(r"(?:19|20)[0-9]{2}", cell))


def are_distinct_whole_numbers(cells: list[str]) -> bool:
    values = whole_numbers(cells)
    return bool(values and len(set(values)) == len(values))


class TableShape:
    """Tells titles, headers and data apart, given the shape of most rows."""

    def __init__(self, rows: list[Row], separator: str | None) -> None:
        self.rows, self.separator = rows, separator
        self.width = usual_width(rows)
        self.numeric = numeric_columns(rows, self.width)
        self.filled = max(row.filled for row in rows if row.has_number and len(row.cells) == self.width)

    def kinds(self, row: Row) -> list[Kind]:
        return [row.kinds[column] if column < row.filled else Kind.MISSING for column in self.numeric]

    def cells(self, row: Row) -> list[str]:
        """A row's cells in the columns of numbers."""
        return [row.cells[column] if column < row.filled else "" for column in self.numeric]

    def is_data(self, row: Row) -> bool:
        return row.filled <= self.width and all(kind is Kind.NUMBER for kind in self.kinds(row))

    def is_data_with_missing_values(self, row: Row) -> bool:
        return row.filled <= self.width and Kind.NUMBER in self.kinds(row) and not self.is_partly_names(row)

    def is_partly_names(self, row: Row) -> bool:
        """Whether words stand beside numbers that may be names too, as in `total,2023,2024` or `min,25%,50%,max`."""
        cells = [
            (row.cells[column], kind) for column, kind in zip(self.numeric, self.kinds(row)) if column < row.filled
        ]
        words = [cell for cell, kind in cells if kind is Kind.TEXT and not cell[0].isdigit()]
        numbers = [cell for cell, kind in cells if kind is Kind.NUMBER]
        if not words or not numbers or row.filled < self.filled or len(set(numbers)) < len(numbers):
            return False
        return (len(numbers) > 1 and all(map(is_year, numbers))) or len(set(words)) >= max(len(numbers), 2)

    def is_units(self, row: Row, above: Row) -> bool:
        """For the second of two rows without numbers."""
        if above.filled < max(row.filled, self.filled):
            return False
        cells = [row.cells[column] for column in self.numeric if column < row.filled]
        text_columns = set(range(above.filled)).difference(self.numeric)
        is_under_names = all(above.cells[: above.filled]) and all(not any(row.cells[c : c + 1]) for c in text_columns)
        if all(map(_UNIT.fullmatch, cells)) or (is_under_names and (bool(text_columns) or "-" in cells)):
            return True
        known = sum(bool(cell and _UNIT.fullmatch(cell)) for cell in cells)
        is_labelled = 0 in text_columns and row.cells[0].lower().strip("():") in ("unit", "units", "einheit")
        return self.names_each_column(above) and (is_labelled or (known > 1 and 2 * known > len(cells)))

    def names_each_column(self, row: Row) -> bool:
        cells = {row.cells[column] for column, kind in zip(self.numeric, self.kinds(row)) if kind is Kind.TEXT}
        return len(cells) == len(self.numeric) and row.filled >= self.filled

    def announced_rows(self, row: Row, below: list[Row]) -> int | None:
        """The number of rows, if this line gives the table's size, as the first of a word2vec or a GCT file does."""
        counts = whole_numbers(row.text.replace(",", " ").replace(";", " ").split())
        if not counts or len(counts) > 2 or len(counts) >= self.filled or row.filled > len(counts):
            return None
        has_names = 0 not in self.numeric
        if not has_names and (row.filled == len(self.numeric) or len(row.cells) == self.width):
            return None  # It is a point that lacks its label, or has missing values.
        seen = sum(each.has_number for each in below)
        has_as_many = counts[0] == seen or (counts[0] > seen and seen * self.width >= _MANY_CELLS)
        if len(counts) == 1:
            return counts[0] if has_as_many else None
        if has_names and counts[1] in (len(self.numeric), len(self.numeric) - 1):  # GCT's description may be a number
            return counts[0]
        return counts[0] if has_as_many and counts[1] in (self.filled, self.filled - 1, self.filled - 2) else None

    def is_header(self, row: Row) -> bool:
        kinds = self.kinds(row) if row.filled >= self.filled else row.kinds
        if Kind.TEXT not in kinds or Kind.NUMBER in kinds or Kind.DECORATED in kinds or RULE.fullmatch(row.text):
            return False
        return row.filled > 1 or self.filled == 1

    def is_title(self, row: Row) -> bool:
        """For a line above data that have no header. What may be a damaged row of data is no title."""
        if RULE.fullmatch(row.text):
            return True
        if row.filled <= self.width and self.filled <= len(row.cells):
            return row.filled == 1 < self.filled and 0 in self.numeric and row.kinds[0] is Kind.TEXT
        if Kind.TEXT in row.kinds and 2 < 2 * len(row.cells) < self.width and row is self.rows[0]:
            return True  # such as scikit-learn's line of counts and classes
        return row.kinds.count(Kind.TEXT) > row.kinds.count(Kind.NUMBER) and (
            self.separator == "blank" or not row.has_number
        )
