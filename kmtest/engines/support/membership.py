"""Sorts the points by cluster. A loop in that order finds each cluster's data still in the processor's cache."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kmtest.runtime.kernels import kernel
from kmtest.runtime.signatures import Ints1, Longs1


class Members(NamedTuple):
    """The points of each cluster: those of cluster j are order[starts[j] : starts[j + 1]]."""

    order: Ints1  # the point numbers, sorted by label and then by number
    starts: Longs1  # k + 1 offsets into `order`


@kernel
def _count_and_place(labels: Ints1, members: Members) -> None:
    """Fill `members` by a counting sort of the labels. Its `starts` must be all 0 at first."""
    order, starts = members
    for label in labels:
        starts[label] += 1
    for j in range(1, len(starts)):
        starts[j] += starts[j - 1]
    for i in range(len(labels) - 1, -1, -1):
        starts[labels[i]] -= 1
        order[starts[labels[i]]] = i


def sort_by_label(labels: np.ndarray, k: int) -> Members:
    """Return the points sorted by their labels, which must be in range(k)."""
    members = Members(np.empty(len(labels), np.int32), np.zeros(k + 1, np.int64))
    _count_and_place(labels, members)
    return members
