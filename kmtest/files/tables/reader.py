"""The one reader of data files. The content decides how a file is read; what can be read two ways is an error."""

from __future__ import annotations

import hashlib
import math
import os
import stat
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from kmtest.data.codings import Encoding
from kmtest.data.number_types import largest_magnitude
from kmtest.errors import InputError
from kmtest.files.source import NoRows, Source, open_source, shown_name
from kmtest.files.tables.column_choice import KnownColumns, check_width
from kmtest.files.tables.column_tally import Tally
from kmtest.files.tables.currencies import note_mixed_currencies
from kmtest.files.tables.formats import is_bare_matrix, lines_to_rows, open_table
from kmtest.files.tables.layout import Layout
from kmtest.files.tables.open_table import OpenTable, Wanted, Written
from kmtest.files.tables.read_settings import ReadSettings
from kmtest.files.tables.settled_columns import (
    check_missing_codes,
    note_doubtful_marks,
    note_missing_weights,
    note_null_vectors,
    note_unseen_values,
    refuse_missing,
    settle_encoding,
    useless_places,
    without_unfit_categories,
)
from kmtest.files.tables.split_rows import SplitRows, split_block, without_rows
from kmtest.files.tables.total_rows import TotalRows
from kmtest.files.writer import FilePath, file_name


class Origin(NamedTuple):
    """What is known of the file that some points came from."""

    layout: Layout
    places: list[int]  # The columns that are used.
    written: list[Written]  # The cells as they were written, if they were asked for.


class Table(NamedTuple):
    """What a file holds. Notes say what was left out, and warnings what may be a mistake. Both name the file."""

    points: Any  # n x d floats, in an array or a sparse matrix, with NaN for a missing value.
    names: list[str] | None  # The names of the columns that are used. `encoding` may give one several coordinates.
    weights: np.ndarray | None
    notes: list[str]
    warnings: list[str]
    truncated: bool  # Whether the file has more than `limit` points.
    total_rows: list[int]  # The numbers, from 0, of the rows that are no points, such as totals.
    truth: list[str] | None  # The true class of each of the file's rows.
    origin: Origin | None  # A bare matrix has none.
    encoding: Encoding | None = None  # None if the columns hold plain numbers.
    useless_columns: tuple[int, ...] = ()  # Those that `auto` has left out.
    null_rows: Sequence[int] = ()  # Those of `total_rows` that are no totals, but have a null vector.
    texts: Mapping[str, list[str]] = MappingProxyType({})  # Each row's cell in the columns `by` and `describe`.
    sampled_from: int | None = None  # If the rows are a sample, the number of all rows that are points.


def notes_and_warnings(table: OpenTable, path: str | None) -> tuple[list[str], list[str]]:
    """Return a table's notes and its warnings, each with the name of the file if there is one."""
    note_unseen_values(table.layout)
    note_missing_weights(table.layout)
    note_doubtful_marks(table.layout)
    note_mixed_currencies(table.layout)
    note_null_vectors(table.layout)
    start = "" if path is None else f"{shown_name(path)}: "
    notes, warnings = (
        [start + (remark if table.has_lines else lines_to_rows(remark)) for remark in remarks]
        for remarks in (table.layout.notes, table.layout.warnings)
    )
    return notes, warnings


def refuse_missing_in_new_rows(points: np.ndarray, known: KnownColumns, layout: Layout) -> None:
    """Refuse the missing values that only a model's own rules can find: its codes, and NaN in a vector."""
    if not len(points) or points.shape[1] != known.dim:
        return
    columns = layout.coordinate_columns(layout.places())[0]
    if known.encoding:
        refuse_missing(points, known.encoding.is_missing_code(points), columns, layout)
    if layout.vector_readers() and math.isnan(largest_magnitude(points)):
        refuse_missing(
            points, np.isnan(points) & np.isin(columns[: known.dim], [*layout.vector_readers()]), columns, layout
        )


def _bare_matrix(source: Source, request: ReadSettings, keeps_cells: bool) -> Table:
    from kmtest.files.tables.sparse_files import read_matrix

    if keeps_cells:
        raise InputError(
            "--table and --report are for tables; a bare matrix has no cells to show, so use --labels. With "
            "--vocabulary, it can have a --report"
        )
    matrix = read_matrix(source, request)
    if request.dim not in (None, matrix.shape[1]):
        raise InputError(f"the matrix has {matrix.shape[1]:,} columns, but dim is {request.dim}")
    is_cut = matrix.shape[0] > (request.limit or matrix.shape[0])
    return Table(matrix[: request.limit] if is_cut else matrix, None, None, [], [], is_cut, [], None, None)


