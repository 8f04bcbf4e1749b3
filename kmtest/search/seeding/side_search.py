"""Lloyd's algorithm on a small set that a seeding has made."""

from __future__ import annotations

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.search.moves import descend
from kmtest.search.settings import Settings
from kmtest.search.state import Search, Solution

_MOST_MOVES = 100  # seeds need not have converged


def settle(search: Search, data: DensePoints, centers: np.ndarray) -> Solution:
    """A descent that relocates empty clusters, and that the search's listeners do not hear of."""
    settings = Settings(len(centers), threads=search.threads, empty_clusters="relocate")
    side = Search(data, settings, search.stream, centers, ())
    return descend(side, side.start(), 0 if search.out_of_time() else _MOST_MOVES)[0]
