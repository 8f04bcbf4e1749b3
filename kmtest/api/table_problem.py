"""What `cluster_file` reads: the data, and start centers."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from kmtest.api.search_series import SearchSeries
from kmtest.data.array_checks import as_points
from kmtest.data.points import LocalPoints, Points
from kmtest.data.scaling import Scaling
from kmtest.errors import InputError
from kmtest.files.source import shown_name
from kmtest.files.tables.column_choice import describe, name_key
from kmtest.files.tables.read_settings import ReadSettings
from kmtest.files.tables.reader import PointsRead, Table, read_table
from kmtest.files.writer import csv_text
from kmtest.preparation.usable_rows import in_metric
from kmtest.search.driver import check_k, checked_centers


class Problem(NamedTuple):
    """`data` and `start` are as the search sees them: scaled, if there is a `scaling`."""

    name: str
    data: Points
    columns: list[str] | None
    ks: range
    start: np.ndarray | None
    scaling: Scaling | None
    missing: str
    read: PointsRead

    def standardized(self) -> Problem:
        data, scaling = self.data.standardized()
        return self._replace(
            data=data, start=None if self.start is None else scaling.apply(self.start), scaling=scaling
        )

    def in_metric(self, metric: str) -> Problem:
        """Rows that the metric leaves out are no points, in `read` either."""
        data, used = in_metric(self.data, metric)
        check_k(self.ks[-1], data)
        if used.used is None:
            return self._replace(data=data)
        read = self.read
        assert isinstance(read.data, LocalPoints) and read.rows
        kept = read.data.some(np.flatnonzero(used.used), keeps_weights=True)
        return self._replace(data=data, read=read._replace(data=kept, rows=read.rows.then(used)))


def posed(
    name: str, read: PointsRead, ks: range | None, start_file: str | None, reading: ReadSettings, searches: SearchSeries
) -> Problem:
    """The values of k and the start centers, checked against the data. Without `ks`, the start centers give k."""
    data = read.data
    start = None if start_file is None else _start_centers(start_file, data.dim, read.names, reading, searches)
    if ks is None:
        assert start is not None
        ks = range(len(start), len(start) + 1)
    check_k(ks[0], data)
    check_k(ks[-1], data)
    try:
        return Problem(
            name,
            data,
            read.names,
            ks,
            None if start is None else checked_centers(start, ks[0], data),
            None,
            reading.missing,
            read,
        )
    except InputError as error:
        raise InputError(f"{shown_name(str(start_file))}: {error}") from None


def _start_centers(
    path: str, dim: int, names: list[str] | None, reading: ReadSettings, searches: SearchSeries
) -> np.ndarray:
    """Start centers, with their columns in the data's order if both have names."""
    table = _read_start(path, dim, reading)
    searches.pass_on(table.notes, table.warnings)
    table = table._replace(points=as_points(table.points, "start centers")[0])
    if names and not table.names and len(table.points) > 1:
        with suppress(ValueError):  # names that are numbers, such as years, pass for a first center
            if table.points[0].tolist() == [float(name) for name in names]:
                return table.points[1:]
    if names and table.names:
        key = csv_text if len(set(map(name_key, names))) < dim else name_key  # kmtest may have written the file
        wanted, found = (list(map(key, each)) for each in (names, table.names))
        places = {name: place for place, name in enumerate(found)}
        if len(places) == len(found) and len(set(wanted)) == dim and places.keys() >= set(wanted):
            return table.points[:, [places[name] for name in wanted]]
        if len(found) == dim and found != wanted:
            theirs, ours = (describe(range(dim), each) for each in (table.names, names))
            searches.warned(f"{shown_name(path)}: its columns {theirs} are taken, in this order, for {ours}")
    return table.points


def _read_start(path: str, dim: int, reading: ReadSettings) -> Table:
    """The flags that describe the data serve here only if they must: kmtest writes centers in a dialect of its own."""
    dialect = reading.dialect()
    if path == "-" or dialect == ReadSettings():
        return read_table(path, ReadSettings())
    with suppress(InputError):
        table = read_table(path, ReadSettings())
        if table.points.shape[1] == dim:
            return table
    return read_table(path, dialect)
