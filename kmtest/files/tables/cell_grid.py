"""Defines the base class of formats that give rows of cells, such as workbooks, JSON and ARFF.

Their cells follow the same rules as the cells of a text table.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import chain, count, dropwhile, islice

import numpy as np

from kmtest.errors import InputError
from kmtest.files.tables.arrangement import arrange_declared, arrange_inferred
from kmtest.files.tables.cell_syntax import Exact, Kind, kind_of
from kmtest.files.tables.cell_values import CellValues
from kmtest.files.tables.header import outline_for
from kmtest.files.tables.layout import Layout
from kmtest.files.tables.open_table import VALUES_AT_ONCE, Aside, Block, OpenTable, Wanted, WrittenCells
from kmtest.files.tables.sample_rows import SAMPLE_ROWS, Row, choose_decimal
from kmtest.files.tables.vector_cells import LIST_CELL

Numbered = tuple[int, list[str]]  # a row's number, from 1, and its cells


def trim_cells(cells: list[str]) -> list[str]:
    """Strip the blanks around each cell. Cells of a subclass of str, such as `Exact`, keep their class."""
    return [cell.strip() if type(cell) is str else cell for cell in cells]


def arrange_typed(
    names: list[str] | None,
    sample: list[list[str]],
    declared: Iterable[int],
    wanted: Wanted,
    descriptions: Mapping[int, str] | None = None,
    words: Collection[int] = (),
    flags: Collection[int] = (),
    dates: Collection[int] = (),
    lists: Collection[int] = (),
    lone_vectors: int | None = None,
) -> Layout:
    """Return the layout of a table that has typed columns: Parquet, JSON records, or a data frame.

    `declared` are the columns that the file declares as numbers. A text column is used too if most of its cells are
    numbers, such as amounts of money. But if the file declares any numbers, a column of digits only, such as
    postcodes, stays text, and so do the columns `words`. For `descriptions` and `flags`, see `arrange_declared`.
    The columns `dates` are declared as such, and so hold dates even if their first cells are empty. The same
    goes for `lists`. `lone_vectors` is the column of vectors that is used alone by default, if there is one.
    """
    request = wanted.request
    numeric = set(declared)
    has_numbers = bool(numeric)
    width = len(sample[0]) if names is None else len(names)
    samples = {}
    for column in sorted(set(range(width)).difference(numeric, descriptions or ())):
        cells = [row[column].strip() for row in sample]
        kinds = [kind_of(cell, request.allows_missing) for cell in cells]
        is_code = has_numbers and all(cell.isdecimal() for cell, kind in zip(cells, kinds) if kind is Kind.NUMBER)
        if kinds.count(Kind.NUMBER) > kinds.count(Kind.TEXT) and not is_code and column not in words:
            numeric.add(column)
        else:
            samples[column] = [*cells, "1970-01-01"] if column in dates else cells
    samples |= {column: [LIST_CELL] for column in lists}
    layout = arrange_declared(names, width, numeric, request, wanted.known, descriptions, samples, flags, lone_vectors)
    layout.declares_text = range(width)
    if request.decimal == "auto":
        rows = [Row(number, "", trim_cells(cells), False) for number, cells in enumerate(sample, 1)]
        numbers = choose_decimal(rows, layout.number_places(), None)
        layout.numbers = numbers or layout.numbers
        layout.decimal_known = numbers is not None
    return layout


def mostly_numbers(cells: Iterable[str]) -> bool:
    """Return whether a column has declared numbers, and at least as many of them as cells of text."""
    votes = [isinstance(cell, Exact) for cell in cells if isinstance(cell, Exact) or kind_of(cell, True) is Kind.TEXT]
    return any(votes) and 2 * sum(votes) >= len(votes)


class CellGrid(OpenTable):
    """A table that comes as rows of cells.

    A subclass's constructor calls `infer_layout`, or `use_layout` if its file declares the columns.
    """

    _has_remarks = False

    def infer_layout(self, rows: Iterator[Numbered]) -> None:
        """Find the header and the columns of numbers from the first rows. A row of empty cells is not data."""
        read, sample = [], []
        for number, cells in dropwhile(lambda row: row[0] < (self.request.header_row or 0), rows):
            read.append((number, cells))
            cells = trim_cells(cells)
            if any(cells):
                sample.append(Row(number, ", ".join(filter(None, cells)), cells, self.request.allows_missing))
            if len(sample) == SAMPLE_ROWS:
                break
        if not sample and self.request.header_row:
            raise InputError(f"--header-row asks for line {self.request.header_row}, but the table ends before it")
        if not sample:
            raise InputError("every cell is empty")
        outline = outline_for(sample, None, self.request, self.known)
        layout = arrange_inferred(outline, self.request, self.known, None)
        layout.declares_text = range(outline.width)
        body = (
            (n, cells if any(trim_cells(cells)) else Aside())
            for n, cells in chain(read, rows)
            if n >= layout.first_line
        )
        self.use_layout(layout, body, self.request.header == "auto")
        self._has_remarks = True

    def use_layout(self, layout: Layout, rows: Iterator[Numbered], may_have_header: bool = False) -> None:
        """Set the layout, and the rows of data that `blocks` will read with it."""
        self.layout = layout
        self.values = CellValues(layout, may_have_header)
        self._rows = rows

    def _rows_and_inner_asides(self) -> Iterator[Numbered]:
        """Yield the rows, with each remark as an `Aside`. Empty rows and remarks below the last row are dropped."""
        waiting: list[Numbered] = []
        for number, cells in self._rows:
            if isinstance(cells, Aside):
                waiting.append((number, cells))
            elif self._has_remarks and self.values.is_remark(trim_cells(cells), bool(waiting)):
                waiting.append((number, Aside(cells)))
            else:
                if waiting:
                    self.count_asides(waiting[0][0], len(waiting))
                yield from (*waiting, (number, cells))
                waiting = []
        self.note_remarks(waiting)

    def blocks(self) -> Iterator[Block]:
        rows = self._rows_and_inner_asides()
        width = len(self.layout.targets)
        written: list[list[str]] = []
        row_numbers = count()
        while some := list(islice(rows, 1 + VALUES_AT_ONCE // width)):
            values = []
            for number, cells in some:
                if not isinstance(cells, Aside):
                    if any(cells[width:]):
                        raise InputError(f"line {number}: {len(cells)} cells, but the table has {width} columns")
                    self._last_rows.append((number, trim_cells(cells)))
                    self.remember_possible_total(next(row_numbers), *self._last_rows[-1])
                    values.append(self.values.row(self._last_rows[-1][1], number))
            if self.keeps_cells:
                written += [cells for _, cells in some]
            if values:
                yield Block(np.array(values), [WrittenCells(written)] if self.keeps_cells else [])
                written = []
        self.note_asides()
