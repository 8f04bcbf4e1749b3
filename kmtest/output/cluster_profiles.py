"""What sets each cluster apart: its columns beside those of all rows, its commonest words, its most typical rows."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np

from kmtest.data.local_points import LocalPoints
from kmtest.data.scaling import Scaling
from kmtest.data.usable_rows import RowMap
from kmtest.files.tables.cell_syntax import is_gap_mark
from kmtest.files.tables.open_table import data_rows
from kmtest.files.tables.reader import Origin

MOST_CLUSTERS = 50
_MOST_COLUMNS, _MOST_TEXT_COLUMNS, _MOST_WORDS, _TYPICAL_ROWS = 8, 12, 3, 5
_MOST_DISTINCT = 10_000  # more are names or free text, which tell nothing of a cluster


class Difference(NamedTuple):
    name: str
    mean: float
    overall: float
    deviations: float  # of all rows


class Word(NamedTuple):
    text: str
    share: float
    overall: float


class Profile(NamedTuple):
    number: int
    size: int
    spread: float  # the root of its rows' mean squared distance
    differences: list[Difference]  # the largest first
    words: dict[str, list[Word]]  # by column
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


def profiles(found: Clustered) -> list[Profile]:
    """Of the largest clusters, in order of their numbers."""
    labels, layout = found.labels, found.origin.layout
    sizes = np.bincount(labels[labels >= 0], minlength=len(found.centers))
    shown = sorted(number for number in np.argsort(-sizes, kind="stable")[:MOST_CLUSTERS].tolist() if sizes[number])
    overall = found.scaling or found.data.standardized()[1]
    deviations = overall.apply(found.centers)
    members = {number: np.flatnonzero(labels == number) for number in shown}
    gaps = found.rows.spread(np.isnan(found.data.rows()).sum(axis=1))  # a row with few cells is near to anything
    nearest = {
        number: rows[np.lexsort((found.distances[rows], gaps[rows]))[:_TYPICAL_ROWS]].tolist()
        for number, rows in members.items()
    }
    cells, counts = _read_cells(found, {row for rows in nearest.values() for row in rows})
    words = {layout.name_of(column): _commonest(counted, sizes) for column, counted in counts.items()}
    return [
        Profile(
            number,
            int(sizes[number]),
            float(np.sqrt(found.distances[members[number]].mean())),
            [
                Difference(
                    layout.name_of(found.origin.places[axis]),
                    *(float(each[axis]) for each in (found.centers[number], overall.mean, deviations[number])),
                )
                for axis in np.argsort(-np.abs(deviations[number]), kind="stable")[:_MOST_COLUMNS]
            ],
            {name: by_cluster[number] for name, by_cluster in words.items() if number in by_cluster},
            [(row + 1, cells[row]) for row in nearest[number]],
        )
        for number in shown
    ]


def _read_cells(found: Clustered, wanted: set[int]) -> tuple[dict[int, list[str]], dict[int, Counter[tuple[int, str]]]]:
    """One pass for the wanted rows, and for how often each cluster has each word of each other column."""
    layout = found.origin.layout
    others = [column for column in range(len(layout.targets)) if layout.targets[column] < 0]
    counts = {column: Counter[tuple[int, str]]() for column in others[:_MOST_TEXT_COLUMNS]}
    cells = {}
    for number, (row, label) in enumerate(zip(data_rows(found.origin.written), found.labels.tolist())):
        if number in wanted:
            cells[number] = row
        for column, counted in list(counts.items()) if label >= 0 else ():
            counted[label, row[column].strip() if column < len(row) else ""] += 1
            if len(counted) > _MOST_DISTINCT * len(found.centers):
                del counts[column]
    return cells, counts


def _commonest(counted: Counter[tuple[int, str]], sizes: np.ndarray) -> dict[int, list[Word]]:
    overall: Counter[str] = Counter()
    for (_, text), count in counted.items():
        overall[text] += count
    words: dict[int, list[Word]] = {}
    for (number, text), count in counted.most_common():
        if (
            overall[text] > 1
            and text
            and not (len(text) < 4 and is_gap_mark(text))
            and len(words.setdefault(number, [])) < _MOST_WORDS
        ):
            words[number].append(Word(text, count / int(sizes[number]), overall[text] / int(sizes.sum())))
    return words
