"""Describes each cluster by a column that was not used for clustering.

For a column of numbers or dates, that is their range in the cluster. For text, it is the cluster's commonest words.
"""

from __future__ import annotations

import datetime
import re
from collections import Counter
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from kmtest.files.tables.cell_syntax import NumberFormat, is_missing_mark

_MOST_WORDS = 3  # how many words are listed for each cluster
# A column with more distinct values than this for each cluster holds names or free text, which describe no cluster.
_MOST_DISTINCT = 10_000
_CODE = re.compile(r"0\d+|\d{16,}")  # Digits with a leading zero, or very many of them, are a code and not a number.
_TIME = r"(?:[ T]\d\d?:.*)?"  # A time of day may follow a date, and is ignored.
_DATE_FORMS = (
    rf"(?P<year>\d{{4}})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?){_TIME}",
    rf"(?P<day>\d\d?)[-/.](?P<month>\d\d?)[-/.](?P<year>\d{{4}}){_TIME}",
    rf"(?P<month>\d\d?)[-/](?P<day>\d\d?)[-/](?P<year>\d{{4}}){_TIME}",
)


class Word(NamedTuple):
    """A text that is common in a cluster."""

    text: str
    share: float  # the share of the cluster's rows that have it
    overall: float  # the share of all rows that have it


class Range(NamedTuple):
    """The values that a cluster has in a column of numbers or dates."""

    least: Any  # a float or a date
    greatest: Any  # a float or a date
    mean: float | None  # None for dates


def _read_number(numbers: NumberFormat, cell: str) -> float | None:
    value = None if _CODE.fullmatch(cell) else numbers.value(cell)
    return value if value is not None and np.isfinite(value) else None


def _read_date(form: str, cell: str) -> datetime.date | None:
    parts = re.fullmatch(form, cell)
    if not parts:
        return None
    try:
        return datetime.date(int(parts["year"]), int(parts["month"]), int(parts["day"]))
    except ValueError:
        return None


class _Ranges:
    """The range of each cluster, if the cells are read in one way: as numbers, or as dates of one form."""

    def __init__(self, read: Callable[[str], Any]) -> None:
        self._read = read
        self._counts: Counter[int] = Counter()
        self.by_cluster: dict[int, Range] = {}

    def add(self, counted: Counter[tuple[int, str]]) -> bool:
        """Add cells, which are counted by cluster and text. Return False if one of them cannot be read in this way."""
        for (label, cell), count in counted.items():
            value = self._read(cell)
            if value is None:
                if is_missing_mark(cell):
                    continue
                return False
            first_mean = 0.0 if isinstance(value, float) else None
            least, greatest, mean = self.by_cluster.get(label, (value, value, first_mean))
            self._counts[label] += count
            if mean is not None:
                mean += (value - mean) * (count / self._counts[label])
            self.by_cluster[label] = Range(min(least, value), max(greatest, value), mean)
        return True


class UnusedColumn:
    """Collects the cells of one column, a block of rows at a time.

    It tries every way to read the cells, and drops a way as soon as a cell does not fit. A column that `holds_classes`
    is always read as text.
    """

    def __init__(self, k: int, numbers: NumberFormat, holds_classes: bool) -> None:
        readers: list[Callable[[str], Any]] = [partial(_read_number, numbers)]
        readers += [partial(_read_date, form) for form in _DATE_FORMS]
        self._readings = [] if holds_classes else [_Ranges(read) for read in readers]
        self._words: Counter[tuple[int, str]] | None = Counter()
        self._most_words = _MOST_DISTINCT * k

    def add(self, labels_and_cells: Iterable[tuple[int, str]]) -> None:
        """Add rows, each given as its cluster and the text of its cell in this column."""
        counted = Counter(labels_and_cells)
        self._readings = [reading for reading in self._readings if reading.add(counted)]
        if self._words is not None:
            self._words.update(counted)
            if len(self._words) > self._most_words:
                self._words = None

    def ranges(self) -> dict[int, Range]:
        """Return the range of each cluster. There are none unless all cells are numbers, or unambiguous dates."""
        found = [reading.by_cluster for reading in self._readings]
        return found[0] if found and all(other == found[0] for other in found) else {}

    def commonest(self, sizes: np.ndarray) -> dict[int, list[Word]]:
        """Return the commonest words of each cluster, given the clusters' sizes. Numbers and dates have none."""
        if self._readings or self._words is None:
            return {}
        overall: Counter[str] = Counter()
        for (_, text), count in self._words.items():
            overall[text] += count
        words: dict[int, list[Word]] = {}
        for (number, text), count in self._words.most_common():
            is_missing = not text or (len(text) < 4 and is_missing_mark(text))
            if overall[text] == 1 or is_missing:
                continue
            listed = words.setdefault(number, [])
            if len(listed) < _MOST_WORDS:
                listed.append(Word(text, count / int(sizes[number]), overall[text] / int(sizes.sum())))
        return words
