"""Finds the shape that most of a table's first rows have, and tells whether a line is data, a header or a title."""

from __future__ import annotations

import re
from collections import Counter

from kmtest.files.tables.cell_syntax import Kind
from kmtest.files.tables.sample_rows import Row, usual_width

_MANY_CELLS = 600  # a sample with this many cells may have stopped before the end of the file
RULE = re.compile(r"[\s|+:,;]*[-=_]{3}[-=_\s|+:,;]*")  # a drawn line, such as ---- or ====
_BRACKETED = re.compile(r"\(.*\)|\[.*\]|-?")
# The symbol of a unit of measurement, with an optional power.
_SYMBOL = (
    r"(?:[kMGcdmµμun]?(?:m|g|s|l|L|N|Pa|J|W|Wh|V|A|Hz|mol|B|cal|bar|rad)|t|h|hr|min|sec|d|yr|years?|days?|months?|ha|ft|in"
    r"|lbs?|oz|mi|mph|rpm|ppm|ppb|psi|dB|mmHg|deg|°|° ?[CF]|deg ?[CF]|K|%|‰|[$€£¥]|USD|EUR|GBP|CHF"
    r"|bpm|[Cc]elsius|[Kk]elvin|pcs|count|units?|1)"
    r"(?:\^?-?[23²³])?"
)
_UNIT = re.compile(rf"{_BRACKETED.pattern}|[–—]|{_SYMBOL}(?:[ */·]{_SYMBOL})*")  # a cell such as (kg), m/s or -


def whole_numbers(cells: list[str]) -> list[int] | None:
    """Return the cells as integers if all of them consist of digits only, and otherwise None."""
    return [int(cell) for cell in cells] if all(re.fullmatch("[0-9]{1,18}", cell) for cell in cells) else None


def counts_up(cells: list[str]) -> bool:
    """Return whether the cells are consecutive integers."""
    values = whole_numbers(cells)
    return bool(values and values == list(range(values[0], values[0] + len(values))))


def numeric_columns(rows: list[Row], width: int) -> list[int]:
    """Return the columns that have at least as many numbers as cells of text.

    A column that holds only marks such as NaN is included, so that it causes an error and is not dropped in silence.
    """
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
    """The shape of most rows of the sample. Its methods compare a single row with that shape."""

    def __init__(self, rows: list[Row], separator: str | None) -> None:
        self.rows = rows
        self.separator = separator
        self.width = usual_width(rows)
        self.numeric = numeric_columns(rows, self.width)
        # The width without any columns at the end that are empty in every row.
        self.filled = max(row.filled for row in rows if row.has_number and len(row.cells) == self.width)

    def kinds(self, row: Row) -> list[Kind]:
        """Return what a row holds in each column of numbers."""
        return [row.kinds[column] if column < row.filled else Kind.MISSING for column in self.numeric]

    def cells(self, row: Row) -> list[str]:
        """Return a row's cells in the columns of numbers."""
        return [row.cells[column] if column < row.filled else "" for column in self.numeric]

    def is_data(self, row: Row) -> bool:
        """Return whether a row fits the table and has a number in every column of numbers."""
        return row.filled <= self.width and all(kind is Kind.NUMBER for kind in self.kinds(row))

    def is_data_with_missing_values(self, row: Row) -> bool:
        """Return whether a row fits the table and has a number in at least one column of numbers."""
        return row.filled <= self.width and Kind.NUMBER in self.kinds(row) and not self.is_partly_names(row)

    def is_partly_names(self, row: Row) -> bool:
        """Return whether a row mixes words with numbers that may be names, as `total,2023,2024` or `min,25%,max` do."""
        cells = [
            (row.cells[column], kind) for column, kind in zip(self.numeric, self.kinds(row)) if column < row.filled
        ]
        words = [cell for cell, kind in cells if kind is Kind.TEXT and not cell[0].isdigit()]
        numbers = [cell for cell, kind in cells if kind is Kind.NUMBER]
        if not words or not numbers or row.filled < self.filled or len(set(numbers)) < len(numbers):
            return False
        return (len(numbers) > 1 and all(map(is_year, numbers))) or len(set(words)) >= max(len(numbers), 2)

    def is_units(self, row: Row, above: Row) -> bool:
        """Return whether `row` gives the units for the names in `above`. Neither row has numbers."""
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
        """Return whether a row has a different word above each column of numbers."""
        cells = {row.cells[column] for column, kind in zip(self.numeric, self.kinds(row)) if kind is Kind.TEXT}
        return len(cells) == len(self.numeric) and row.filled >= self.filled

    def announced_rows(self, row: Row, below: list[Row]) -> int | None:
        """Return the number of rows if this line gives the table's size, as in a word2vec or GCT file, or else None."""
        counts = whole_numbers(row.text.replace(",", " ").replace(";", " ").split())
        if not counts or len(counts) > 2 or len(counts) >= self.filled or row.filled > len(counts):
            return None
        has_names = 0 not in self.numeric
        if not has_names and (row.filled == len(self.numeric) or len(row.cells) == self.width):
            return None  # the line is a point that lacks its label, or has missing values
        rows_below = sum(each.has_number for each in below)
        has_as_many = counts[0] == rows_below or (counts[0] > rows_below and rows_below * self.width >= _MANY_CELLS)
        if len(counts) == 1:
            return counts[0] if has_as_many else None
        # A GCT file does not count its column of descriptions, which may hold numbers.
        if has_names and counts[1] in (len(self.numeric), len(self.numeric) - 1):
            return counts[0]
        return counts[0] if has_as_many and counts[1] in (self.filled, self.filled - 1, self.filled - 2) else None

    def is_header(self, row: Row) -> bool:
        """Return whether a row has words, and no numbers, above the columns of numbers."""
        kinds = self.kinds(row) if row.filled >= self.filled else row.kinds
        if Kind.TEXT not in kinds or Kind.NUMBER in kinds or Kind.DECORATED in kinds or RULE.fullmatch(row.text):
            return False
        return row.filled > 1 or self.filled == 1

    def is_title(self, row: Row) -> bool:
        """Return whether a line above data without a header is a title. A possibly damaged row of data is not."""
        if RULE.fullmatch(row.text):
            return True
        if row.filled <= self.width and self.filled <= len(row.cells):
            return row.filled == 1 < self.filled and 0 in self.numeric and row.kinds[0] is Kind.TEXT
        if Kind.TEXT in row.kinds and 2 < 2 * len(row.cells) < self.width and row is self.rows[0]:
            return True  # such as the first line of scikit-learn's CSV files, which has counts and class names
        return row.kinds.count(Kind.TEXT) > row.kinds.count(Kind.NUMBER) and (
            self.separator == "blank" or not row.has_number
        )