def table_in(source: Source, path: str, request: ReadSettings, keeps_cells: bool = False) -> Table:
    """Read the whole table in an open file."""
    if is_bare_matrix(source):
        return _bare_matrix(source, request, keeps_cells)
    with open_table(source, Wanted(request, None, keeps_cells)) as table:
        return read_whole(table, path)


def read_whole(table: OpenTable, path: str | None) -> Table:
    """Read all the rows of an open table, which has no `path` if it is in memory."""
    request, layout = table.request, table.layout
    block = table.read_all()
    tally = Tally(table)
    if not len(block.values):
        raise NoRows("the table has no rows")
    totals = TotalRows(tally)
    total_rows = sorted(totals.add_footer(block.values, totals.find_in_block(block.values)).tolist())
    if not tally.rows:
        raise InputError("every row is labelled as a total, so none is left")
    kept = tally.coordinates()
    useless: list[int] = []
    if layout.readers or request.auto:
        kept, useless = fit_places(without_rows(total_rows, block.values), kept, layout, request)
    if path is not None:
        tally.note_missing_values([place for place in kept if not is_vector_place(layout, place)], request.missing)
    rows = split_block(block, layout, kept, total_rows)
    if rows.weights is not None and not rows.weights.any() and table.values.strays[layout.places()[-1]]:
        raise InputError(f"no weight is above 0: {table.values.stray_warning(layout.places()[-1])}")
    found = settled_table(rows, kept, useless, Origin(layout, [], block.written), request)
    notes, warnings = notes_and_warnings(table, path)
    return found._replace(notes=notes, warnings=warnings, truncated=table.truncated)


def is_vector_place(layout: Layout, place: int) -> bool:
    return any(layout.targets[column] == place for column in layout.vector_readers())


def fit_places(rows: np.ndarray, kept: list[int], layout: Layout, request: ReadSettings) -> tuple[list[int], list[int]]:
    """Return those of the places `kept` that stay once all rows are known, and those that `auto` finds useless."""
    kept = without_unfit_categories(rows, kept, layout)
    useless = useless_places(rows, kept, layout) if request.auto and layout.is_guessed else []
    return [place for place in kept if place not in useless], useless


def settled_table(rows: SplitRows, kept: list[int], useless: list[int], origin: Origin, request: ReadSettings) -> Table:
    """Return the table of all the rows, whose points have the places `kept`. It has no notes or warnings yet."""
    layout, points = origin.layout, rows.points
    if not len(points):
        raise InputError("no row has a vector")
    check_width(points.shape[1], request.dim)
    places, names = layout.coordinate_columns(kept if layout.is_stream else np.take(layout.places(), kept).tolist())
    encoding = settle_encoding(points, places, layout)
    if encoding:
        check_missing_codes(points, encoding, places, layout, request)
        points = encoding.expand(points)
    return Table(
        points=points,
        names=names,
        weights=rows.weights,
        notes=[],
        warnings=[],
        truncated=False,
        total_rows=rows.left_out,
        truth=rows.texts.get("truth"),
        origin=origin._replace(places=places),
        encoding=encoding,
        useless_columns=tuple(layout.places()[place] for place in useless),
        null_rows=rows.nulls,
        texts={name: cells for name, cells in rows.texts.items() if name != "truth"},
    )


def read_table(path: FilePath, request: ReadSettings, keeps_cells: bool = False) -> Table:
    """Read a table in any format, compressed or not."""
    name = file_name(path)
    with open_source(name) as source:
        return table_in(source, name, request, keeps_cells)


def file_digest(path: str | os.PathLike[str]) -> str | None:
    """Return a file's SHA-256 in hexadecimal, or None for standard input or a pipe, which can be read only once."""
    name = os.fspath(path)
    try:
        if name in ("-", "/dev/stdin") or not stat.S_ISREG(os.stat(name).st_mode):
            return None
        digest = hashlib.sha256()
        with open(name, "rb") as file:
            while chunk := file.read(2**20):
                digest.update(chunk)
    except OSError as error:
        raise InputError(f"cannot read '{shown_name(name)}': {error.strerror or error}") from None
    return digest.hexdigest()
