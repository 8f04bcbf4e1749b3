"""The table of clusters by columns, which the page and a workbook show: each cluster's mean beside that of all rows."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from kmtest.data.codings import CATEGORY, DATE, Coding, date_text
from kmtest.data.point_kinds import INCOMPLETE
from kmtest.data.points import LocalPoints
from kmtest.errors import printable_names
from kmtest.evaluation.moments import local_moments
from kmtest.files.tables.reader import Origin
from kmtest.output.clustered_file import ClusteredFile
from kmtest.preparation.logarithm import Logarithm
from kmtest.preparation.sphere import Sphere

_SHARE_PER_DEVIATION = 1 / 3  # A rare value varies little, so shares are compared as they are, in this unit.


class CoordinateMeans(NamedTuple):
    """The means of one coordinate, in the data's own units."""

    column: int  # Its place in the file.
    name: str  # That of its column, shortened for the page.
    coding: Coding
    word: str | None  # For a category, the value whose shares these are.
    means: np.ndarray  # One for each cluster.
    overall: float
    deviations: np.ndarray  # The differences, in standard deviations of all rows. Under `log`, of their logarithms.
    counts: np.ndarray  # How many of each cluster's rows have a value.
    is_degrees: bool  # Whether it is the latitude or the longitude of `geo`.


def short_names(origin: Origin) -> list[str]:
    """Return the names of all the file's columns, as the page shows them."""
    return printable_names([origin.layout.name_of(column) for column in range(len(origin.layout.targets))])


def value_counts(data: LocalPoints, labels: np.ndarray, k: int) -> np.ndarray:
    """Return how many points of each cluster have a value in each column, as a k x d array."""
    has_cluster = labels >= 0
    sizes = np.bincount(labels[has_cluster], minlength=k)[:, None]
    if data.kind is not INCOMPLETE:
        return np.broadcast_to(sizes, (k, data.dim))
    rows, columns = np.nonzero(np.isnan(data.rows()) & has_cluster[:, None])
    missing = np.bincount(labels[rows].astype(np.int64) * data.dim + columns, minlength=k * data.dim)
    return sizes - missing.reshape(k, data.dim)


def points_in_own_units(found: ClusteredFile) -> LocalPoints:
    """Return the points of the search as they were before any transform."""
    points = found.prepared.input.points
    assert isinstance(points, LocalPoints)
    used = found.prepared.kept.used
    return points if used is None else points.some(np.flatnonzero(used), keeps_weights=True)


def _means_and_overall(points: LocalPoints, near: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean of each cluster, and that of all clustered rows. `near` are points near the clusters' means."""
    means = local_moments(points, near, labels).means
    return means, local_moments(points, means[:1], np.minimum(labels, 0)).means[0]


def coordinate_means(found: ClusteredFile) -> list[CoordinateMeans]:
    """Return the means of every coordinate. They are true means, which the centers under `log` or cosine are not."""
    origin = found.read.origin
    if origin is None or not found.lists_coordinates:
        return []
    known, preparation = found.prepared.input.columns, found.prepared.preparation
    points, labels, centers = points_in_own_units(found), found.point_labels, found.result.centers
    means, overall = _means_and_overall(points, centers, labels)

    compared, compared_means = points, means
    logarithm = preparation.transform_of(Logarithm)
    if logarithm:
        compared = points.transformed(logarithm.apply, {})  # type: ignore[assignment]
        compared_means = local_moments(compared, logarithm.apply(means), labels).means
    deviations = compared.standard_scaling().apply(compared_means)

    sphere = preparation.transform_of(Sphere)
    degrees = list(sphere.axes) if sphere else []
    if sphere:  # A mean of degrees would be wrong near the date line and the poles.
        placed = found.prepared.points
        assert isinstance(placed, LocalPoints)
        middle = _means_and_overall(placed, found.result.model.searched_centers, labels)[1]
        means[:, degrees], overall[degrees] = centers[:, degrees], preparation.undo(middle[None])[0, degrees]
        deviations[:, degrees] = 0

    names, counts = short_names(origin), value_counts(points, labels, found.result.k)
    sources = known.sources()
    table = []
    for axis, coding in enumerate(known.coordinate_codings()):
        column, word = origin.places[sources[axis]], None
        if coding.kind == CATEGORY:
            word = coding.words[axis - sources.index(sources[axis])]
            deviations[:, axis] = (means[:, axis] - overall[axis]) / _SHARE_PER_DEVIATION
        figures = means[:, axis], float(overall[axis]), deviations[:, axis], counts[:, axis]
        table.append(CoordinateMeans(column, names[column], coding, word, *figures, is_degrees=axis in degrees))
    return table


def sheet_rows(found: ClusteredFile) -> list[list[Any]]:
    """Return the table as the cells of a workbook's sheet, with its header."""
    assert found.read.origin is not None
    labels = found.point_labels
    sizes = np.bincount(labels[labels >= 0], minlength=found.result.k)
    rows: list[list[Any]] = [
        ["column", "all rows", *(f"cluster {number}" for number in range(len(sizes)))],
        ["rows", int(sizes.sum()), *sizes.tolist()],
    ]
    for each in coordinate_means(found):
        name = found.read.origin.layout.name_of(each.column)
        values = [each.overall, *(mean if count else None for mean, count in zip(each.means.tolist(), each.counts))]
        if each.coding.kind == DATE:
            rows.append([name, *(None if days is None else date_text(days) for days in values)])
        elif each.word is not None:
            rows.append([f"{name}={each.word}", *(None if share is None else round(share, 12) for share in values)])
        else:
            rows.append([name, *values])
    return rows
