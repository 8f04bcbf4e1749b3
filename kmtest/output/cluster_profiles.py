"""What sets each cluster apart: its columns beside those of all rows, its commonest words, its most typical rows."""

from __future__ import annotations

from itertools import islice
from typing import NamedTuple

import numpy as np

from kmtest.data.codings import Coding
from kmtest.data.point_kinds import INCOMPLETE
from kmtest.data.points import LocalPoints
from kmtest.engines.one_pass import labels_by
from kmtest.engines.support.own_distances import own_distances
from kmtest.files.tables.open_table import cells_of_rows, data_rows
from kmtest.files.tables.reader import Origin
from kmtest.output.clustered_file import ClusteredFile
from kmtest.output.column_table import CoordinateMeans, short_names
from kmtest.output.descriptions import Description, describe_columns_of, describe_texts
from kmtest.output.unused_columns import Range, UnusedColumn, Word
from kmtest.preparation.sphere import Sphere

MOST_CLUSTERS, MOST_TRIMMED_ROWS = 50, 20
_MOST_COLUMNS, _MOST_UNUSED_COLUMNS, _TYPICAL_ROWS, _MOST_VALUES = 8, 12, 5, 3
_ROWS_AT_ONCE = 2**14
_ENOUGH_VALUES = 10


class Difference(NamedTuple):
    """A cluster's mean in one column, beside that of all rows."""

    name: str
    mean: float
    overall: float
    deviations: float  # The difference, in standard deviations of all rows.
    coding: Coding
    values: int  # How many of the cluster's rows have a value in this column.


class Profile(NamedTuple):
    """What the page says of one cluster."""

    number: int
    size: int
    weight_share: float | None  # None if the rows are unweighted.
    spread: float  # The root of its rows' mean squared distance.
    differences: list[Difference]  # The largest come first.
    words: dict[str, list[Word]]  # The commonest values of each category and each unused column of text.
    ranges: dict[str, Range]  # The range of each unused column of numbers or dates.
    place: tuple[float, ...] | None  # Under `geo`, its latitude and longitude.
    typical: list[tuple[int, list[str]]]  # The rows nearest to the center, with their numbers from 1.
    description: Description | None = None


def is_thin(values: int, rows: int) -> bool:
    """Return whether a cluster's mean rests on so few of its rows that it says little about the cluster."""
    return values < _ENOUGH_VALUES and 2 * values < rows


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


def descriptions(found: ClusteredFile) -> list[Description]:
    """Return each cluster's words and texts, if `describe` or `vocabulary` asks for them."""
    cache, result = found.context.cache, found.result
    if "descriptions" not in cache:
        cache["descriptions"] = []
        if "describe" in found.read.texts:
            texts = found.read.texts["describe"]
            cache["descriptions"] = describe_texts(texts, found.labels_of_read_rows, row_distances(found), result.k)
        elif found.vocabulary is not None:
            loads = np.ones(result.k) if result.loads is None else result.loads
            cache["descriptions"] = describe_columns_of(result.model.searched_centers, loads, found.vocabulary)
    return cache["descriptions"]


