"""Counts how often each criterion finds the true k, and how often `has_clusters` is right, for docs/evidence.md.

python experiments/benchmarks/evidence_benchmark.py
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import product

import numpy as np
from benchmarking import print_table

import kmtest

KS = range(2, 13)
SETS = 40
CRITERIA = ("silhouette", "calinski_harabasz", "davies_bouldin", "bic")
Draw = Callable[[np.random.Generator], tuple[np.ndarray, int]]


def mixture(dims: tuple[int, int], apart: float, are_unequal: bool = False, noise_columns: int = 0) -> Draw:
    """Return a maker of 1,000 points in 3 to 8 normal groups, the nearest two `apart` standard deviations apart."""

    def draw(random: np.random.Generator) -> tuple[np.ndarray, int]:
        k, dim = int(random.integers(3, 9)), int(random.integers(dims[0], dims[1] + 1))
        candidates = random.uniform(size=(20, k, dim))
        distances = np.linalg.norm(candidates[:, :, None] - candidates[:, None], axis=3) + 99 * np.eye(k)
        nearest = distances.min(axis=(1, 2))
        means = candidates[nearest.argmax()] * apart / nearest.max()
        shares = 10 ** random.uniform(size=k) if are_unequal else np.ones(k)
        deviations = random.uniform(0.4, 1, (k, dim)) if are_unequal else np.ones((k, dim))
        groups = random.choice(k, 1000, p=shares / shares.sum())
        points = means[groups] + deviations[groups] * random.normal(size=(1000, dim))
        return np.hstack([points, random.normal(size=(1000, noise_columns))]), k

    return draw


MIXTURES = {
    "clear groups, 2 or 3 columns": mixture((2, 3), 8),
    "clear groups, 5 to 30 columns": mixture((5, 30), 8),
    "clear groups of unequal size and shape, 2 to 10 columns": mixture((2, 10), 8, are_unequal=True),
    "clear groups in 2 or 3 columns, and 20 of noise": mixture((2, 3), 8, noise_columns=20),
    "groups that touch, 2 or 3 columns": mixture((2, 3), 4),
    "groups that touch, 5 to 30 columns": mixture((5, 30), 4),
}


def ball(random: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    directions = random.normal(size=shape)
    return directions / np.linalg.norm(directions, axis=1)[:, None] * random.random((shape[0], 1)) ** (1 / shape[1])


CLOUDS: dict[str, Callable[[np.random.Generator, tuple[int, int]], np.ndarray]] = {
    "uniform in a box": lambda random, shape: random.random(shape),
    "uniform in a ball": ball,
    "normal": lambda random, shape: random.normal(size=shape),
    "exponential": lambda random, shape: random.exponential(size=shape),
}


def rates_on(draw: Draw, random: np.random.Generator) -> list[str]:
    """Return how often each criterion is right, how often all four agree and are right, and `has_clusters`."""
    counts = np.zeros(len(CRITERIA) + 3, int)
    for _ in range(SETS):
        points, k = draw(random)
        found = kmtest.choose_k(points, KS, effort=0.1)
        choices = [found.choices[name] for name in CRITERIA]
        counts += [*(choice == k for choice in choices), {*choices} == {k}, len({*choices}) == 1, found.has_clusters]
    *right, agreed_and_right, agreed, has_clusters = counts.tolist()
    return [*map(str, right), f"{agreed_and_right} of {agreed}", str(has_clusters)]


def false_alarms(name: str, random: np.random.Generator) -> str:
    """Return how often `has_clusters` is true for one kind of cloud: round, or stretched and turned."""
    answers = []
    for n, dim, is_stretched, _ in product((30, 100, 500, 5000), (1, 2, 3, 8, 40), (False, True), range(3)):
        points = CLOUDS[name](random, (n, dim))
        if is_stretched:
            points = (points * 10 ** random.uniform(size=dim)) @ np.linalg.qr(random.normal(size=(dim, dim)))[0]
        answers.append(kmtest.choose_k(points, (2, 3), method="kmeans").has_clusters)
    return f"{sum(map(bool, answers))} of {len(answers)}"


def main() -> None:
    random = np.random.default_rng(0)
    rows = [[name, *rates_on(draw, random)] for name, draw in MIXTURES.items()]
    print_table(f"Of {SETS} sets", [["Data", *CRITERIA, "Right when all agree", "has_clusters"], *rows])
    print_table("Single clouds", [["Cloud", "has_clusters"], *([name, false_alarms(name, random)] for name in CLOUDS)])


if __name__ == "__main__":
    main()
