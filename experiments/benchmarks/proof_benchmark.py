"""Measures how tight the lower bound is, for docs/proof.md.

    python experiments/benchmarks/proof_benchmark.py FOLDER [--only NAME,NAME] [--seconds 10]

FOLDER has the files that are named below. The benchmark needs the `bench` extra.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
from benchmarking import blobs, describe_machine, in_own_process, peak_megabytes, photograph, print_table, uniform

import kmtest

CASES = {
    "iris": (10,), "gr666": (10,), "u1060": (20,), "pcb3038": (10, 20), "uniform 3": (20,), "blobs 4": (20,),
    "astronaut": (16,), "birch1": (100,), "blobs 2 small": (30,), "blobs 2": (30,),
    "wine*": (10,), "breast_cancer": (5,), "glass": (10,),
    "pima": (5,), "pima*": (10,), "digits": (10,), "letter": (26,),
}  # fmt: skip


def load(name: str, folder: Path) -> np.ndarray:
    """Return a data set. A star after its name asks for standardized columns."""
    from sklearn import datasets

    if name.endswith("*"):
        points = load(name[:-1], folder)
        return (points - points.mean(axis=0)) / np.maximum(points.std(axis=0), 1e-12)
    drawn = {
        "blobs 2 small": lambda: blobs(500_000, 2, 30, 0.05),
        "blobs 2": lambda: blobs(2_000_000, 2, 30, 0.05),
        "uniform 3": lambda: uniform(3000, 3),
        "blobs 4": lambda: blobs(3000, 4, 20, 0.15),
    }
    if name in drawn:
        return drawn[name]()
    if name == "astronaut":
        return photograph(name)
    if hasattr(datasets, f"load_{name}"):
        return getattr(datasets, f"load_{name}")().data
    return np.loadtxt(folder / f"{name}.txt")


def measure(name: str, folder: Path, k: int, seconds: float) -> list[object]:
    """Return a row of the table. The memory is what the proof adds to the peak of the search."""
    points = load(name, folder)
    result = kmtest.cluster(points, k)
    before = peak_megabytes()
    bound = kmtest.lower_bound(points, k, result, time_limit=seconds)
    gap = f"{result.sse / bound.value - 1:.3%}" if bound.value else "-"
    shape = "{:,} × {}".format(*points.shape)
    return [name, shape, k, gap, bound.method, f"{bound.seconds:.1f}", f"{peak_megabytes() - before:.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", default=",".join(CASES))
    parser.add_argument("--seconds", type=float, default=10)
    arguments = parser.parse_args()
    describe_machine()
    rows = [["Data", "n × d", "k", "Proven within", "Proof", "Seconds", "More MB"]]
    for name in arguments.only.split(","):
        rows += [in_own_process(measure, name, arguments.folder, k, arguments.seconds) for k in CASES[name]]
    print_table("The default result beside its bound", rows)


if __name__ == "__main__":
    main()
