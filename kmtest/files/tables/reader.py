"""The one reader of data files. The content decides how a file is read; what can be read two ways is an error."""

from __future__ import annotations

import hashlib
import json
import os
import stat
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kmtest.errors import InputError, KmtestWarning
from kmtest.files.source import Lines, Source, open_source, shown_name
from kmtest.files.tables.layout import plan
from kmtest.files.tables.npy import MAGIC, read_npy
from kmtest.files.tables.read_settings import ReadSettings
from kmtest.files.tables.text.dialect import Sample
from kmtest.files.tables.text.row_reader import RowReader
from kmtest.files.writer import file_name
from kmtest.runtime.memory import require_memory

if TYPE_CHECKING:
    from kmtest.data.points import Points


class Table(NamedTuple):
    """What a file holds. Notes say what was left out; warnings, what may be a mistake. Both name the file."""

    points: np.ndarray  # n x d, float64
    names: list[str] | None  # of the points' columns
    weights: np.ndarray | None
    notes: list[str]
    warnings: list[str]
    truncated: bool  # there were more than `limit` points


class PointsRead(NamedTuple):
    """A `Table`, or several, ready for a search."""

    data: Points
    names: list[str] | None
    notes: list[str]
    warnings: list[str]


def _read_text(source: Source, request: ReadSettings) -> Table:
    lines = Lines(source, request.encoding)
    layout = plan(Sample(lines), request)
    points, truncated = RowReader(lines, layout, request.limit, source.size).read()
    weights = names = None
    if layout.weighted:
        require_memory(points.nbytes, "parting the weights from the points")
        points, weights = points[:, :-1].copy(), points[:, -1].copy()
    if layout.names:
        columns = sorted((target, column) for column, target in enumerate(layout.targets) if target >= 0)
        names = [str(layout.names[column]) or f"column {column + 1}" for _, column in columns[: points.shape[1]]]
    return Table(points, names, weights, layout.notes, layout.warnings, truncated)


def read_table(path: str | os.PathLike[str], request: ReadSettings) -> Table:
    """Read a text table or a .npy array, compressed or not."""
    name = file_name(path)
    with open_source(name) as source:
        if source.head.startswith(MAGIC):
            points, names, point_weights, notes, truncated = read_npy(source, request)
            table = Table(points, names, point_weights, notes, [], truncated)
        else:
            table = _read_text(source, request)
    for remarks in (table.notes, table.warnings):
        remarks[:] = [f"{shown_name(name)}: {remark}" for remark in remarks]
    return table


def read_points(path: str | os.PathLike[str], **options: Any) -> np.ndarray:
    """Read a data file ("-" is standard input) as an n x d float64 array.

    dim: the number of columns to expect; a file of bare numbers is then a stream, `dim` to a point.
    limit: read at most this many points.
    columns: names or numbers from 1, as a sequence or as "a,b,5..7". By default, all columns of numbers.
    weights: a column to leave out of the points.
    separator ("comma", "semicolon", "tab", "blank", "pipe"), decimal ("point", "comma"), header ("yes", "no") and
    encoding settle what the content leaves open.

    Columns that are left out are named in a KmtestWarning. Bad or ambiguous data raise InputError, a ValueError.
    """
    table = read_table(path, ReadSettings.from_keywords(**options))
    for remark in table.notes + table.warnings:
        warnings.warn(remark, KmtestWarning, stacklevel=2)
    return table.points


@contextmanager
def opened_files(paths: Sequence[str], request: ReadSettings, scheduler: None) -> Iterator[PointsRead]:
    """The points of one file, in this process."""
    from kmtest.data.dense import DensePoints  # it loads llvmlite, which `read_points` can do without

    (path,) = paths
    table = read_table(path, request)
    chosen = {
        name: np.array(value, object).tolist()
        for name in ("columns", "weights")
        if (value := getattr(request, name)) is not None
    }
    chosen = json.loads(json.dumps(chosen, default=int))  # numpy's integers, too, go into a dump
    try:
        data = DensePoints(table.points, table.weights, {"source": "file", "file": path, **chosen})
    except InputError as error:
        raise InputError(f"{shown_name(path)}: {error}") from None
    yield PointsRead(data, table.names, table.notes, table.warnings)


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
