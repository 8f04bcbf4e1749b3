"""The one reader of data files. The content decides how a file is read; what can be read two ways is an error."""

from __future__ import annotations

import hashlib
import os
import stat
import warnings
from numbers import Integral
from typing import NamedTuple

import numpy as np

from kmtest.errors import InputError, KmtestWarning, one_of, printable
from kmtest.files.source import Lines, Source, open_source, shown_name
from kmtest.files.tables.column_choice import Column, Columns
from kmtest.files.tables.npy import MAGIC, read_npy
from kmtest.files.tables.read_settings import DECIMALS, HEADERS, SEPARATORS
from kmtest.files.tables.text.dialect import Sample
from kmtest.files.tables.text.layout import Request, plan
from kmtest.files.tables.text.row_reader import RowReader
from kmtest.runtime.memory import require_memory


class Table(NamedTuple):
    """What a file holds. Notes say what was left out; warnings, what may be a mistake. Both name the file."""

    points: np.ndarray  # n x d, float64
    names: list[str] | None  # of the points' columns
    weights: np.ndarray | None
    notes: list[str]
    warnings: list[str]
    truncated: bool  # there were more than `limit` points


def _count(what: str, value: object) -> int | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise InputError(f"{what} must be a whole number of at least 1, not {printable(repr(value))}")
    return int(value)


def _read_text(source: Source, request: Request, encoding: str | None) -> Table:
    lines = Lines(source, encoding)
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


def read_table(
    path: str | os.PathLike[str],
    *,
    dim: int | None = None,
    limit: int | None = None,
    columns: Columns | None = None,
    weights: Column | None = None,
    separator: str = "auto",
    decimal: str = "auto",
    header: str = "auto",
    encoding: str | None = None,
) -> Table:
    """Read a text table or a .npy array, compressed or not. The options are those of `read_points`."""
    if not isinstance(path, (str, bytes, os.PathLike)):
        raise InputError(f"a data file is given by its name, not by an object of type {type(path).__name__}")
    name = os.fsdecode(path)
    request = Request(
        _count("dim", dim),
        _count("limit", limit),
        columns,
        weights,
        one_of("separator", separator, SEPARATORS),
        one_of("decimal mark", decimal, DECIMALS),
        one_of("header choice", header, HEADERS),
    )
    with open_source(name) as source:
        if source.head.startswith(MAGIC):
            points, names, point_weights, notes, truncated = read_npy(source, request)
            table = Table(points, names, point_weights, notes, [], truncated)
        else:
            table = _read_text(source, request, encoding)
    for remarks in (table.notes, table.warnings):
        remarks[:] = [f"{shown_name(name)}: {remark}" for remark in remarks]
    return table


def read_points(
    path: str | os.PathLike[str],
    *,
    dim: int | None = None,
    limit: int | None = None,
    columns: Columns | None = None,
    weights: Column | None = None,
    separator: str = "auto",
    decimal: str = "auto",
    header: str = "auto",
    encoding: str | None = None,
) -> np.ndarray:
    """Read a data file ("-" is standard input) as an n x d float64 array.

    dim: the number of columns to expect; a file of bare numbers is then a stream, `dim` to a point.
    limit: read at most this many points.
    columns: names or numbers from 1, as a sequence or as "a,b,5..7". By default, all columns of numbers.
    weights: a column to leave out of the points.
    separator ("comma", "semicolon", "tab", "blank", "pipe"), decimal ("point", "comma"), header ("yes", "no") and
    encoding settle what the content leaves open.

    Columns that are left out are named in a KmtestWarning. Bad or ambiguous data raise InputError, a ValueError.
    """
    table = read_table(
        path,
        dim=dim,
        limit=limit,
        columns=columns,
        weights=weights,
        separator=separator,
        decimal=decimal,
        header=header,
        encoding=encoding,
    )
    for remark in table.notes + table.warnings:
        warnings.warn(remark, KmtestWarning, stacklevel=2)
    return table.points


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
