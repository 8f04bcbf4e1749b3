"""What `kmtest cluster` reads: the data, and start centers."""

from __future__ import annotations

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from kmtest.cli.searches import warn
from kmtest.data.dense import Dataset
from kmtest.data.scaling import Scaling, standardize
from kmtest.errors import InputError
from kmtest.files.source import shown_name
from kmtest.files.tables.column_choice import describe
from kmtest.files.tables.reader import Table, read_table
from kmtest.files.writer import csv_text
from kmtest.script.host import to_stderr
from kmtest.search.driver import check_k, checked_centers


class Problem(NamedTuple):
    """`data` and `start` are as the search sees them: scaled, if there is a `scaling`."""

    path: str
    data: Dataset
    names: list[str] | None
    ks: range
    start: np.ndarray | None
    scaling: Scaling | None


def load_problem(
    path: str, ks: range | None, start_file: str | None, standardized: bool, reading: dict[str, Any], strict: bool
) -> Problem:
    """`reading` holds keywords of `read_table`. Without `ks`, the start centers give k."""
    data, names = load_data(path, reading, strict)
    ks, start = load_search(data, names, ks, start_file, reading, strict)
    scaling = None
    if standardized:
        data, scaling = standardize(data)
        start = None if start is None else scaling.apply(start)
    return Problem(path, data, names, ks, start, scaling)


def load_search(
    data: Dataset,
    names: list[str] | None,
    ks: range | None,
    start_file: str | None,
    reading: dict[str, Any],
    strict: bool,
) -> tuple[range, np.ndarray | None]:
    """The values of k and the start centers, checked against the data."""
    start = None if start_file is None else load_start(start_file, data.dim, names, reading, strict)
    if ks is None:
        assert start is not None
        ks = range(len(start), len(start) + 1)
    check_k(ks[0], data)
    check_k(ks[-1], data)
    try:
        return ks, None if start is None else checked_centers(start, ks[0], data)
    except InputError as error:
        raise InputError(f"{shown_name(str(start_file))}: {error}") from None


def load_data(path: str, reading: dict[str, Any], strict: bool) -> tuple[Dataset, list[str] | None]:
    """The points with their weights, and their columns' names."""
    table = read_table(path, **reading)
    _pass_on_remarks(table, strict)
    chosen = {name: reading[name] for name in ("columns", "weights") if reading[name] is not None}
    try:
        return Dataset(table.points, table.weights, {"source": "file", "file": path, **chosen}), table.names
    except InputError as error:
        raise InputError(f"{shown_name(path)}: {error}") from None


def _pass_on_remarks(table: Table, strict: bool) -> None:
    for note in table.notes:
        to_stderr(f"note: {note}")
    for warning in table.warnings:
        warn(warning, strict)


def load_start(path: str, dim: int, names: list[str] | None, reading: dict[str, Any], strict: bool) -> np.ndarray:
    """Start centers, with their columns in the data's order if both have names."""
    table = _read_start(path, dim, reading)
    _pass_on_remarks(table, strict)
    if names and not table.names and len(table.points) > 1:
        with suppress(ValueError):  # names that are numbers, such as years, pass for a first center
            if table.points[0].tolist() == [float(name) for name in names]:
                return table.points[1:]
    if names and table.names:
        # As kmtest writes them, since the file may well be one of its own.
        wanted, found = ([csv_text(name) for name in each] for each in (names, table.names))
        places = {name: place for place, name in enumerate(found)}
        if len(places) == len(found) and len(set(wanted)) == dim and places.keys() >= set(wanted):
            return table.points[:, [places[name] for name in wanted]]
        if len(found) == dim and found != wanted:
            theirs, ours = (describe(range(dim), each) for each in (table.names, names))
            warn(f"{shown_name(path)}: its columns {theirs} are taken, in this order, for {ours}", strict)
    return table.points


def _read_start(path: str, dim: int, reading: dict[str, Any]) -> Table:
    """The flags that describe the data serve here only if they must: kmtest writes centers in a dialect of its own."""
    dialect = {name: reading[name] for name in ("separator", "decimal", "header", "encoding")}
    if path == "-" or all(value in (None, "auto") for value in dialect.values()):
        return read_table(path)
    with suppress(InputError):
        table = read_table(path)
        if table.points.shape[1] == dim:
            return table
    return read_table(path, **dialect)
