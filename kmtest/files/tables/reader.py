"""The one reader of data files. The content decides how a file is read; what can be read two ways is an error."""

from __future__ import annotations

import hashlib
import os
import stat
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from kmtest.data.array_checks import with_zeros_for_missing
from kmtest.data.codings import Encoding
from kmtest.errors import InputError, python_warning
from kmtest.files.source import Source, open_source, shown_name
from kmtest.files.tables.column_choice import check_width
from kmtest.files.tables.column_tally import Tally
from kmtest.files.tables.formats import is_bare_matrix, lines_to_rows, open_table
from kmtest.files.tables.layout import Layout
from kmtest.files.tables.open_table import Block, OpenTable, Wanted, Written, data_rows
from kmtest.files.tables.read_settings import Column, Columns, ReadSettings
from kmtest.files.tables.settled_columns import (
    check_missing_codes,
    note_unseen_values,
    settle_encoding,
    useless_places,
    without_unfit_categories,
)
from kmtest.files.tables.total_rows import TotalRows
from kmtest.files.writer import FilePath, file_name
from kmtest.runtime.memory import require_memory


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
    total_rows: list[int]  # The numbers, from 0, of the rows that are totals or follow the last total.
    truth: list[str] | None  # The true class of each of the file's rows.
    origin: Origin | None  # A bare matrix has none.
    encoding: Encoding | None = None  # None if the columns hold plain numbers.
    useless_columns: tuple[int, ...] = ()  # Those that `auto` has left out.


def notes_and_warnings(table: OpenTable, path: str | None) -> tuple[list[str], list[str]]:
    """Return a table's notes and its warnings, each with the name of the file if there is one."""
    note_unseen_values(table.layout)
    start = "" if path is None else f"{shown_name(path)}: "
    notes, warnings = (
        [start + (remark if table.has_lines else lines_to_rows(remark)) for remark in remarks]
        for remarks in (table.layout.notes, table.layout.warnings)
    )
    return notes, warnings


def split_block(
    block: Block, layout: Layout, kept: list[int]
) -> tuple[np.ndarray, np.ndarray | None, list[str] | None]:
    """Return a block's points, their weights and their true classes. `kept` are the places of the coordinates."""
    points = block.values
    weights = truth = None
    if layout.weighted:
        weights = np.nan_to_num(points[:, -1].astype(np.float64))
    if len(kept) < layout.size:
        require_memory(points.nbytes, "separating the points from the other columns")
        points = points.take(kept, axis=1)
    column = layout.truth
    if column is not None:
        truth = ["".join(row[column : column + 1]).strip() for row in islice(data_rows(block.written), len(points))]
    return points, weights, truth


def _bare_matrix(source: Source, request: ReadSettings, keeps_cells: bool) -> Table:
    from kmtest.files.tables.sparse_files import read_matrix

    if keeps_cells:
        raise InputError("--table and --report are for tables; a bare matrix has no cells to show, so use --labels")
    matrix = read_matrix(source, request)
    if request.dim not in (None, matrix.shape[1]):
        raise InputError(f"the matrix has {matrix.shape[1]:,} columns, but dim is {request.dim}")
    is_cut = matrix.shape[0] > (request.limit or matrix.shape[0])
    return Table(matrix[: request.limit] if is_cut else matrix, None, None, [], [], is_cut, [], None, None)


def _without(rows: list[int], values: np.ndarray) -> np.ndarray:
    """Return `values` without these rows, which are sorted. If they are the last ones, nothing is copied."""
    if not rows:
        return values
    if rows[0] == len(values) - len(rows):
        return values[: rows[0]]
    return np.delete(values, rows, axis=0)


def table_in(source: Source, path: str, request: ReadSettings, keeps_cells: bool = False) -> Table:
    """Read the whole table in an open file."""
    if is_bare_matrix(source.head):
        return _bare_matrix(source, request, keeps_cells)
    with open_table(source, Wanted(request, None, keeps_cells)) as table:
        return read_whole(table, path)


