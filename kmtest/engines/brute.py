"""The brute-force engine, which measures every point against every center.

It applies the definition of distance directly, and it is the baseline with which the papers compare their algorithms.
"""

from __future__ import annotations

import numpy as np

from kmtest.engines.support.distance import nearest_center
from kmtest.engines.support.labelling import LabellingEngine
from kmtest.runtime.kernels import kernel
from kmtest.runtime.signatures import Floats2, Ints1, ReadOnly
from kmtest.runtime.threads import run_blocks


@kernel
def _assign(start: int, stop: int, points: ReadOnly[Floats2], centers: Floats2, labels: Ints1) -> None:
    """Label points start..stop with their nearest centers."""
    for i in range(start, stop):
        labels[i] = nearest_center(points, i, centers)[0]


class Brute(LabellingEngine):
    """The engine that measures all n * k distances in every stage."""

    def assign(self, centers: np.ndarray, previous: np.ndarray | None) -> int:
        run_blocks(_assign, self.data.n, centers.size, self.threads, self.data.array, centers, self.assigned)
        return self.data.n * len(centers)
