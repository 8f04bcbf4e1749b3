"""The one reader of data files. The content decides how a file is read; what can be read two ways is an error."""

from __future__ import annotations

import hashlib
import os
import stat
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kmtest.errors import InputError, python_warning
from kmtest.files.source import Source, open_source, shown_name
from kmtest.files.tables.column_choice import check_width
from kmtest.files.tables.column_tally import Tally
from kmtest.files.tables.formats import in_rows, is_bare_matrix, opened_table
from kmtest.files.tables.layout import Layout
from kmtest.files.tables.open_table import Block, OpenTable, Wanted, Written, data_rows
from kmtest.files.tables.read_settings import ReadSettings
from kmtest.files.tables.total_rows import TotalRows
from kmtest.files.writer import FilePath, file_name
from kmtest.runtime.memory import require_memory

if TYPE_CHECKING:
    from kmtest.data.points import Points
    from kmtest.preparation.usable_rows import RowMap


class Origin(NamedTuple):
    """The file around the points."""

    layout: Layout
    places: list[int]  # the column of each coordinate
    written: list[Written]  # empty unless the cells were asked for


class Table(NamedTuple):
    """What a file holds. Notes say what was left out; warnings, what may be a mistake. Both name the file."""

    points: Any  # n x d floats, in an array or a sparse matrix; NaN in a gap
    names: list[str] | None  # of the points' columns
    weights: np.ndarray | None
    notes: list[str]
    warnings: list[str]
    truncated: bool  # there were more than `limit` points
    total_rows: list[int]  # the file's rows, from 0, that are no points: totals, and what follows the last
    truth: list[str] | None  # for each of the file's rows
    origin: Origin | None  # a bare matrix has none


class PointsRead(NamedTuple):
    """A `Table`, or several, ready for a search."""

    data: Points
    names: list[str] | None
    notes: list[str]
    warnings: list[str]
    rows: RowMap | None = None  # these three are of one file in this process
    truth: list[str] | None = None
    origin: Origin | None = None
    files: tuple[Sequence[str], ReadSettings] | None = None  # otherwise, what to read again for cells and classes


def remarks_of(table: OpenTable, path: str) -> tuple[list[str], list[str]]:
    """Its notes and its warnings."""
    notes, warnings = (
        [f"{shown_name(path)}: {remark if table.has_lines else in_rows(remark)}" for remark in remarks]
        for remarks in (table.layout.notes, table.layout.warnings)
    )
    return notes, warnings


def parted(block: Block, layout: Layout, kept: list[int]) -> tuple[np.ndarray, np.ndarray | None, list[str] | None]:
    """A block's points, their weights and their true classes."""
    points, weights, truth = block.values, None, None
    if layout.weighted:
        weights = np.nan_to_num(points[:, -1].astype(np.float64))
    if len(kept) < layout.size:
        require_memory(points.nbytes, "parting the points from the other columns")
        points = points.take(kept, axis=1)
    if (column := layout.truth) is not None:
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
    are_last = rows[0] == len(values) - len(rows)
    return values[: rows[0]] if are_last else np.delete(values, rows, axis=0)  # the first makes no copy


def table_in(source: Source, path: str, request: ReadSettings, keeps_cells: bool = False) -> Table:
    if is_bare_matrix(source.head):
        return _bare_matrix(source, request, keeps_cells)
    with opened_table(source, Wanted(request, None, keeps_cells)) as table:
        block, layout, tally = table.whole(), table.layout, Tally(table)
        if not len(block.values):
            raise InputError("the table has no rows")
        totals = TotalRows(tally)
        total_rows = sorted(totals.at_the_end(block.values, totals.among(block.values)).tolist())
        if not tally.rows:
            raise InputError("every row is labelled as a total, so none is left")
        kept = tally.coordinates()
        check_width(len(kept), request.dim)
        tally.note_missing_values(kept, request.missing)
    points, weights, truth = parted(block, layout, kept)
    if total_rows:
        points, weights = _without(total_rows, points), None if weights is None else _without(total_rows, weights)
    places = kept if layout.is_stream else np.take(layout.places(), kept).tolist()
    names = [layout.name_of(column) for column in places] if layout.names else None
    origin = Origin(layout, places, block.written)
    return Table(points, names, weights, *remarks_of(table, path), table.truncated, total_rows, truth, origin)


def read_table(path: FilePath, request: ReadSettings, keeps_cells: bool = False) -> Table:
    """Read a table in any format, packed or not."""
    with open_source(name := file_name(path)) as source:
        return table_in(source, name, request, keeps_cells)


def read_points(path: FilePath, **options: Any) -> Any:
    """Read a data file ("-" is standard input) as an n x d float64 array; a sparse one as SciPy's `csr_array`.

    dim: the number of columns to expect; a file of bare numbers is then a stream, `dim` to a point.
    limit: read at most this many points.
    columns: names or numbers from 1, as a sequence or as "a,b,5..7". By default, all columns of numbers.
    exclude: likewise, columns to leave out. weights, truth: a column each, to leave out too.
    missing: "error"; "partial", for NaN in each gap; or "drop", to leave out the rows that have one.
    sheet: a workbook's, by name or number from 1.
    separator ("comma", "semicolon", "tab", "blank", "pipe"), decimal ("point", "comma"), header ("yes", "no"),
    header_row (a line, from 1), quotes ("yes", "no"), totals ("keep", "drop") and encoding settle what the content
    leaves open.

    Columns that are left out are named in a KmtestWarning. Bad or ambiguous data raise InputError, a ValueError.
    """
    request = ReadSettings.from_keywords(**options)
    table = read_table(path, request)
    for remark in table.notes + table.warnings:
        python_warning(remark)
    points = table.points.astype(np.float64, copy=False)
    return points[np.flatnonzero(~np.isnan(abs(points).sum(axis=1)))] if request.missing == "drop" else points


def points_in(table: Table, path: str, request: ReadSettings, source: dict[str, Any]) -> PointsRead:
    from kmtest.preparation.usable_rows import usable_points  # it loads llvmlite, which `read_points` can do without

    try:
        data, rows = usable_points(table.points, table.weights, request.missing, source, table.names)
    except InputError as error:
        raise InputError(f"{shown_name(path)}: {error}") from None
    notes = table.notes
    if request.missing == "partial" and (count := table.points.shape[0] - data.n):
        rows_have = "1 row has" if count == 1 else f"{count:,} rows have"
        notes = [*notes, f"{shown_name(path)}: {rows_have} no number at all, and so no cluster"]
    rows = rows.with_more(table.total_rows) if table.total_rows else rows
    return PointsRead(data, table.names, notes, table.warnings, rows, table.truth, table.origin)


@contextmanager
def opened_files(
    paths: Sequence[str], request: ReadSettings, scheduler: None, keeps_cells: bool
) -> Iterator[PointsRead]:
    """The points of one file, in this process."""
    import kmtest.runtime.kernels  # noqa: F401  # a search follows, so the compiled parser costs nothing more

    (path,) = paths
    table = read_table(path, request, keeps_cells)
    yield points_in(table, path, request, {"source": "file", "file": path, **request.described()})


def file_digest(path: str | os.PathLike[str]) -> str | None:
    """The SHA-256 of a file in hexadecimal; None for standard input or a pipe, which can be read only once."""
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
