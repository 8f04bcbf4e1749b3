"""Run Lloyd's algorithm on a small set of points that a seeding has made, apart from the main search."""

from __future__ import annotations

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.search.moves import run_lloyd
from kmtest.search.settings import Settings
from kmtest.search.state import Search, Solution

_MOST_MOVES = 100  # Start centers need not have converged.


def run_side_search(search: Search, data: DensePoints, centers: np.ndarray) -> Solution:
    """Run Lloyd's algorithm on `data` from these centers, relocating any empty cluster.

    The listeners of `search` are not told. If its time is up, the centers are only evaluated.
    """
    settings = Settings(len(centers), threads=search.threads, empty_clusters="relocate")
    side = Search(data, settings, search.stream, centers, ())
    return run_lloyd(side, side.start(), 0 if search.out_of_time() else _MOST_MOVES)[0]
