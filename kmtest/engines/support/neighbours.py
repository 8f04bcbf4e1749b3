"""For each center, the others from near to far."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kmtest.engines.support.bounds import half_gaps
from kmtest.runtime.signatures import Floats1, Floats2, Ints2
from kmtest.runtime.threads import run_blocks

BYTES_PER_PAIR = 12
_WORK_PER_SORTED_ITEM = 100  # numpy's argsort, in the units of `run_blocks`


class Neighbours(NamedTuple):
    gaps: Floats2  # k x k: below half the distances between centers, and infinite on the diagonal
    order: Ints2  # k x k: the center itself comes last
    least_gaps: Floats1


def _sort_rows(start: int, stop: int, gaps: np.ndarray, order: np.ndarray) -> None:
    order[start:stop] = np.argsort(gaps[start:stop])


def neighbours_of(centers: np.ndarray, threads: int) -> Neighbours:
    k = len(centers)
    gaps, order = np.empty((k, k)), np.empty((k, k), np.int32)
    least_gaps = half_gaps(centers, threads, gaps)
    run_blocks(_sort_rows, k, k * _WORK_PER_SORTED_ITEM, threads, gaps, order)
    return Neighbours(gaps, order, least_gaps)
