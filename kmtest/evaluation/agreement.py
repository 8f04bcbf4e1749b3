"""How well clusters agree with true classes: the adjusted Rand index, and normalised mutual information."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable

import numpy as np

from kmtest.files.tables.cell_syntax import POINT

_NO_CLASS = ("", "?", "NA", "NaN", "nan", "#N/A", "N/A", "NULL", "null")  # `None` or `-` may well be one
_ROUNDING = 1e-14  # of an entropy


def _pairs(counts: Iterable[int]) -> int:
    return sum(count * (count - 1) // 2 for count in counts)


def _entropy(counts: Iterable[int], n: int) -> float:
    return -math.fsum(count / n * math.log(count / n) for count in counts)


class Agreement:
    """Each row counts once, whatever its weight. One without a cluster or without a class is left out."""

    def __init__(self) -> None:
        self._written: Counter[tuple[str, int]] = Counter()

    def add(self, classes: Iterable[str], labels: np.ndarray) -> Agreement:
        if isinstance(classes, np.ndarray) and classes.dtype.kind == "i":  # many times quicker
            pairs, counts = np.unique((classes.astype(np.int64) << 32) + (labels + 1), return_counts=True)
            self._written.update(
                {(str(pair >> 32), pair % 2**32 - 1): n for pair, n in zip(pairs.tolist(), counts.tolist())}
            )
        else:
            self._written.update(zip(classes, labels.tolist()))
        return self

    def table(self) -> Counter[tuple[str, int]]:
        """Rows by class and cluster. 1 and 1.0 are one class."""
        table: Counter[tuple[str, int]] = Counter()
        for (name, label), count in self._written.items():
            if label >= 0 and name not in _NO_CLASS:
                is_whole = "." in name and POINT.matches(name) and not name.partition(".")[2].strip("0")
                table[name.partition(".")[0] if is_whole else name, label] += count
        return table

    def scores(self) -> dict[str, float | None]:
        """As scikit-learn defines them, with the arithmetic mean of the entropies."""
        table, classes, clusters = self.table(), Counter[str](), Counter[int]()
        for (name, label), count in table.items():
            classes[name] += count
            clusters[label] += count
        if not (n := sum(table.values())):
            return {"ari": None, "nmi": None}
        both, a, b, every = _pairs(table.values()), _pairs(classes.values()), _pairs(clusters.values()), _pairs([n])
        most = every * (a + b) - 2 * a * b
        entropies = _entropy(classes.values(), n) + _entropy(clusters.values(), n)
        shared = entropies - _entropy(table.values(), n)
        shared = shared if shared > _ROUNDING else 0.0
        return {
            "ari": 2 * (every * both - a * b) / most if most else 1.0,
            "nmi": min(2 * shared / entropies, 1.0) if entropies else 1.0,
        }
