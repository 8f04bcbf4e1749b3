"""A file's rows as the input of a search, with what the outputs need to know of the file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from kmtest.data.array_checks import as_weights
from kmtest.errors import InputError
from kmtest.files.source import shown_name
from kmtest.files.tables.cell_syntax import COMMA
from kmtest.files.tables.column_choice import KnownColumns
from kmtest.files.tables.open_table import Wanted
from kmtest.files.tables.read_settings import ReadSettings
from kmtest.files.tables.reader import Origin, Table, read_whole
from kmtest.preparation.prepared_rows import InputRows
from kmtest.preparation.usable_rows import usable_points


class FileRows(NamedTuple):
    """What has been read from one file or from several."""

    rows: InputRows
    notes: list[str]
    warnings: list[str]
    classes: np.ndarray | None = None  # The true class of each of `rows.points`, if a column holds them.
    origin: Origin | None = None  # The file's layout and cells.
    # Files that other processes have read leave no classes or cells here. This says how to read them again.
    files: tuple[Sequence[str], ReadSettings] | None = None
    useless_columns: tuple[int, ...] = ()  # Those that `auto` has left out.
    texts: Mapping[str, list[str]] = MappingProxyType({})  # Each row's cell in the columns `by` and `describe`.
    sampled_from: int | None = None  # If the rows are a sample, the number of all rows that are points.


def rows_of_table(table: Table, path: str | None, request: ReadSettings, source: dict[str, Any]) -> FileRows:
    """Return the usable rows of a table from `path`, or from memory. `source` describes them in a dump."""
    start = "" if path is None else f"{shown_name(path)}: "
    columns = _known_columns(table)
    try:
        points, row_map = usable_points(table.points, table.weights, request.missing, source, columns.coordinate_names)
    except InputError as error:
        raise InputError(f"{start}{error}") from None
    notes = list(table.notes)
    empty_rows = table.points.shape[0] - points.n
    if request.missing == "partial" and empty_rows:
        rows_have = "1 row has" if empty_rows == 1 else f"{empty_rows:,} rows have"
        notes.append(f"{start}{rows_have} no number at all, and so no cluster")
    if table.total_rows:
        row_map = row_map.with_more(table.total_rows)
    classes = None if table.truth is None else row_map.of_points(np.array(table.truth, object))
    rows = InputRows(points, row_map, columns, request.missing, request.implied_options())
    return FileRows(
        rows, notes, table.warnings, classes, table.origin, None, table.useless_columns, table.texts, table.sampled_from
    )


def rows_of_frame(values: Any, weights: Any, request: ReadSettings) -> FileRows:
    """Return the usable rows of a data frame, an Arrow table or an array, read by the rules for files."""
    from kmtest.files.tables.frames import open_frame

    with open_frame(values, Wanted(request)) as frame:
        table = read_whole(frame, None)
    if weights is not None:
        weights = as_weights(weights, len(table.points) + len(table.total_rows))
        table = table._replace(weights=np.delete(weights, table.total_rows))
    return rows_of_table(table, None, request, {"source": "array"})


def _known_columns(table: Table) -> KnownColumns:
    """Return what a model needs in order to find the same columns in another file."""
    if table.origin is None:
        return KnownColumns(table.points.shape[1], table.names)
    layout, places, _ = table.origin
    width = len(layout.targets) or None  # A stream of numbers has no columns.
    if layout.vector_readers():  # Many coordinates share one column, so only their names can find them.
        width = None
    return KnownColumns(
        dim=len(places),
        names=table.names,
        places=places if width else None,
        width=width,
        has_decimal_comma=layout.numbers is COMMA,
        percent_signs=layout.percent_signs(places),
        encoding=table.encoding,
        currencies=layout.currencies_of(places),
    )
