"""Searching on a smaller, weighted stand-in for large data."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.data.metrics import EUCLIDEAN
from kmtest.runtime.interrupts import interrupt_set_aside
from kmtest.search.driver import run_search
from kmtest.search.events import Interrupted, Listener
from kmtest.search.state import OutOfTime, Search
from kmtest.tree.box_tree import HIGH, START, STOP, BoxTree, midpoint_forest

_SEARCH_SHARE = 0.5  # of the time that is left, and of the progress bar
_LEAF_OVER_MEAN = 1.7  # halving leaves a leaf only so full
_TREE_TASKS = 8  # fixed, so that the cells do not depend on the threads
_LEAST_SECONDS = 1e-3  # a time limit of 0 would be none


def cell_means(data: DensePoints, cells: int, threads: int, most_cost: float = math.inf) -> DensePoints:
    """The means of about that many small boxes, by weight. In few dimensions they stand in far better than a sample.

    A box whose points could cost more than `most_cost` about their mean, as a few far rows do, gives them one by one.
    """
    tree = midpoint_forest(data.array, max(2, int(_LEAF_OVER_MEAN * data.n / cells)), _TREE_TASKS, threads)
    weights = data.weights_at(tree.order)
    starts = _cell_starts(tree, weights, most_cost)
    masses = np.add.reduceat(weights, starts)
    sums = np.column_stack([np.add.reduceat(column[: data.n] * weights, starts) for column in tree.columns])
    return DensePoints(sums[masses > 0] / masses[masses > 0, None], masses[masses > 0])


def _cell_starts(tree: BoxTree, weights: np.ndarray, most_cost: float) -> np.ndarray:
    """The position in the tree's order at which each cell begins."""
    leaves = np.flatnonzero(tree.links[:, HIGH] == 0)
    leaves = leaves[np.argsort(tree.links[leaves, START])]
    starts, stops = tree.links[leaves, START], tree.links[leaves, STOP]
    lows, highs = np.hsplit(tree.boxes[leaves], 2)
    is_wide = np.add.reduceat(weights, starts) * (((highs - lows) / 2) ** 2).sum(axis=1) > most_cost
    return np.sort(np.concatenate([starts, *map(np.arange, starts[is_wide] + 1, stops[is_wide])]))


class _Relay(Listener):
    """The nested search's stages are not the data's, so only its progress is passed on."""

    def __init__(self, search: Search) -> None:
        self._search = search

    def progressed(self, share: float) -> None:
        self._search.tell("progressed", _SEARCH_SHARE * share)


def search_summary(search: Search, summary: DensePoints, start: np.ndarray, effort: float) -> None:
    """Run `best` on a summary. Its centers, evaluated on the data, make one stage, after Ctrl-C too."""
    search.check()
    limit = search.settings.time_limit
    settings = replace(
        search.settings,
        engine=None,
        init=None,
        scheduler=None,
        max_stages=None,
        empty_clusters="keep",
        metric=EUCLIDEAN,
        order="unmatched",
        effort=effort,
        time_limit=limit and max(_SEARCH_SHARE * (limit - search.seconds), _LEAST_SECONDS),
    )
    try:
        found = run_search(summary, settings, search.stream, start, [_Relay(search)])
    except Interrupted as interrupted:
        if not search.data.kind.is_remote:  # a terminal's Ctrl-C reaches local workers too
            with interrupt_set_aside(), suppress(OutOfTime):
                _adopt(search, interrupted.result.centers)
        raise KeyboardInterrupt from None
    _adopt(search, found.centers)


def _adopt(search: Search, centers: np.ndarray) -> None:
    search.tell("moved", centers, None, None)
    search.record("summary", search.evaluate(centers))
