"""Points in the order of their clusters, in which whatever belongs to a cluster stays in the cache."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kmtest.runtime.kernels import kernel
from kmtest.runtime.signatures import Ints1, Longs1


class Members(NamedTuple):
    order: Ints1  # by label, then by number
    starts: Longs1  # k + 1 places in it


@kernel
def _count_and_place(labels: Ints1, members: Members) -> None:
    order, starts = members
    for label in labels:
        starts[label] += 1
    for j in range(1, len(starts)):
        starts[j] += starts[j - 1]
    for i in range(len(labels) - 1, -1, -1):
        starts[labels[i]] -= 1
        order[starts[labels[i]]] = i


def by_label(labels: np.ndarray, k: int) -> Members:
    members = Members(np.empty(len(labels), np.int32), np.zeros(k + 1, np.int64))
    _count_and_place(labels, members)
    return members
