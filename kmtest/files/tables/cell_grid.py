"""The base of the formats that come as rows of cells, which then follow the same rules as a text table's."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, count, dropwhile, islice

import numpy as np

from kmtest.errors import InputError
from kmtest.files.tables.cell_syntax import Exact, Kind, kind_of
from kmtest.files.tables.cell_values import CellValues
from kmtest.files.tables.header import outline_for
from kmtest.files.tables.layout import Layout, arrange, arrange_declared
from kmtest.files.tables.open_table import VALUES_AT_ONCE, Aside, Block, OpenTable, Wanted, WrittenCells
from kmtest.files.tables.sample_rows import SAMPLE_ROWS, Row, choose_decimal

Numbered = tuple[int, list[str]]


def trimmed(cells: list[str]) -> list[str]:
    return [cell.strip() if type(cell) is str else cell for cell in cells]


def arrange_typed(
    names: list[str],
    sample: list[list[str]],
    declared: Iterable[int],
    wanted: Wanted,
    natures: Mapping[int, str] | None = None,
) -> Layout:
    """For Parquet and JSON records. Their text may hold money or fractions, but digits alone are then a code."""
    request, numeric = wanted.request, set(declared)
    has_numbers = bool(numeric)
    for column in set(range(len(names))).difference(numeric, natures or ()):
        cells = [row[column].strip() for row in sample]
        kinds = [kind_of(cell, request.allows_missing) for cell in cells]
        is_code = has_numbers and all(cell.isdecimal() for cell, kind in zip(cells, kinds) if kind is Kind.NUMBER)
        if kinds.count(Kind.NUMBER) > kinds.count(Kind.TEXT) and not is_code:
            numeric.add(column)
    layout = arrange_declared(names, len(names), numeric, request, wanted.known, natures)
    layout.declares_text = range(len(names))
    if request.decimal == "auto":
        rows = [Row(number, "", trimmed(cells), False) for number, cells in enumerate(sample, 1)]
        numbers = choose_decimal(rows, layout.places(), None)
        layout.numbers, layout.decimal_known = numbers or layout.numbers, numbers is not None
    return layout


def mostly_numbers(cells: Iterable[str]) -> bool:
    """Whether a column's declared numbers are not outvoted by its text."""
    votes = [isinstance(cell, Exact) for cell in cells if isinstance(cell, Exact) or kind_of(cell, True) is Kind.TEXT]
    return any(votes) and 2 * sum(votes) >= len(votes)


class CellGrid(OpenTable):
    """A subclass calls `judge`, or `follow` if its file declares the layout."""

    _has_remarks = False

    def judge(self, rows: Iterator[Numbered]) -> None:
        """Find the header and the columns of numbers. A row of empty cells is no row."""
        read, sample = [], []
        for number, cells in dropwhile(lambda row: row[0] < (self.request.header_row or 0), rows):
            read.append((number, cells))
            if any(cells := trimmed(cells)):
                sample.append(Row(number, ", ".join(filter(None, cells)), cells, self.request.allows_missing))
            if len(sample) == SAMPLE_ROWS:
                break
        if not sample and self.request.header_row:
            raise InputError(f"--header-row asks for line {self.request.header_row}, but the table ends before it")
        if not sample:
            raise InputError("every cell is empty")
        outline = outline_for(sample, None, self.request, self.known)
        layout = arrange(outline, self.request, self.known, None)
        layout.declares_text = range(outline.width)
        body = (
            (n, cells if any(trimmed(cells)) else Aside()) for n, cells in chain(read, rows) if n >= layout.first_line
        )
        self.follow(layout, body, self.request.header == "auto")
        self._has_remarks = True

    def follow(self, layout: Layout, rows: Iterator[Numbered], may_have_header: bool = False) -> None:
        self.layout, self.values, self._rows = layout, CellValues(layout, may_have_header), rows

    def _without_last_asides(self) -> Iterator[Numbered]:
        waiting: list[Numbered] = []
        for number, cells in self._rows:
            if isinstance(cells, Aside):
                waiting.append((number, cells))
            elif self._has_remarks and self.values.is_remark(trimmed(cells), bool(waiting)):
                waiting.append((number, Aside(cells)))
            else:
                if waiting:
                    self.set_aside(waiting[0][0], len(waiting))
                yield from (*waiting, (number, cells))
                waiting = []
        self.note_remarks(waiting)

    def blocks(self) -> Iterator[Block]:
        rows, width = self._without_last_asides(), len(self.layout.targets)
        written: list[list[str]] = []
        row_numbers = count()
        while some := list(islice(rows, 1 + VALUES_AT_ONCE // width)):
            values = []
            for number, cells in some:
                if not isinstance(cells, Aside):
                    if any(cells[width:]):
                        raise InputError(f"line {number}: {len(cells)} cells, but the table has {width} columns")
                    self._last_rows.append((number, trimmed(cells)))
                    self.notice(next(row_numbers), *self._last_rows[-1])
                    values.append(self.values.row(self._last_rows[-1][1], number))
            written += [cells for _, cells in some] * self.keeps_cells
            if values:
                yield Block(np.array(values), [WrittenCells(written)] * self.keeps_cells)
                written = []
        self.note_asides()
