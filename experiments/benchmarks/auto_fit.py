"""Fits the two formulas of engine `auto`, and prints their weights for kmtest/engines/auto.py.

    python experiments/benchmarks/auto_fit.py filter | sketch [CASES]

Each case is random data of a random shape. On it, the named engine and `yinyang` take turns to run the same 20 stages.
The weights are a least-squares fit to the logarithm of the ratio of their times. Three cases in four are used for the
fit, and the fourth shows how well the formula chooses. The default is 480 cases.
"""

from __future__ import annotations

import math
import sys
from functools import partial

import numpy as np
from benchmarking import blobs, describe_machine, distinct_start, print_table, quickest, uniform

import kmtest
from kmtest.data.dense import DensePoints
from kmtest.engines import auto

MOST_WORK = 3e9  # Cases in which n * k * dim is larger would take too long.
CLEAR_RATIO = 3  # Larger ratios are clipped to this, because fitting them more closely would not change any choice.
DIMENSIONS = {"filter": (4, 5, 6, 8, 10, 12, 16), "sketch": (24, 32, 48, 64, 96, 128, 256, 512)}
IN_USE = {"filter": auto.FILTER_WEIGHTS, "sketch": auto.SKETCH_WEIGHTS}


def draw_case(dimensions: tuple[int, ...], random: np.random.Generator) -> tuple[np.ndarray, int]:
    """Return random points, whose dimension is one of `dimensions`, and a random k."""
    n = int(10 ** random.uniform(3.5, 5.8))
    k = int(2 ** random.uniform(1, 10))
    dim = int(random.choice(dimensions))
    if n * max(k, 100) * dim > MOST_WORK or 4 * k > n:
        return draw_case(dimensions, random)
    kind = random.integers(5)
    if kind == 0:
        return uniform(n, dim), k
    if kind == 1:  # These points are nearly flat, because each axis is shorter than the one before.
        return uniform(n, dim) * np.arange(1, dim + 1) ** -random.uniform(0.5, 2), k
    return blobs(n, dim, int(10 ** random.uniform(0.7, 2.7)), 10 ** random.uniform(-2, 0)), k


def measure_log_ratio(points: np.ndarray, k: int, engine: str) -> float:
    """Return the logarithm of the time of `engine` divided by the time of `yinyang`."""
    run = partial(kmtest.cluster, points, k, "kmeans", init=distinct_start(points, k), max_stages=20)
    times: dict[str, float] = {}
    for name in (engine, "yinyang") * 2:
        times[name] = min(times.get(name, math.inf), quickest(partial(run, engine=name), 1)[0])
    return math.log(times[engine] / times["yinyang"])


def slowdowns(weights: np.ndarray, traits: np.ndarray, ratios: np.ndarray) -> list[str]:
    """Return the mean, 95th percentile and worst of the chosen engine's time, as a multiple of the quicker one's."""
    multiples = np.exp(np.where((traits @ weights < 0) == (ratios < 0), 0, np.abs(ratios)))
    return [f"{figure:.2f}" for figure in (multiples.mean(), np.quantile(multiples, 0.95), multiples.max())]


def main(engine: str, count: int) -> None:
    describe_machine()
    random = np.random.default_rng(1)
    measured = []
    for _ in range(count):
        points, k = draw_case(DIMENSIONS[engine], random)
        measured.append([*auto.traits(DensePoints(points), k), measure_log_ratio(points, k, engine)])
    traits, ratios = np.array(measured)[:, :-1], np.array(measured)[:, -1]
    is_held_out = np.arange(count) % 4 == 0
    clipped = ratios.clip(-math.log(CLEAR_RATIO), math.log(CLEAR_RATIO))
    weights = np.linalg.lstsq(traits[~is_held_out], clipped[~is_held_out], rcond=None)[0].round(3)
    rows = [
        [name, *slowdowns(np.array(each), traits[is_held_out], ratios[is_held_out])]
        for name, each in (("fitted", weights), ("in use", IN_USE[engine]))
    ]
    print_table(f"{engine.upper()}_WEIGHTS = {tuple(weights.tolist())}", [["Weights", "Mean", "95%", "Worst"], *rows])


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]) if sys.argv[2:] else 480)
