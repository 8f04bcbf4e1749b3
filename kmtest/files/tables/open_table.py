"""Defines `OpenTable`, the interface that every table format implements.

An open table has a layout, and gives its rows a block at a time. A block holds the rows as numbers and, if they are
wanted, also as they were written in the file.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from bisect import bisect_left
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from kmtest.errors import printable
from kmtest.files.tables.cell_values import CellValues
from kmtest.files.tables.column_choice import KnownColumns
from kmtest.files.tables.layout import Layout
from kmtest.files.tables.read_settings import ReadSettings
from kmtest.files.tables.total_labels import may_hold_a_total
from kmtest.runtime.memory import require_memory

VALUES_AT_ONCE = 2**17  # about how many values a block holds
LAST_ROWS = 8  # how many last rows are searched for a total, since means and footnotes may stand below it


class Aside(list[str]):
    """The cells of a line that is not a row of data: an empty line, or a remark such as the table's source."""


class Written(ABC):
    """A run of consecutive lines as the file has them. `count` of these lines are rows of data."""

    count: int

    @abstractmethod
    def cells(self) -> list[list[str]]:
        """Return the cells of each line: a list for a row of data, and an `Aside` for any other line."""

    def data_cells(self, rows: Sequence[int] | None = None) -> list[list[str]]:
        """Return the cells of all rows of data, or of some, for a person to read. A vector may be only hinted at."""
        cells = [row for row in self.cells() if not isinstance(row, Aside)]
        return cells if rows is None else [cells[row] for row in rows]

    def column_cells(self, column: int) -> list[str]:
        """Return one cell of each row of data."""
        return ["".join(row[column : column + 1]).strip() for row in self.data_cells()]


class WrittenCells(Written):
    """A run of lines that have already been split into cells."""

    def __init__(self, rows: list[list[str]]) -> None:
        self._rows = rows
        self.count = sum(not isinstance(row, Aside) for row in rows)

    def cells(self) -> list[list[str]]:
        return self._rows


def data_rows(written: list[Written]) -> Iterator[list[str]]:
    """Yield the cells of each row of data in these runs, and skip the other lines."""
    return (row for run in written for row in run.data_cells())


def cells_of_rows(written: list[Written], rows: Sequence[int]) -> list[list[str]]:
    """Return the cells of the rows of data with these rising numbers. Runs that have none of them are not split."""
    cells: list[list[str]] = []
    first = 0
    for run in written:
        some = rows[len(cells) : bisect_left(rows, first + run.count)]
        if len(some):
            cells += run.data_cells([row - first for row in some])
        first += run.count
    return cells


class Block(NamedTuple):
    """Some consecutive rows of a table."""

    values: np.ndarray  # rows x the layout's size; NaN for a missing value
    written: list[Written]  # empty unless the cells are kept


class Wanted(NamedTuple):
    """What the caller wants from a table."""

    request: ReadSettings
    known: KnownColumns | None = None  # a model's columns, if the rows are read for a prediction
    keeps_cells: bool = False  # whether blocks also hold the rows as they were written


class OpenTable(ABC):
    """A table that is open for reading. Each format is a subclass.

    A subclass's constructor takes a `Source`, a `Wanted`, and an ExitStack for anything that it opens. It must set
    `layout` and `values`.
    """

    layout: Layout
    values: CellValues
    has_lines = False  # whether messages speak of lines; otherwise they speak of rows
    truncated = False  # there were more rows than the limit

    def __init__(self, wanted: Wanted) -> None:
        self.request, self.known, self.keeps_cells = wanted
        self.keeps_cells |= any(
            column is not None for column in (self.request.truth, self.request.by, self.request.describe)
        )
        self._last_rows: deque[tuple[int, Any]] = deque(maxlen=LAST_ROWS)
        # The first row, and the rows that contain a word for a total. Each entry has the row's index (from 0), its
        # line number and its cells. `TotalRows` takes the entries out.
        self.possible_totals: deque[tuple[int, int, list[str]]] = deque()
        self._first_aside = self._aside_count = 0

    @abstractmethod
    def blocks(self) -> Iterator[Block]:
        """Yield the rows in blocks. No block is empty."""

    def read_all(self) -> Block:
        """Return all the rows, up to the limit, as one block."""
        parts = [np.empty((0, self.layout.size))]
        written = []
        count = 0
        for block in self.blocks():
            parts.append(block.values)
            written += block.written
            count += len(block.values)
            require_memory(8.0 * count * self.layout.size, f"reading on from row {count:,}")
            if count > (self.request.limit or count):
                self.truncated = True
                break
        return Block(np.concatenate(parts)[: self.request.limit], written)

    def last_rows(self) -> list[tuple[int, list[str]]]:
        """Return the line number and the cells of the last `LAST_ROWS` rows that have been read."""
        return list(self._last_rows)

    def remember_possible_total(self, number: int, line: int, cells: list[str]) -> None:
        """Remember a row for `TotalRows` if it may be labelled as a total. `number` counts the rows from 0."""
        if not number or (self.may_have_labels and may_hold_a_total(" ".join(cells))):
            self.possible_totals.append((number, line, cells))

    @property
    def may_have_labels(self) -> bool:
        """Whether totals are looked for and a row has room for a label: in an unused column, or as a missing value."""
        layout = self.layout
        return self.request.totals != "keep" and (layout.has_text or layout.allows_missing)

    def count_asides(self, first: int, count: int = 1) -> None:
        """Count `count` lines, from line `first` on, that stand between two rows of data but are not data."""
        self._first_aside = self._first_aside or first
        self._aside_count += count

    def note_remarks(self, last_asides: Sequence[tuple[int, list[str]]]) -> None:
        """Add a note if the lines below the last row hold a remark. Each is given with its line number."""
        for line, cells in last_asides:
            if any(cells):
                self.layout.notes.append(f"from line {line} on, remarks are left out: '{printable(cells[0])}'")
                return

    def note_asides(self) -> None:
        """Add a note on the lines that `count_asides` has counted, if there are any."""
        count, first = self._aside_count, self._first_aside
        if count == 1:
            self.layout.notes.append(f"line {first} is empty or a remark inside the table, so it gets no label")
        elif count:
            self.layout.notes.append(
                f"{count:,} lines, from line {first} on, are empty or remarks inside the table, so they get no label"
            )
