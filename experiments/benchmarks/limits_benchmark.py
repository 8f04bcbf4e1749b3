"""Measures size limits and trimming, for docs/territories.md.

    python experiments/benchmarks/limits_benchmark.py FOLDER [--parts known,peer,large,trim]

FOLDER has letter.txt and pla85900.txt, and in `balanced/` some data sets with `best-known.tsv`, whose columns are a
set's name, k and the lowest known SSE. The benchmark needs the `bench` extra.
"""

from __future__ import annotations

import argparse
import csv
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from benchmarking import blobs, describe_machine, print_table, quickest, uniform

import kmtest

SEEDS = range(1, 6)
REACHED = 5e-5


def known(folder: Path) -> None:
    rows = [["Data", "k", f"Reached, of {len(SEEDS)} seeds", "Worst excess", "Most seconds"]]
    with open(folder / "balanced" / "best-known.tsv", encoding="utf-8") as file:
        for case in csv.DictReader(file, delimiter="\t"):
            points, k = np.loadtxt(folder / "balanced" / f"{case['name']}.txt"), int(case["k"])
            kmtest.cluster(points, k, balanced=True, effort=0.01)  # It loads the code.
            runs = [quickest(partial(kmtest.cluster, points, k, balanced=True, seed=seed), 1) for seed in SEEDS]
            excesses = np.array([result.sse / float(case["sse"]) - 1 for _, result in runs])
            seconds = max(seconds for seconds, _ in runs)
            rows.append([case["name"], k, (excesses <= REACHED).sum(), f"{excesses.max():+.3%}", f"{seconds:.2f}"])
    print_table("Best-known values, strictly balanced", rows)


def peer(folder: Path) -> None:
    from k_means_constrained import KMeansConstrained

    places = np.loadtxt(folder / "pla85900.txt")
    cases = {
        "20,000 of pla85900": (np.random.default_rng(0).permutation(places)[:20_000], 20),
        "letter, 20,000 x 16": (np.loadtxt(folder / "letter.txt"), 26),
        "40 blobs, 50,000 x 8": (blobs(50_000, 8, 40, 0.3), 10),
    }
    rows = [["Data", "k", "k-means-constrained: s", "`kmeans`: s", "its cost", "`best`: s", "its cost"]]
    for name, (points, k) in cases.items():
        sizes = {"size_min": len(points) // k, "size_max": -(-len(points) // k)}
        theirs, fitted = quickest(partial(KMeansConstrained(k, **sizes, n_init=1, random_state=1).fit, points), 1)
        their_sse = sum(len(rows) * rows.var(axis=0).sum() for rows in (points[fitted.labels_ == j] for j in range(k)))
        row = [name, k, f"{theirs:.1f}"]
        for method in ("kmeans", "best"):
            ours, result = quickest(partial(kmtest.cluster, points, k, method, balanced=True), 3)
            row += [f"{ours:.2f} ({theirs / ours:.0f}x)", f"{result.sse / their_sse - 1:+.2%}"]
        rows.append(row)
    print_table("Beside k-means-constrained with one start", rows)


def large(_: Path) -> None:
    cases = {
        "1,000,000, uniform": partial(uniform, 1_000_000, 16),
        "1,000,000 in 150 blobs": partial(blobs, 1_000_000, 16, 150, 0.3),
        "1,000,000 in 100 blobs": partial(blobs, 1_000_000, 16, 100, 0.3),
        "100,000 in 150 blobs": partial(blobs, 100_000, 16, 150, 0.3),
    }
    rows = [["Points", "Free: s", "Balanced: s", "Its arrays: MB"]]
    for name, draw in cases.items():
        search = partial(kmtest.cluster, draw(), 100)
        free, limited = (quickest(partial(search, balanced=balanced), 2)[0] for balanced in (False, True))
        tracemalloc.start()
        search(balanced=True, effort=0.01)
        megabytes = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        rows.append([name, f"{free:.2f}", f"{limited:.2f} ({limited / free:.1f}x)", f"{megabytes:.0f}"])
    print_table("The default call in 16 dimensions, k = 100", rows)


def trim(folder: Path) -> None:
    cases = {
        "s1, 5,000 x 2": (np.loadtxt(folder / "balanced" / "s1.txt"), 15),
        "letter, 20,000 x 16": (np.loadtxt(folder / "letter.txt"), 26),
        "blobs, 50,000 x 64": (blobs(50_000, 64, 50, 0.5), 50),
        "blobs, 500,000 x 2": (blobs(500_000, 2, 30, 0.03), 30),
        "blobs, 1,000,000 x 16": (blobs(1_000_000, 16, 100, 0.3), 100),
    }
    rows = [["Data", "k", "Cost beside the clean data's", "`best`: s, free and trimmed", "`kmeans`: ms a stage"]]
    for name, (clean, k) in cases.items():
        low, high = clean.min(axis=0), clean.max(axis=0)
        wild = np.random.default_rng(0).normal(size=(len(clean) // 20, clean.shape[1]))
        wild *= np.linalg.norm(high - low) * (2 + np.abs(wild[:, :1])) / np.linalg.norm(wild, axis=1)[:, None]
        points = np.vstack([clean, wild + (low + high) / 2])
        share = len(wild) / len(points)
        free, trimmed = (quickest(partial(kmtest.cluster, points, k, trim=each), 3) for each in (0, share))
        stages = (quickest(partial(kmtest.cluster, points, k, "kmeans", trim=each), 3) for each in (0, share))
        first, second = (1000 * seconds / (result.stages + 1) for seconds, result in stages)
        excess = trimmed[1].sse / kmtest.cluster(clean, k).sse - 1
        times = f"{free[0]:.2f}, {trimmed[0]:.2f} ({trimmed[0] / free[0]:.1f}x)"
        rows.append([name, k, f"{excess:+.3%}", times, f"{first:.2f}, {second:.2f} ({second / first:.1f}x)"])
    print_table("With 5% of wild rows added", rows)


def main() -> None:
    parts = {part.__name__: part for part in (known, peer, large, trim)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--parts", default=",".join(parts))
    arguments = parser.parse_args()
    describe_machine("k-means-constrained")
    for name in arguments.parts.split(","):
        parts[name](arguments.folder)


if __name__ == "__main__":
    main()
