"""What sets each cluster apart: its columns beside those of all rows, its commonest words, its most typical rows."""

from __future__ import annotations

from itertools import islice
from typing import NamedTuple

import numpy as np

from kmtest.data.points import LocalPoints
from kmtest.engines.one_pass import labels_by
from kmtest.engines.support.own_distances import own_distances
from kmtest.errors import printable_names
from kmtest.files.tables.open_table import data_rows
from kmtest.files.tables.reader import Origin
from kmtest.output.clustered_file import ClusteredFile
from kmtest.output.unused_columns import Range, UnusedColumn, Word

MOST_CLUSTERS = 50
_MOST_COLUMNS, _MOST_UNUSED_COLUMNS, _TYPICAL_ROWS = 8, 12, 5
_ROWS_AT_ONCE = 2**14
_ENOUGH_VALUES = 10


class Difference(NamedTuple):
    """A cluster's mean in one column, beside that of all rows."""

    name: str
    mean: float
    overall: float
    deviations: float  # The difference, in standard deviations of all rows.
    values: int  # How many of the cluster's rows have a value in this column.


class Profile(NamedTuple):
    """What the page says of one cluster."""

    number: int
    size: int
    weight_share: float | None  # None if the rows are unweighted.
    spread: float  # The root of its rows' mean squared distance.
    differences: list[Difference]  # The largest come first.
    words: dict[str, list[Word]]  # The commonest values of each unused column of text.
    ranges: dict[str, Range]  # The range of each unused column of numbers or dates.
    typical: list[tuple[int, list[str]]]  # The rows nearest to the center, with their numbers from 1.


def is_thin(values: int, rows: int) -> bool:
    """Return whether a cluster's mean rests on so few of its rows that it says little about the cluster."""
    return values < _ENOUGH_VALUES and 2 * values < rows


def value_counts(data: LocalPoints, labels: np.ndarray, k: int) -> np.ndarray:
    """Return how many points of each cluster have a value in each column, as a k x d array."""
    has_cluster = labels >= 0
    rows, columns = np.nonzero(np.isnan(data.rows()) & has_cluster[:, None])
    missing = np.bincount(labels[rows].astype(np.int64) * data.dim + columns, minlength=k * data.dim)
    return np.bincount(labels[has_cluster], minlength=k)[:, None] - missing.reshape(k, data.dim)


def short_names(origin: Origin) -> list[str]:
    """Return the names of all the file's columns, as the page shows them."""
    return printable_names([origin.layout.name_of(column) for column in range(len(origin.layout.targets))])


def row_distances(found: ClusteredFile) -> np.ndarray:
    """Return each row's squared distance to its center, in the units of the search. A row that has none gets NaN."""
    points = found.prepared.points
    assert isinstance(points, LocalPoints)
    model = found.result.model
    labels = found.point_labels
    if (labels < 0).any():  # A point that the assignment rule leaves out is measured from its nearest center.
        labels = np.where(labels < 0, labels_by(model.searched_centers, points, found.context.threads), labels)
    distances = own_distances(points, model.searched_centers, labels, found.context.threads)
    return found.prepared.row_map.spread(distances, np.nan)


def _points_in_own_units(found: ClusteredFile) -> LocalPoints:
    """Return the points of the search as they were before any transform."""
    points = found.prepared.input.points
    assert isinstance(points, LocalPoints)
    used = found.prepared.kept.used
    return points if used is None else points.some(np.flatnonzero(used), keeps_weights=True)


def _cluster_means(found: ClusteredFile, points: LocalPoints) -> np.ndarray:
    """Return the clusters' means in the file's units.

    They are the centers, except under cosine: a direction says nothing of a column's size.
    """
    if not found.prepared.points.is_spherical:
        return found.result.centers
    labels = np.maximum(found.point_labels, 0)
    weights = np.where(found.point_labels < 0, 0, points.weights_at())
    shares = weights / np.bincount(labels, weights).clip(5e-324)[labels]
    means = np.zeros((found.result.k, points.dim))
    np.add.at(means, labels, points.rows() * shares[:, None])
    return means


def profiles(found: ClusteredFile) -> list[Profile]:
    """Return the profiles of the largest clusters, in order of their numbers."""
    origin = found.read.origin
    assert origin is not None
    labels = found.labels
    row_map = found.prepared.row_map
    names = short_names(origin)
    points = _points_in_own_units(found)
    sizes = np.bincount(labels[labels >= 0], minlength=found.result.k)
    shown = sorted(number for number in np.argsort(-sizes, kind="stable")[:MOST_CLUSTERS].tolist() if sizes[number])

    means = _cluster_means(found, points)
    overall = points.standard_scaling()
    deviations = overall.apply(means)
    counts = value_counts(points, found.point_labels, found.result.k)
    shares = row_map.spread(points.weights_at() / points.total_weight, 0)
    distances = row_distances(found)

    # A row with few cells is near to anything, so complete rows are preferred as typical ones.
    missing_counts = row_map.spread(np.isnan(points.rows()).sum(axis=1))
    members = {number: np.flatnonzero(labels == number) for number in shown}
    nearest = {
        number: rows[np.lexsort((distances[rows], missing_counts[rows]))[:_TYPICAL_ROWS]].tolist()
        for number, rows in members.items()
    }
    cells, unused = _read_cells(origin, labels, found.result.k, {row for rows in nearest.values() for row in rows})
    words = {names[column]: each.commonest(sizes) for column, each in unused.items()}
    ranges = {names[column]: each.ranges() for column, each in unused.items()}

    def difference(number: int, axis: int) -> Difference:
        return Difference(
            name=names[origin.places[axis]],
            mean=float(means[number, axis]),
            overall=float(overall.mean[axis]),
            deviations=float(deviations[number, axis]),
            values=int(counts[number, axis]),
        )

    def profile(number: int) -> Profile:
        rows = members[number]
        share = float(shares[rows].sum())
        axes = np.argsort(-np.abs(deviations[number]), kind="stable")[:_MOST_COLUMNS]
        return Profile(
            number,
            int(sizes[number]),
            share if points.is_weighted else None,
            float(np.sqrt(np.average(distances[rows], weights=shares[rows] if share else None))),
            [difference(number, axis) for axis in axes],
            {name: by_cluster[number] for name, by_cluster in words.items() if number in by_cluster},
            {name: by_cluster[number] for name, by_cluster in ranges.items() if number in by_cluster},
            [(row + 1, cells[row]) for row in nearest[number]],
        )

    return [profile(number) for number in shown]


def _read_cells(
    origin: Origin, labels: np.ndarray, k: int, wanted: set[int]
) -> tuple[dict[int, list[str]], dict[int, UnusedColumn]]:
    """Return the cells of the wanted rows, and what the columns that are not coordinates hold. It takes one pass."""
    layout = origin.layout
    others = [column for column, target in enumerate(layout.targets) if target < 0][:_MOST_UNUSED_COLUMNS]
    unused = {column: UnusedColumn(k, layout.numbers, column == layout.truth) for column in others}
    cells: dict[int, list[str]] = {}
    numbered = enumerate(zip(data_rows(origin.written), labels.tolist()))
    while block := list(islice(numbered, _ROWS_AT_ONCE)):
        cells |= {number: row for number, (row, _) in block if number in wanted}
        for column, gathered in unused.items():
            gathered.add((label, row[column].strip()) for _, (row, label) in block if label >= 0 and column < len(row))
    return cells, unused