def profiles(found: ClusteredFile, table: list[CoordinateMeans]) -> list[Profile]:
    """Return the profiles of the largest clusters, in order of their numbers."""
    origin = found.read.origin
    labels = found.labels_of_read_rows
    row_map = found.prepared.row_map
    names = short_names(origin) if origin else []
    points = found.prepared.points
    assert isinstance(points, LocalPoints)
    sizes = np.bincount(labels[labels >= 0], minlength=found.result.k)
    shown = sorted(number for number in np.argsort(-sizes, kind="stable")[:MOST_CLUSTERS].tolist() if sizes[number])

    weights = np.where(found.point_labels >= 0, points.weights_at(), 0)
    shares = row_map.spread(weights / weights.sum(), 0)
    distances = row_distances(found)

    # A row with few cells is near to anything, so complete rows are preferred as typical ones.
    missing_counts = np.zeros(row_map.count, np.int64)
    if points.kind is INCOMPLETE:
        missing_counts = row_map.spread(np.isnan(points.rows()).sum(axis=1))
    members = {number: np.flatnonzero(labels == number) for number in shown}
    nearest = {
        number: rows[np.lexsort((distances[rows], missing_counts[rows]))[:_TYPICAL_ROWS]].tolist()
        for number, rows in members.items()
    }
    wanted = sorted(row for rows in nearest.values() for row in rows)
    cells = dict(zip(wanted, cells_of_rows(origin.written, wanted))) if origin else {}
    unused = _read_unused_columns(origin, labels, found.result.k) if origin else {}
    words = {names[column]: each.commonest(sizes) for column, each in unused.items()}
    ranges = {names[column]: each.ranges() for column, each in unused.items()}

    numbers = [each for each in table if each.word is None and not each.is_degrees]
    sphere = found.prepared.preparation.transform_of(Sphere)

    described = descriptions(found)

    def profile(number: int) -> Profile:
        rows = members[number]
        share = float(shares[rows].sum())
        telling = sorted(numbers, key=lambda each: -abs(each.deviations[number]))[:_MOST_COLUMNS]
        unused_words = {name: by_cluster[number] for name, by_cluster in words.items() if number in by_cluster}
        return Profile(
            number,
            int(sizes[number]),
            share if points.is_weighted else None,
            float(np.sqrt(np.average(distances[rows], weights=shares[rows] if share else None))),
            [_difference(each, number) for each in telling],
            _commonest_categories(table, number) | unused_words,
            {name: by_cluster[number] for name, by_cluster in ranges.items() if number in by_cluster},
            tuple(found.result.centers[number, sphere.axes].tolist()) if sphere else None,
            [(row + 1, cells[row]) for row in nearest[number] if row in cells],
            described[number] if described else None,
        )

    return [profile(number) for number in shown]


def farthest_trimmed_rows(found: ClusteredFile) -> list[tuple[int, float, list[str]]]:
    """Return the number from 1, the distance and the cells of the farthest rows that trimming has left out."""
    if not found.result.trimmed or found.read.origin is None:
        return []
    distances = np.sqrt(row_distances(found))
    trimmed = np.flatnonzero((found.labels_of_read_rows < 0) & ~np.isnan(distances))
    farthest = trimmed[np.argsort(-distances[trimmed], kind="stable")[:MOST_TRIMMED_ROWS]].tolist()
    cells = dict(zip(sorted(farthest), cells_of_rows(found.read.origin.written, sorted(farthest))))
    return [(number + 1, float(distances[number]), cells[number]) for number in farthest]


def _difference(each: CoordinateMeans, number: int) -> Difference:
    mean, deviations = float(each.means[number]), float(each.deviations[number])
    return Difference(each.name, mean, each.overall, deviations, each.coding, int(each.counts[number]))


def _commonest_categories(table: list[CoordinateMeans], number: int) -> dict[str, list[Word]]:
    """Return a cluster's commonest values in each category that is used."""
    words: dict[str, list[Word]] = {}
    for each in table:
        if each.word is not None and each.counts[number] and each.means[number] > 1e-9:
            words.setdefault(each.name, []).append(Word(each.word, float(each.means[number]), each.overall))
    return {name: sorted(some, key=lambda word: -word.share)[:_MOST_VALUES] for name, some in words.items()}


def _read_unused_columns(origin: Origin, labels: np.ndarray, k: int) -> dict[int, UnusedColumn]:
    """Return what the columns that are not coordinates hold. It takes one pass."""
    layout = origin.layout
    others = [column for column in range(len(layout.targets)) if layout.targets[column] < 0 or column in layout.readers]
    used = {*origin.places, layout.texts.get("describe")}
    others = [column for column in others if column not in used][:_MOST_UNUSED_COLUMNS]
    unused = {column: UnusedColumn(k, layout.numbers, column == layout.truth) for column in others}
    numbered = enumerate(zip(data_rows(origin.written), labels.tolist()))
    while unused and (block := list(islice(numbered, _ROWS_AT_ONCE))):
        for column, gathered in unused.items():
            gathered.add((label, row[column].strip()) for _, (row, label) in block if label >= 0 and column < len(row))
    return unused
