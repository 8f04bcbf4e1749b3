"""Reads several files as one table, or a sample of their rows. Only the rows that are kept stay in memory."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from kmtest.data.array_checks import is_sparse
from kmtest.errors import InputError
from kmtest.files.source import NoRows, open_source, shown_name
from kmtest.files.tables.column_choice import describe_columns, name_key
from kmtest.files.tables.column_tally import Tally
from kmtest.files.tables.currencies import note_other_currencies
from kmtest.files.tables.formats import is_bare_matrix, open_table
from kmtest.files.tables.kept_rows import AllRows, KeptRows, SampledRows
from kmtest.files.tables.layout import Layout
from kmtest.files.tables.open_table import OpenTable, Wanted
from kmtest.files.tables.read_settings import ReadSettings
from kmtest.files.tables.reader import (
    Origin,
    Table,
    fit_places,
    is_vector_place,
    notes_and_warnings,
    read_table,
    settled_table,
)
from kmtest.files.tables.split_rows import blocks_and_totals, split_block

_MOST_REMARKS = 12


def read_files(
    paths: Sequence[str], request: ReadSettings, keeps_cells: bool = False, sample: tuple[int, int] | None = None
) -> Table:
    """Read files as one data set. `sample` is the size and the seed of a sample that stands for them."""
    if len(paths) == 1 and sample is None:
        return read_table(paths[0], request, keeps_cells)
    for path in paths:
        if path == "-" or (os.path.exists(path) and not os.path.isfile(path)):
            raise InputError(f"{shown_name(path)} is not a plain file; several files, or a sample, are read twice")
    with open_source(paths[0]) as source:
        is_matrix = is_bare_matrix(source)
    if is_matrix:
        return _stacked_matrices(paths, request, keeps_cells, sample)
    shards = _Shards(request, SampledRows(*sample, keeps_cells) if sample else AllRows(keeps_cells))
    for path in paths:
        try:
            with open_source(path) as source, open_table(source, Wanted(request, None, keeps_cells)) as table:
                shards.add(table, path)
                vectors = table.layout.vector_readers()
                if vectors and request.columns is None and table.layout.names:
                    # A later file must not choose other columns, as it would if all its vectors were null.
                    request = replace(request, columns=[table.layout.name_of(column) for column in vectors])
        except NoRows:
            if len(paths) == 1:
                raise
    return shards.table()


def _stacked_matrices(
    paths: Sequence[str], request: ReadSettings, keeps_cells: bool, sample: tuple[int, int] | None
) -> Table:
    """Read sparse matrices, each of them whole."""
    from scipy.sparse import csr_array, vstack

    tables = []
    for path in paths:
        tables.append(read_table(path, request, keeps_cells))
        widths = tables[-1].points.shape[1], tables[0].points.shape[1]
        if widths[0] != widths[1]:
            raise InputError(f"{shown_name(path)}: {_other_width(*widths, paths[0])}")
    parts = [table.points for table in tables]
    matrix: Any = vstack(list(map(csr_array, parts)), "csr") if any(map(is_sparse, parts)) else np.vstack(parts)
    if sample is None or sample[0] >= matrix.shape[0]:
        return tables[0]._replace(points=matrix)
    drawn = np.sort(np.random.default_rng(sample[1]).choice(matrix.shape[0], sample[0], replace=False))
    return tables[0]._replace(points=matrix[drawn], sampled_from=matrix.shape[0])


def _other_width(width: int, first_width: int, first_path: str) -> str:
    return f"from row 1 on it has {width:,} columns of numbers, but {shown_name(first_path)} has {first_width:,}"


class _Shards:
    """The files so far. The first sets the columns, and the others share its readers."""

    def __init__(self, request: ReadSettings, rows: KeptRows) -> None:
        self._request, self._rows = request, rows
        self._first: tuple[Layout, str] | None = None
        self._kept: set[int] = set()
        self._notes: dict[str, list[str]] = {}  # The files that have each remark.
        self._warnings: dict[str, list[str]] = {}

    def _order_like_the_first(self, layout: Layout) -> list[int]:
        """Return the places in a row of values of the first file's coordinates, and give their columns its readers."""
        assert self._first is not None
        first, first_path = self._first
        columns, first_columns = (each.places()[: each.size - each.weighted] for each in (layout, first))
        order = list(range(len(columns)))
        if layout.names and first.names:
            own, wanted = (
                [name_key(each.name_of(column)) for column in some]
                for each, some in ((layout, columns), (first, first_columns))
            )
            if own != wanted:
                if sorted(own) != sorted(wanted) or len(set(own)) < len(own):
                    raise InputError(
                        f"its columns are {describe_columns(columns, layout.names)}, but those of "
                        f"{shown_name(first_path)} are {describe_columns(first_columns, first.names)}; choose them "
                        "with --columns"
                    )
                order = [own.index(name) for name in wanted]
        elif len(columns) != len(first_columns):
            raise InputError(_other_width(len(columns), len(first_columns), first_path))
        for place, first_column in zip(order, first_columns):
            if first_column in first.readers:
                layout.readers[columns[place]] = first.readers[first_column]
            elif columns[place] in layout.readers:
                shown = describe_columns([columns[place]], layout.names)
                raise InputError(f"column {shown} does not hold plain numbers, but in {shown_name(first_path)} it does")
        return order

    def _compare_currencies(self, layout: Layout, order: list[int]) -> None:
        """Note a currency that the earlier files lack. The first file's layout gathers those of all."""
        assert self._first is not None
        first, places = self._first[0], layout.places()
        if layout is first or not layout.currencies:
            return
        earlier = {
            places[place]: first.currencies.setdefault(column, {}) for place, column in zip(order, first.places())
        }
        note_other_currencies(layout, [earlier.get(column, ()) for column in places], "earlier files have")
        for column, seen in earlier.items():
            seen |= layout.currencies.get(column, {})

    def add(self, table: OpenTable, path: str) -> None:
        layout = table.layout
        self._first = self._first or (layout, path)
        order = self._order_like_the_first(layout)
        tally = Tally(table)
        for block, totals in blocks_and_totals(table, tally):
            self._rows.add(split_block(block, layout, order, totals), block.written)
        kept = tally.coordinates()
        self._kept.update(np.flatnonzero(np.isin(order, kept)).tolist())
        self._compare_currencies(layout, order)
        tally.note_missing_values(
            [place for place in kept if not is_vector_place(layout, place)], self._request.missing
        )
        for files_of, remarks in zip((self._notes, self._warnings), notes_and_warnings(table, None)):
            for remark in remarks:
                files_of.setdefault(remark, []).append(path)

    def table(self) -> Table:
        if self._first is None:
            raise InputError("there are no rows: every file is empty")
        layout = self._first[0]
        layout.notes = []
        rows, written = self._rows.take_all()
        kept, useless = sorted(self._kept), list[int]()
        if len(rows.points) and not layout.vector_readers():
            if layout.readers or self._request.auto:
                kept, useless = fit_places(rows.points, kept, layout, self._request)
            if len(kept) < rows.points.shape[1]:
                rows = rows._replace(points=rows.points.take(kept, axis=1))
        table = settled_table(rows, kept, useless, Origin(layout, [], written), self._request)
        notes, warnings = _said_once(self._notes) + layout.notes, _said_once(self._warnings)
        return table._replace(notes=notes, warnings=warnings, sampled_from=self._rows.sampled_from)


def _said_once(files_of: dict[str, list[str]]) -> list[str]:
    """Return each remark with its file, or with the first of its files. Of very many, the first few are enough."""
    remarks = [
        f"{shown_name(paths[0])}{f' and {len(paths) - 1:,} more, each' if paths[1:] else ''}: {remark}"
        for remark, paths in files_of.items()
    ]
    if len(remarks) > _MOST_REMARKS:
        remarks[_MOST_REMARKS:] = [f"and {len(remarks) - _MOST_REMARKS:,} more on other files"]
    return remarks