def read_whole(table: OpenTable, path: str | None) -> Table:
    """Read all the rows of an open table, which has no `path` if it is in memory."""
    request, layout = table.request, table.layout
    block = table.read_all()
    tally = Tally(table)
    if not len(block.values):
        raise InputError("the table has no rows")
    totals = TotalRows(tally)
    total_rows = sorted(totals.add_footer(block.values, totals.find_in_block(block.values)).tolist())
    if not tally.rows:
        raise InputError("every row is labelled as a total, so none is left")
    kept = tally.coordinates()
    useless: list[int] = []
    if layout.readers or request.auto:
        rows = _without(total_rows, block.values)
        kept = without_unfit_categories(rows, kept, layout)
        if request.auto and layout.is_guessed:
            useless = useless_places(rows, kept, layout)
            kept = [place for place in kept if place not in useless]
    check_width(len(kept), request.dim)
    if path is not None:
        tally.note_missing_values(kept, request.missing)

    points, weights, truth = split_block(block, layout, kept)
    points = _without(total_rows, points)
    weights = None if weights is None else _without(total_rows, weights)
    places = kept if layout.is_stream else np.take(layout.places(), kept).tolist()
    encoding = settle_encoding(points, places, layout)
    if encoding:
        check_missing_codes(points, encoding, places, layout, request)
        points = encoding.expand(points)
    notes, warnings = notes_and_warnings(table, path)
    return Table(
        points=points,
        names=[layout.name_of(column) for column in places] if layout.names else None,
        weights=weights,
        notes=notes,
        warnings=warnings,
        truncated=table.truncated,
        total_rows=total_rows,
        truth=truth,
        origin=Origin(layout, places, block.written),
        encoding=encoding,
        useless_columns=tuple(layout.places()[place] for place in useless),
    )


def read_table(path: FilePath, request: ReadSettings, keeps_cells: bool = False) -> Table:
    """Read a table in any format, compressed or not."""
    name = file_name(path)
    with open_source(name) as source:
        return table_in(source, name, request, keeps_cells)


def read_points(
    path: FilePath,
    *,
    dim: int | None = None,
    limit: int | None = None,
    columns: Columns | None = None,
    exclude: Columns | None = None,
    truth: Column | None = None,
    weights: Column | None = None,
    categories: Columns | None = None,
    ordinal: Any = None,
    na: Any = None,
    dates: str = "auto",
    auto: bool = False,
    missing: str = "error",
    sheet: str | int | None = None,
    separator: str = "auto",
    decimal: str = "auto",
    header: str = "auto",
    header_row: int | None = None,
    quotes: str = "auto",
    totals: str = "auto",
    encoding: str | None = "auto",
    **others: Any,
) -> Any:
    """Read a data file as an n x d float64 array, or a sparse one as SciPy's `csr_array`.

    Args:
        path: The file, or "-" for standard input.
        dim: The number of columns to expect. A file of bare numbers is then a stream, with `dim` numbers to a point.
        limit: The most points to read.
        columns: Names, or numbers from 1, as a sequence or as "a,b,5..7". By default, all columns of numbers.
        exclude: Columns to leave out, given in the same way.
        truth, weights: One column each, which is left out too.
        categories, ordinal, na, dates, auto: As for `cluster`, but nothing is scaled. A category gives a column of 0
            and 1 for each of its values, in sorted order.
        missing: "error" refuses a missing value, "partial" gives NaN, "zero" gives 0, and "drop" leaves out its row.
        sheet: A workbook's sheet, by name or by number from 1.
        separator: "comma", "semicolon", "tab", "blank" or "pipe". By default, as for the rest, the content decides.
        decimal: "point" or "comma".
        header: "yes" or "no".
        header_row: The line that has the names, from 1.
        quotes: "yes" if `"` quotes a cell, "no" if it is a plain character.
        totals: "keep" or "drop", for rows that look like totals.
        encoding: The name of a codec.

    Columns that are left out are named in a `KmtestWarning`. Bad or ambiguous data, and any other keyword, raise
    `InputError`, which is a `ValueError`.
    """
    arguments = locals()
    request = ReadSettings.from_keywords(**{name: arguments[name] for name in ReadSettings.declared()}, **others)
    table = read_table(path, request)
    for remark in table.notes + table.warnings:
        python_warning(remark)
    points = table.points.astype(np.float64, copy=False)
    if missing == "drop":
        return points[np.flatnonzero(~np.isnan(abs(points).sum(axis=1)))]
    if missing == "zero":
        return with_zeros_for_missing(points)
    return points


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
