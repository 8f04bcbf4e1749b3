"""Turns rows of cells into rows of numbers, and explains why a cell cannot be used.

This module defines what every cell means. The fast parsers read only plain cells, and leave the rest to it.
"""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from kmtest.data.limits import LARGEST_VALUE
from kmtest.data.number_types import as_float_array, largest_magnitude
from kmtest.errors import InputError, printable
from kmtest.files.encoding import decode_line
from kmtest.files.tables.cell_readers import CellReader, word_key
from kmtest.files.tables.cell_syntax import (
    COMMA,
    POINT,
    Exact,
    Kind,
    cell_of,
    currency_of,
    is_missing_mark,
    is_number,
    kind_of,
    without_ornaments,
)
from kmtest.files.tables.header import later_header_remark
from kmtest.files.tables.layout import EMPTY, SKIPPED, Layout
from kmtest.files.tables.read_settings import option
from kmtest.files.tables.sample_rows import ambiguous_number_error
from kmtest.files.tables.total_labels import is_summary, is_total

_MISSING_ADVICE = (
    f"{option('missing', 'partial')} takes it for a missing value, and --missing drop leaves such rows out"
)
_HALF_OF_A_LIST = re.compile(r"[\[({][^\])}]*|[^\[({]*[\])}]")  # such as `[1` or `2]`, from a list split at commas
_REMARK = re.compile(r"(?i)(?:sources?|(?:foot)?notes?|quellen?)\s*(?::|$)|\*+ ?\w|©")  # how a footnote begins
_MOST_NAMED = 3  # how many stray cells of a column a warning quotes
_MOST_REMEMBERED = 2**16  # how many different cells of a column `column_values` keeps with their numbers


