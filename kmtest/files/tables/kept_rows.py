"""Keeps the rows of blocks as they pass: all of them, or a sample."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from kmtest.files.tables.growing_rows import GrowingRows
from kmtest.files.tables.open_table import Written, WrittenCells, cells_of_rows
from kmtest.files.tables.split_rows import SplitRows


class KeptRows(ABC):
    """The base of the two ways."""

    sampled_from: int | None = None  # The number of all points, if some of them were not kept.

    def __init__(self, keeps_cells: bool) -> None:
        self._keeps_cells = keeps_cells
        self._points, self._weights = GrowingRows(), GrowingRows()
        self._texts: dict[str, list[str]] = {}

    @abstractmethod
    def add(self, rows: SplitRows, written: list[Written]) -> None:
        """Take the next block."""

    @abstractmethod
    def take_all(self) -> tuple[SplitRows, list[Written]]:
        """Return the rows that were kept, and their cells."""

    def _split_rows(self, left_out: list[int], nulls: list[int]) -> SplitRows:
        weights = self._weights.take_all() if self._weights.count else None
        return SplitRows(self._points.take_all(), weights, self._texts, left_out, nulls)


class AllRows(KeptRows):
    """Keeps every row."""

    def __init__(self, keeps_cells: bool) -> None:
        super().__init__(keeps_cells)
        self._left_out: list[int] = []
        self._nulls: list[int] = []
        self._written: list[Written] = []

    def add(self, rows: SplitRows, written: list[Written]) -> None:
        before = self._points.count + len(self._left_out)
        self._left_out += [before + row for row in rows.left_out]
        self._nulls += [before + row for row in rows.nulls]
        self._points.append(rows.points)
        if rows.weights is not None:
            self._weights.append(rows.weights)
        for name, cells in rows.texts.items():
            self._texts.setdefault(name, []).extend(cells)
        if self._keeps_cells:
            self._written += written

    def take_all(self) -> tuple[SplitRows, list[Written]]:
        return self._split_rows(self._left_out, self._nulls), self._written


class SampledRows(KeptRows):
    """Keeps a uniform sample of the points, by reservoir sampling (Vitter's algorithm R).

    The first points fill the sample. Point t then takes a random one of t places, of which only the first are kept. One
    random number is drawn for each point, so the sample does not depend on how the rows are cut into blocks or files.
    """

    def __init__(self, size: int, seed: int, keeps_cells: bool) -> None:
        super().__init__(keeps_cells)
        self._size = size
        self._random = np.random.default_rng(seed)
        self._seen = 0
        self._cells: list[list[str]] = []

    def add(self, rows: SplitRows, written: list[Written]) -> None:
        numbers = np.arange(self._seen, self._seen + len(rows.points))
        self._seen += len(numbers)
        drawn = (self._random.random(len(numbers)) * (numbers + 1)).astype(np.int64)
        places = np.where(numbers < self._size, numbers, drawn)
        taken = np.flatnonzero(places < self._size)
        # If two points of the block take the same place, the later one stays.
        taken = np.sort(taken[::-1][np.unique(places[taken[::-1]], return_index=True)[1]])
        if not len(taken):
            return
        places, count = places[taken], min(self._seen, self._size)
        self._points.put(places, rows.points[taken], count)
        if rows.weights is not None:
            self._weights.put(places, rows.weights[taken], count)
        in_block = np.delete(np.arange(len(numbers) + len(rows.left_out)), rows.left_out)[taken].tolist()
        for name, cells in rows.texts.items():
            _put(self._texts.setdefault(name, []), places, [cells[row] for row in in_block], count)
        if self._keeps_cells:
            _put(self._cells, places, cells_of_rows(written, in_block), count)

    def take_all(self) -> tuple[SplitRows, list[Written]]:
        self.sampled_from = self._seen
        return self._split_rows([], []), [WrittenCells(self._cells)] if self._keeps_cells else []


def _put(kept: list, places: np.ndarray, items: list, count: int) -> None:
    kept += [None] * (count - len(kept))
    for place, item in zip(places.tolist(), items):
        kept[place] = item
