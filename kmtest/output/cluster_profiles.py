"""What sets each cluster apart: its columns beside those of all rows, its commonest words, its most typical rows."""

from __future__ import annotations

from itertools import islice
from typing import NamedTuple

import numpy as np

from kmtest.data.points import LocalPoints
from kmtest.data.scaling import Scaling
from kmtest.errors import told_apart
from kmtest.files.tables.open_table import data_rows
from kmtest.files.tables.reader import Origin
from kmtest.output.unused_columns import Range, UnusedColumn, Word
from kmtest.preparation.usable_rows import RowMap

MOST_CLUSTERS = 50
_MOST_COLUMNS, _MOST_UNUSED_COLUMNS, _TYPICAL_ROWS = 8, 12, 5
_ROWS_AT_ONCE = 2**14
_ENOUGH_VALUES = 10


class Difference(NamedTuple):
    name: str
    mean: float
    overall: float
    deviations: float  # of all rows
    values: int  # the cluster's rows that have one in this column


class Profile(NamedTuple):
    number: int
    size: int
    weight_share: float | None  # None without weights
    spread: float  # the root of its rows' mean squared distance
    differences: list[Difference]  # the largest first
    words: dict[str, list[Word]]  # by column, like the next
    ranges: dict[str, Range]
    typical: list[tuple[int, list[str]]]  # the rows nearest to the center, with their numbers from 1


class Clustered(NamedTuple):
    """`distances` are the search's, `data` standardised if it was, and `centers` in the file's units."""

    data: LocalPoints
    scaling: Scaling | None
    centers: np.ndarray
    labels: np.ndarray  # of the file's rows, like the next
    distances: np.ndarray
    rows: RowMap
    origin: Origin


def is_thin(values: int, rows: int) -> bool:
    """Whether a cluster's mean rests on so few of its rows that it says little about the cluster."""
    return values < _ENOUGH_VALUES and 2 * values < rows


def value_counts(data: LocalPoints, labels: np.ndarray, k: int) -> np.ndarray:
    """How many points of each cluster have a value in each column, as a k x d array."""
    rows, columns = np.nonzero(np.isnan(data.rows()))
    missing = np.bincount(labels[rows].astype(np.int64) * data.dim + columns, minlength=k * data.dim)
    return np.bincount(labels, minlength=k)[:, None] - missing.reshape(k, data.dim)


def short_names(origin: Origin) -> list[str]:
    """The names of all the file's columns, as the page shows them."""
    return told_apart([origin.layout.name_of(column) for column in range(len(origin.layout.targets))])


def profiles(found: Clustered) -> list[Profile]:
    """Of the largest clusters, in order of their numbers."""
    labels, names, k = found.labels, short_names(found.origin), len(found.centers)
    sizes = np.bincount(labels[labels >= 0], minlength=k)
    shown = sorted(number for number in np.argsort(-sizes, kind="stable")[:MOST_CLUSTERS].tolist() if sizes[number])
    overall = found.scaling or found.data.standardized()[1]
    deviations = overall.apply(found.centers)
    counts = value_counts(found.data, found.rows.of_points(labels), k)
    shares = found.rows.spread(found.data.weights_at() / found.data.total_weight, 0)
    members = {number: np.flatnonzero(labels == number) for number in shown}
    gaps = found.rows.spread(np.isnan(found.data.rows()).sum(axis=1))  # a row with few cells is near to anything
    nearest = {
        number: rows[np.lexsort((found.distances[rows], gaps[rows]))[:_TYPICAL_ROWS]].tolist()
        for number, rows in members.items()
    }
    cells, unused = _read_cells(found, {row for rows in nearest.values() for row in rows})
    words = {names[column]: each.commonest(sizes) for column, each in unused.items()}
    ranges = {names[column]: each.ranges() for column, each in unused.items()}

    def difference(number: int, axis: int) -> Difference:
        figures = (float(each[axis]) for each in (found.centers[number], overall.mean, deviations[number]))
        mean, mean_of_all, deviation = figures
        return Difference(names[found.origin.places[axis]], mean, mean_of_all, deviation, int(counts[number, axis]))

    def profile(number: int) -> Profile:
        rows = members[number]
        share = float(shares[rows].sum())
        axes = np.argsort(-np.abs(deviations[number]), kind="stable")[:_MOST_COLUMNS]
        return Profile(
            number,
            int(sizes[number]),
            share if found.data.is_weighted else None,
            float(np.sqrt(np.average(found.distances[rows], weights=shares[rows] if share else None))),
            [difference(number, axis) for axis in axes],
            {name: by_cluster[number] for name, by_cluster in words.items() if number in by_cluster},
            {name: by_cluster[number] for name, by_cluster in ranges.items() if number in by_cluster},
            [(row + 1, cells[row]) for row in nearest[number]],
        )

    return [profile(number) for number in shown]


def _read_cells(found: Clustered, wanted: set[int]) -> tuple[dict[int, list[str]], dict[int, UnusedColumn]]:
    """One pass for the cells of the wanted rows, and for the columns that are no coordinates."""
    layout = found.origin.layout
    others = [column for column, target in enumerate(layout.targets) if target < 0][:_MOST_UNUSED_COLUMNS]
    unused = {column: UnusedColumn(len(found.centers), layout.numbers, column == layout.truth) for column in others}
    cells: dict[int, list[str]] = {}
    numbered = enumerate(zip(data_rows(found.origin.written), found.labels.tolist()))
    while block := list(islice(numbered, _ROWS_AT_ONCE)):
        cells |= {number: row for number, (row, _) in block if number in wanted}
        for column, gathered in unused.items():
            gathered.add((label, row[column].strip()) for _, (row, label) in block if label >= 0 and column < len(row))
    return cells, unused
