"""What every format gives: a layout, and its rows a block at a time, as values and as they were written."""

from __future__ import annotations

from abc import ABC, abstractmethod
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

VALUES_AT_ONCE = 2**17
LAST_ROWS = 8  # among which a total may stand, above other summaries and footnotes


class Aside(list[str]):
    """The cells of a line that is no row of the data: an empty one, or a remark."""


class Written(ABC):
    """A run of rows as the file has them, of which `count` are rows of the data."""

    count: int

    @abstractmethod
    def cells(self) -> list[list[str]]:
        """A list, or an `Aside`, for each."""


class WrittenCells(Written):
    def __init__(self, rows: list[list[str]]) -> None:
        self._rows, self.count = rows, sum(not isinstance(row, Aside) for row in rows)

    def cells(self) -> list[list[str]]:
        return self._rows


def data_rows(written: list[Written]) -> Iterator[list[str]]:
    return (row for run in written for row in run.cells() if not isinstance(row, Aside))


class Block(NamedTuple):
    values: np.ndarray  # rows x the layout's size; NaN in a gap
    written: list[Written]  # empty unless the cells are kept


class Wanted(NamedTuple):
    request: ReadSettings
    known: KnownColumns | None = None
    keeps_cells: bool = False


class OpenTable(ABC):
    """A format's constructor takes a `Source`, what is `Wanted` and a stack for what it opens. It sets `layout`."""

    layout: Layout
    values: CellValues
    has_lines = False  # otherwise messages speak of rows
    truncated = False  # there were more rows than the limit

    def __init__(self, wanted: Wanted) -> None:
        self.request, self.known, self.keeps_cells = wanted
        self.keeps_cells |= self.request.truth is not None
        self._last_rows: deque[tuple[int, Any]] = deque(maxlen=LAST_ROWS)
        # The first row, and those with a word for a total: the number among the rows from 0, the line and the cells.
        self.possible_totals: deque[tuple[int, int, list[str]]] = deque()
        self._first_aside = self._aside_count = 0

    @abstractmethod
    def blocks(self) -> Iterator[Block]:
        """None of them is empty."""

    def whole(self) -> Block:
        """All the rows, up to the limit."""
        parts, written, count = [np.empty((0, self.layout.size))], [], 0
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
        """Their numbers and their cells."""
        return list(self._last_rows)

    def notice(self, number: int, line: int, cells: list[str]) -> None:
        """Keep a row for `TotalRows` if it may be labelled as a total. `number` counts the rows from 0."""
        if not number or (self.may_have_labels and may_hold_a_total(" ".join(cells))):
            self.possible_totals.append((number, line, cells))

    @property
    def may_have_labels(self) -> bool:
        layout = self.layout
        return self.request.totals != "keep" and (layout.size < len(layout.targets) or layout.allows_missing)

    def set_aside(self, first: int, count: int = 1) -> None:
        """Lines between two rows of the data."""
        self._first_aside = self._first_aside or first
        self._aside_count += count

    def note_remarks(self, last_asides: Sequence[tuple[int, list[str]]]) -> None:
        """Of the numbered lines below the last row."""
        for line, cells in [(line, cells) for line, cells in last_asides if any(cells)][:1]:
            self.layout.notes.append(f"from line {line} on, remarks are left out: '{printable(cells[0])}'")

    def note_asides(self) -> None:
        if count := self._aside_count:
            lines = (
                f"line {self._first_aside} is"
                if count == 1
                else f"{count:,} lines, from line {self._first_aside} on, are"
            )
            self.layout.notes.append(f"{lines} empty or a remark inside the table: no row, and so without a label")
