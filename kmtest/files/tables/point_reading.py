"""`read_points`, the public function that reads a data file as an array."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from kmtest.data.array_checks import with_zeros_for_missing
from kmtest.errors import python_warning
from kmtest.files.patterns import matching_files
from kmtest.files.tables.read_settings import FOR_CLUSTERING_FILES, Column, Columns, ReadSettings
from kmtest.files.tables.shards import read_files
from kmtest.files.writer import FilePath, file_names


def read_points(
    path: FilePath | Sequence[FilePath],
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
    array: str | None = None,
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
        path: The file, or "-" for standard input. Several files, a pattern or a folder are read as one.
        dim: The number of columns to expect. A file of bare numbers is then a stream, with `dim` numbers to a point.
        limit: The most points to read.
        columns: Names, or numbers from 1, as a sequence or as "a,b,5..7". By default, all columns of numbers.
        exclude: Columns to leave out, given in the same way.
        truth, weights: One column each, which is left out too.
        categories, ordinal, na, dates, auto: As for `cluster`, but nothing is scaled. A category gives a column of 0
            and 1 for each of its values, in sorted order.
        missing: "error" refuses a missing value, "partial" gives NaN, "zero" gives 0, and "drop" leaves out its row.
        sheet: A workbook's sheet, by name or by number from 1.
        array: The name of the array in a .npz, HDF5 or safetensors file that has several.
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
    given = {name: arguments[name] for name in ReadSettings.declared() if name not in FOR_CLUSTERING_FILES}
    request = ReadSettings.from_keywords(**given, **others)
    table = read_files(matching_files(file_names(path)), request)
    for remark in table.notes + table.warnings:
        python_warning(remark)
    points = table.points.astype(np.float64, copy=False)
    if missing == "drop":
        return points[np.flatnonzero(~np.isnan(abs(points).sum(axis=1)))]
    if missing == "zero":
        return with_zeros_for_missing(points)
    return points
