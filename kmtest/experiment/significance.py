"""Wilcoxon's signed-rank test and Holm's correction. SciPy has the first, but a plain install does not have SciPy."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

_MOST_EXACT = 50  # With more differences than this, the sum of ranks is taken to be normal.


@lru_cache(maxsize=256)
def _chances_up_to(ranks: tuple[int, ...]) -> np.ndarray:
    """Return, for each sum, the chance that a random subset of the ranks adds up to at most that."""
    chances = np.zeros(sum(ranks) + 1)
    chances[0] = 1
    for rank in ranks:
        chances[rank:] += chances[:-rank].copy()
        chances /= 2
    return np.cumsum(chances)


def wilcoxon_p(differences: Sequence[float]) -> float:
    """Return the two-sided p of paired differences. Zeros are left out, and equal sizes share their mean rank."""
    sizes = Counter(abs(each) for each in differences if each)
    rank_of, below = {}, 0
    for size, count in sorted(sizes.items()):
        rank_of[size] = 2 * below + count + 1  # Ranks are doubled, so that a shared one is whole too.
        below += count
    ranks = tuple(sorted(rank_of[abs(each)] for each in differences if each))
    positive = sum(rank_of[each] for each in differences if each > 0)
    smaller = min(positive, sum(ranks) - positive)
    if len(ranks) <= _MOST_EXACT:
        return min(2 * float(_chances_up_to(ranks)[smaller]), 1.0)
    deviation = math.sqrt(sum(rank * rank for rank in ranks)) / 2
    return math.erfc((sum(ranks) / 2 - smaller) / deviation / math.sqrt(2))


def holm_corrected(p_values: Sequence[float]) -> list[float]:
    """Return the p values of a family of tests, raised so that they bound the chance of any false finding."""
    corrected, highest = list(p_values), 0.0
    for rank, place in enumerate(sorted(range(len(p_values)), key=p_values.__getitem__)):
        tests_left = len(p_values) - rank
        highest = max(highest, min(p_values[place] * tests_left, 1.0))
        corrected[place] = highest
    return corrected
