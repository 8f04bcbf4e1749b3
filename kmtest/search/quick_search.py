"""A short search without listeners, limits or a result, for steps that need very many searches."""

from __future__ import annotations

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.data.generators.random_stream import Stream
from kmtest.search.moves import run_lloyd
from kmtest.search.seeding.plus_plus import plus_plus
from kmtest.search.settings import Settings
from kmtest.search.state import Search, Solution


def seed_and_move(data: DensePoints, k: int, moves: int, random: np.random.Generator, threads: int) -> Solution:
    """Return the solution of k-means++ after some Lloyd moves."""
    centers = plus_plus(data, k, random, threads)
    search = Search(data, Settings(k, threads=threads, empty_clusters="relocate"), Stream(), centers, ())
    return run_lloyd(search, search.start(), moves)[0]