class CellValues:
    """Converts the cells of one table to numbers.

    A stray is a cell in a column of numbers that is neither a number nor a known mark for a missing value, such as
    `pending`. If missing values are allowed, a stray becomes one, and is counted for a warning.
    """

    def __init__(self, layout: Layout, may_have_header: bool = False) -> None:
        self.layout = layout
        self._may_have_header = may_have_header and layout.names is None
        self.strays: Counter[int] = Counter()  # how many there are in each column of the file
        self._first_strays: dict[int, dict[str, int]] = {}  # for each column, its first strays and their lines
        self._first_in_margin: tuple[int, int, str] | None = None  # line, column and cell; see `Layout.margin`
        self._count_in_margin = 0
        self._remembered: dict[int, dict[Any, float]] = {}
        self._missing_codes = set(map(word_key, layout.missing_codes))

    def row(self, cells: list[str], line: int) -> list[float]:
        """Return the values of a row's used cells, in the layout's order. The other cells are only checked."""
        layout, targets = self.layout, self.layout.targets
        row = [0.0] * layout.size
        for column, target in enumerate(targets):
            cell = cells[column] if column < len(cells) else ""
            if target >= 0:
                row[target] = self.value(cell, line, column)
            elif target == EMPTY and cell:
                if is_number(cell) and column in layout.margin:
                    self._first_in_margin = self._first_in_margin or (line, column, cell)
                    self._count_in_margin += 1
                    continue
                if is_number(cell):
                    where = self.place(layout.first_line, column)
                    raise InputError(f"{where}: the cell is empty, but line {line} has a number in this column")
                if column in layout.margin:
                    continue
                targets[column] = SKIPPED
                if not (layout.names and layout.names[column]):
                    layout.notes.append(f"left out text column {column + 1}")
        if layout.weighted and row[-1] < 0 and row[-1] not in layout.missing_numbers:
            raise InputError(f"{self.place(line, targets.index(len(row) - 1))}: the weight {row[-1]:g} is negative")
        return row

    def is_remark(self, cells: list[str], follows_aside: bool) -> bool:
        """Return whether a line is a remark in words, such as the table's source, and not a row of missing values.

        A name that is followed by empty cells is a row. `follows_aside` says whether an empty line or another remark
        stands right above.
        """
        layout = self.layout
        if (
            not layout.allows_missing
            or len(layout.targets) < 2
            or (len(cells) >= len(layout.targets) and any(cells[1:]))
        ):
            return False
        if any(map(is_number, cells)) or kind_of(cells[0], True) is not Kind.TEXT:
            return False
        return len(cells) < len(layout.targets) or bool(_REMARK.match(cells[0])) or (follows_aside and " " in cells[0])

    def check_numbers(self, rows: np.ndarray, first_line: int) -> None:
        """Apply the rules for cells to rows that a file stores as numbers.

        If missing values are allowed, each infinity in `rows` is replaced by NaN.
        """
        layout = self.layout
        if largest_magnitude(rows) <= LARGEST_VALUE and (not layout.weighted or rows[:, -1].min() >= 0):
            return
        places = layout.places()
        with np.errstate(invalid="ignore"):  # A signalling NaN is a missing value like any other NaN.
            sizes = np.abs(rows.astype(np.float64))
        unusable = sizes > LARGEST_VALUE if layout.allows_missing else ~(sizes <= LARGEST_VALUE)
        unusable &= [column not in layout.readers for column in places]  # Their readers have checked the other cells.
        for row, place in np.argwhere(unusable).tolist():
            rows[row, place] = self.value(Exact(as_float_array(rows[row])[place]), first_line + row, places[place])
        if layout.weighted:
            is_negative = (rows[:, -1] < 0) & ~np.isin(rows[:, -1], layout.missing_numbers)
            if is_negative.any():
                row = int(np.argmax(is_negative))
                place_of_weight = self.place(first_line + row, places[-1])
                raise InputError(f"{place_of_weight}: the weight {rows[row, -1]:g} is negative")

    def place(self, line: int, column: int) -> str:
        """Return a cell's position as messages give it, such as "line 3, column 2 ('price')"."""
        name = self.layout.names[column] if self.layout.names else ""
        return f"line {line}, column {column + 1}" + (f" ('{printable(name)}')" if name else "")

    def column_values(self, items: Sequence[Any], column: int, line_of: Callable[[int], int]) -> np.ndarray:
        """Return the numbers for many cells of one column, each of which may be text, bytes or any value.

        `line_of` gives the line of an item from its index. A cell that has been read before is only looked up.
        """
        remembered = self._remembered.setdefault(column, {})
        try:
            with suppress(KeyError):
                return np.fromiter(map(remembered.__getitem__, items), np.float64, len(items))
            hash(tuple(items))
        except TypeError:  # Some items, such as lists, cannot be looked up.
            items = [cell_of(item) for item in items]
        reader = self.layout.readers.get(column)
        values = []
        for index, item in enumerate(items):
            value = remembered.get(item)
            if value is None:
                cell = decode_line(item) if isinstance(item, bytes) else cell_of(item)
                cell = cell.strip() if type(cell) is str else cell
                strays = self.strays[column]
                if reader and word_key(cell) not in self._missing_codes:
                    value = reader.read(cell)
                if value is None:
                    value = self.value(cell, line_of(index), column)
                # A stray cell, and a value that a model never saw, is counted each time.
                is_counted = self.strays[column] != strays or cell in getattr(reader, "unseen", ())
                if not is_counted and len(remembered) < _MOST_REMEMBERED and (reader is None or reader.repeats_cells):
                    remembered[item] = value
            values.append(value)
        return np.array(values, np.float64)

    def _missing_value(self, cell: str, line: int, column: int) -> float:
        """Return NaN for a cell that stands for a missing value, or refuse it if none is allowed."""
        if self.layout.allows_missing:
            return math.nan
        fault = f"'{printable(cell)}' stands for a missing value" if cell else "the cell is empty"
        raise InputError(f"{self.place(line, column)}: {fault}. {_MISSING_ADVICE}")

    def _read_with(self, reader: CellReader, cell: str, line: int, column: int) -> float:
        """Do as `value` does, for a column that does not hold plain numbers."""
        if word_key(cell) in self._missing_codes:
            return self._missing_value(cell, line, column)
        value = reader.read(cell)
        if value is not None:
            return value
        if reader.is_missing(cell):
            return self._missing_value(cell, line, column)
        is_label = column == 0 and (is_total(cell) or is_summary(cell))  # `TotalRows` decides on such a row.
        if self.layout.allows_missing and (reader.allows_strays or is_label):
            return self._count_stray(cell, line, column)
        raise InputError(f"{self.place(line, column)}: '{printable(cell)}' {reader.fault(cell)}")

    def _count_stray(self, cell: str, line: int, column: int) -> float:
        """Count a cell for the warning on strays, and return NaN."""
        self.strays[column] += 1
        first = self._first_strays.setdefault(column, {})
        if len(first) < _MOST_NAMED:
            first.setdefault(cell, line)
        return math.nan

    def value(self, cell: str, line: int, column: int) -> float:
        """Return a cell's number, or NaN for an allowed missing value. Raise an InputError for any other cell."""
        layout = self.layout
        if column in layout.readers:
            return self._read_with(layout.readers[column], cell, line, column)
        value = layout.numbers.value(cell)
        if value is not None and abs(value) <= LARGEST_VALUE:
            if not layout.decimal_known and "," in cell:
                plain = without_ornaments(cell)
                if COMMA.matches(plain):
                    raise ambiguous_number_error(line, column, plain)
            if not (cell[0].isdigit() and cell[-1].isdigit()):
                self._record_currency(cell, line, column)
            return value
        if cell in self._missing_codes:  # Codes that are numbers are found later, in whole columns at once.
            return self._missing_value(cell, line, column)
        is_infinite = isinstance(cell, Exact) and not cell[-1].isdigit()
        if layout.allows_missing and (value is None or is_infinite):
            if is_missing_mark(cell):
                return math.nan
            if self._is_stray(cell, line):
                return self._count_stray(cell, line, column)
        raise InputError(
            f"{self.place(line, column)}: {self._explain_bad_cell(cell, None if is_infinite else value, line)}"
        )

    def _record_currency(self, cell: str, line: int, column: int) -> None:
        currency = currency_of(cell)
        if currency and currency not in self.layout.currencies.setdefault(column, {}):
            self.layout.currencies[column][currency] = self.place(line, column)

    def _is_stray(self, cell: str, line: int) -> bool:
        """Return whether an unreadable cell may count as a missing value.

        It may not if it suggests that the whole file is misread: if it is a number with the other decimal mark, half
        of a list, or a name in what may be the header.
        """
        kind = kind_of(cell)
        if kind is Kind.TEXT:
            return not (self._may_have_header and line == self.layout.first_line and not cell[0].isdigit())
        return isinstance(cell, Exact) or not (kind is Kind.NUMBER or _HALF_OF_A_LIST.fullmatch(cell))

    def forget_strays(self, line: int, cells: list[str]) -> None:
        """Stop counting the strays of a row that is left out after all, such as a total."""
        for column, cell in enumerate(cells):
            if self.strays[column] and kind_of(cell, True) in (Kind.TEXT, Kind.DECORATED):
                first = self._first_strays[column]
                self._first_strays[column] = {each: at for each, at in first.items() if at != line} or first
                self.strays -= Counter([column])

    def margin_warnings(self) -> list[str]:
        """Return a warning if any numbers stand to the right of the header's last name."""
        if self._first_in_margin is None:
            return []
        line, column, cell = self._first_in_margin
        more = f", like {self._count_in_margin - 1:,} more" if self._count_in_margin > 1 else ""
        return [
            f"{self.place(line, column)}: '{printable(cell)}' stands under no name, and is left out{more}; cells may "
            f"have slipped to the right. If the column is meant, name it or choose it with {option('columns', 'LIST')}"
        ]

    def stray_warning(self, column: int) -> str:
        """Return the warning about the strays of one column."""
        first = self._first_strays[column]
        count = self.strays[column]
        line, *_ = first.values()
        where = self.place(line, column)
        named = ", ".join(f"'{printable(cell)}'" for cell in first)
        if count == 1:
            reader = self.layout.readers.get(column)
            fault = reader.fault(next(iter(first))) if reader else "is not a number"
            return f"{where}: {named} {fault}, and is taken for a missing value"
        return f"{where}: {count:,} cells from here on, such as {named}, are taken for missing values"

    def _explain_bad_cell(self, cell: str, value: float | None, line: int) -> str:
        """Return a message that says why a cell cannot be used, and what to do about it."""
        layout = self.layout
        kind = kind_of(cell)
        shown = printable(cell) if isinstance(cell, Exact) else f"'{printable(cell)}'"
        if value is not None:
            return f"{shown} is too large: values must be within ±{LARGEST_VALUE:g}, or their squares overflow"
        if kind is Kind.NUMBER and not isinstance(cell, Exact):
            used, other = ("point", "comma") if layout.numbers is POINT else ("comma", "point")
            return (
                f"{shown} is not a number with a decimal {used}, which is how this file is read; "
                f"use one mark throughout, or give {option('decimal', other)}"
            )
        if kind is Kind.DECORATED:
            fault = f"{shown} is not a plain number; remove brackets and stray marks"
        elif kind is Kind.TEXT:
            fault = f"{shown} is not a number"
        else:
            fault = f"{shown} is not a finite number" if cell else "the cell is empty"
        if layout.later_header and line <= layout.later_header:
            return f"{fault}; {later_header_remark(layout.later_header)}"
        if line == layout.first_line and self._may_have_header and kind is not Kind.MISSING:
            return f"{fault}. If this line is a header, give {option('header', 'yes')}"
        if layout.is_stream or layout.allows_missing:
            return fault
        if layout.size > 1:
            return f"{fault}. {_MISSING_ADVICE}; --columns or --exclude can leave a column out"
        return f"{fault}. {_MISSING_ADVICE}"
