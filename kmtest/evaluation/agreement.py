"""How well clusters agree with true classes: the adjusted Rand index, and normalised mutual information."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable

import numpy as np

from kmtest.data.points import Points
from kmtest.evaluation.context import EvaluationContext
from kmtest.files.tables.cell_syntax import POINT
from kmtest.search.events import Figures, Result

NO_CLASS = ("", "?", "NA", "NaN", "nan", "#N/A", "N/A", "NULL", "null")  # `None` or `-` may well be a class.
_ROUNDING = 1e-14  # The rounding error of an entropy.


def agreement(points: Points, result: Result, context: EvaluationContext) -> Figures:
    """Score a result against the points' true classes. After Ctrl-C no further pass over the data is made for it."""
    counts = Agreement()
    if callable(context.classes):
        if result.stop != "interrupted":
            for classes, labels in context.classes(result):
                counts.add(classes, labels)
    elif context.classes is not None and (result.labels is not None or result.stop != "interrupted"):
        counts.add(context.classes, np.asarray(context.labels_of(result)))
    return counts.scores()


def _pairs(counts: Iterable[int]) -> int:
    """Return the number of pairs of rows that share a group, given the groups' sizes."""
    return sum(count * (count - 1) // 2 for count in counts)


def _entropy(counts: Iterable[int], n: int) -> float:
    return -math.fsum(count / n * math.log(count / n) for count in counts)


class Agreement:
    """Counts rows by class and cluster.

    Each row counts once, whatever its weight. One without a cluster or without a class is left out.
    """

    def __init__(self) -> None:
        self._written: Counter[tuple[str, int]] = Counter()

    def add(self, classes: Iterable[str], labels: np.ndarray) -> Agreement:
        """Count some more rows, and return self."""
        if isinstance(classes, np.ndarray) and classes.dtype.kind == "i":
            # A class and a label are packed into one integer, which numpy counts many times quicker.
            pairs, counts = np.unique((classes.astype(np.int64) << 32) + (labels + 1), return_counts=True)
            self._written.update(
                {(str(pair >> 32), pair % 2**32 - 1): n for pair, n in zip(pairs.tolist(), counts.tolist())}
            )
        else:
            self._written.update(zip(classes, labels.tolist()))
        return self

    def table(self) -> Counter[tuple[str, int]]:
        """Return the number of rows of each class and cluster. 1 and 1.0 are one class."""
        table: Counter[tuple[str, int]] = Counter()
        for (name, label), count in self._written.items():
            if label >= 0 and name not in NO_CLASS:
                is_whole = "." in name and POINT.matches(name) and not name.partition(".")[2].strip("0")
                table[name.partition(".")[0] if is_whole else name, label] += count
        return table

    def scores(self) -> Figures:
        """Return both scores as scikit-learn defines them, with the arithmetic mean of the entropies."""
        table = self.table()
        class_sizes: Counter[str] = Counter()
        cluster_sizes: Counter[int] = Counter()
        for (name, label), count in table.items():
            class_sizes[name] += count
            cluster_sizes[label] += count
        n = sum(table.values())
        if not n:
            return {"ari": None, "nmi": None}

        in_both = _pairs(table.values())
        in_class = _pairs(class_sizes.values())
        in_cluster = _pairs(cluster_sizes.values())
        all_pairs = _pairs([n])
        most = all_pairs * (in_class + in_cluster) - 2 * in_class * in_cluster
        ari = 2 * (all_pairs * in_both - in_class * in_cluster) / most if most else 1.0

        entropies = _entropy(class_sizes.values(), n) + _entropy(cluster_sizes.values(), n)
        information = entropies - _entropy(table.values(), n)
        if information <= _ROUNDING:
            information = 0.0
        return {"ari": ari, "nmi": min(2 * information / entropies, 1.0) if entropies else 1.0}
