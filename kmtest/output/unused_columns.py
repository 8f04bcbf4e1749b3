"""What each cluster has in a column that was no coordinate: a range of numbers or dates, or its commonest words."""

from __future__ import annotations

import datetime
import re
from collections import Counter
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from kmtest.files.tables.cell_syntax import NumberFormat, is_missing_mark

_MOST_WORDS = 3
_MOST_DISTINCT = 10_000  # for each cluster; more are names or free text, which tell nothing of it
_CODE = re.compile(r"0\d+|\d{16,}")
_TIME = r"(?:[ T]\d\d?:.*)?"
_DATE_FORMS = (
    rf"(?P<year>\d{{4}})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?){_TIME}",
    rf"(?P<day>\d\d?)[-/.](?P<month>\d\d?)[-/.](?P<year>\d{{4}}){_TIME}",
    rf"(?P<month>\d\d?)[-/](?P<day>\d\d?)[-/](?P<year>\d{{4}}){_TIME}",
)


class Word(NamedTuple):
    text: str
    share: float
    overall: float


class Range(NamedTuple):
    least: Any  # a float or a date, like the next
    greatest: Any
    mean: float | None  # dates have none


def _number(numbers: NumberFormat, cell: str) -> float | None:
    value = None if _CODE.fullmatch(cell) else numbers.value(cell)
    return value if value is not None and np.isfinite(value) else None


def _date(form: str, cell: str) -> datetime.date | None:
    if not (parts := re.fullmatch(form, cell)):
        return None
    try:
        return datetime.date(int(parts["year"]), int(parts["month"]), int(parts["day"]))
    except ValueError:
        return None


class _Ranges:
    """Each cluster's range under one way to read the cells."""

    def __init__(self, read: Callable[[str], Any]) -> None:
        self._read = read
        self._counts: Counter[int] = Counter()
        self.by_cluster: dict[int, Range] = {}

    def add(self, counted: Counter[tuple[int, str]]) -> bool:
        """Returns False if some cell cannot be read in this way."""
        for (label, cell), count in counted.items():
            if (value := self._read(cell)) is None:
                if is_missing_mark(cell):
                    continue
                return False
            least, greatest, mean = self.by_cluster.get(
                label, (value, value, 0.0 if isinstance(value, float) else None)
            )
            self._counts[label] += count
            if mean is not None:
                mean += (value - mean) * (count / self._counts[label])
            self.by_cluster[label] = Range(min(least, value), max(greatest, value), mean)
        return True


class UnusedColumn:
    """Gathers one column's cells, a block of rows at a time."""

    def __init__(self, k: int, numbers: NumberFormat, holds_classes: bool) -> None:
        readers: list[Callable[[str], Any]] = [partial(_number, numbers)]
        readers += [partial(_date, form) for form in _DATE_FORMS]
        self._readings = [] if holds_classes else [_Ranges(read) for read in readers]
        self._words: Counter[tuple[int, str]] | None = Counter()
        self._most_words = _MOST_DISTINCT * k

    def add(self, labels_and_cells: Iterable[tuple[int, str]]) -> None:
        counted = Counter(labels_and_cells)
        self._readings = [reading for reading in self._readings if reading.add(counted)]
        if self._words is not None:
            self._words.update(counted)
            if len(self._words) > self._most_words:
                self._words = None

    def ranges(self) -> dict[int, Range]:
        """By cluster. There are none unless all cells are numbers, or dates that can be read in only one way."""
        found = [reading.by_cluster for reading in self._readings]
        return found[0] if found and all(other == found[0] for other in found) else {}

    def commonest(self, sizes: np.ndarray) -> dict[int, list[Word]]:
        """By cluster. There are none for numbers or dates."""
        if self._readings or self._words is None:
            return {}
        overall: Counter[str] = Counter()
        for (_, text), count in self._words.items():
            overall[text] += count
        words: dict[int, list[Word]] = {}
        for (number, text), count in self._words.most_common():
            is_missing = not text or (len(text) < 4 and is_missing_mark(text))
            if overall[text] > 1 and not is_missing and len(words.setdefault(number, [])) < _MOST_WORDS:
                words[number].append(Word(text, count / int(sizes[number]), overall[text] / int(sizes.sum())))
        return words
