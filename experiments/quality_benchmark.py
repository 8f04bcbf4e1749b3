"""The cost and time of `best` beside scikit-learn, bkmeans and flspp: the tables of docs/best.md.

    python experiments/quality_benchmark.py [--data FOLDER] [--seeds N]

Without a folder it uses data that come with scikit-learn and scikit-image. A folder holds NAME.txt, one point to a
line, and `optima.tsv` with the columns name, k, sse and status (`proven` or `best-known`). It needs the `bench` extra.
"""

from __future__ import annotations

import csv
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import click
import numpy as np
from benchmarking import cost, describe_machine, photograph, quickest, table
from sklearn import datasets
from sklearn.cluster import KMeans

import kmtest

REACHED = 5e-5  # published sums are rounded
LEAST_ALLOWANCE = 0.25
FROM_FOLDER = {
    "u1060": (50, 100),
    "pcb3038": (50, 100),
    "segmentation2310": (50, 100),
    "page_blocks": (50,),
    "a3": (50, 100),
    "unbalance": (8,),
    "birch1": (50, 100),
    "landsat5_tm7": (8,),
}
Program = Callable[[np.ndarray, int, int], np.ndarray]


def best(points: np.ndarray, k: int, seed: int, effort: float = 1) -> np.ndarray:
    return kmtest.cluster(points, k, seed=seed, effort=effort).centers


def scikit_learn(points: np.ndarray, k: int, seed: int, starts: int) -> np.ndarray:
    return KMeans(k, n_init=starts, random_state=seed).fit(points).cluster_centers_


def bkmeans(points: np.ndarray, k: int, seed: int) -> np.ndarray:
    from bkmeans import BKMeans

    return BKMeans(n_clusters=k, random_state=seed).fit(points).cluster_centers_


def flspp(points: np.ndarray, k: int, seed: int) -> np.ndarray:
    from flspp import FLSpp

    return FLSpp(n_clusters=k, random_state=seed).fit(points).cluster_centers_


def measure(program: Program, points: np.ndarray, k: int, seeds: int) -> tuple[np.ndarray, np.ndarray]:
    """The cost and the seconds for each seed."""
    program(points[:300], min(k, 5), 0)
    time.sleep(0.1)  # the threads of whatever ran last spin for a while
    runs = [quickest(partial(program, points, k, seed), 1) for seed in range(1, seeds + 1)]
    return np.array([cost(points, centers) for _, centers in runs]), np.array([seconds for seconds, _ in runs])


def larger_sets(folder: Path | None) -> Iterator[tuple[str, np.ndarray, int]]:
    for k in (10, 50, 100):
        yield "digits", datasets.load_digits().data, k
    yield "breast cancer", datasets.load_breast_cancer().data, 25
    yield "astronaut, every 4th pixel", photograph("astronaut")[::4].copy(), 64
    yield "camera, 4×4 blocks", photograph("camera", 4), 64
    for name, ks in FROM_FOLDER.items() if folder else ():
        if folder and (folder / f"{name}.txt").exists():
            for k in ks:
                yield name, kmtest.read_points(folder / f"{name}.txt"), k


def compare(programs: dict[str, Program], folder: Path | None, seeds: int) -> None:
    rows = [["Data", "k", *programs, "Seeds at or below bkmeans's mean", "Seeds in time"]]
    for name, points, k in larger_sets(folder):
        found = {program: measure(run, points, k, seeds) for program, run in programs.items()}
        costs, seconds = found["best"]
        cells = [f"{100 * (c.mean() / costs.mean() - 1):+.2f}%, {t.mean():.2f} s" for c, t in found.values()]
        verdicts = ["not installed"] * 2
        if "bkmeans" in found:
            allowance = max(LEAST_ALLOWANCE, min(found[peer][1].mean() for peer in ("bkmeans", "sklearn, 10 starts")))
            verdicts = [
                str((costs <= found["bkmeans"][0].mean() * (1 + 1e-9)).sum()),
                str((seconds <= allowance).sum()),
            ]
        rows.append([name, str(k), f"{costs.mean():.6g}, {seconds.mean():.2f} s", *cells[1:], *verdicts])
        click.echo(" | ".join(rows[-1]), err=True)
    table(f"Mean cost (the peers' as an excess over best's) and mean time, over {seeds} seeds", rows)


def published(programs: dict[str, Program], folder: Path, status: str, seeds: int) -> None:
    with open(folder / "optima.tsv", newline="") as file:
        cases = [row for row in csv.DictReader(file, delimiter="\t") if row["status"] == status]
    rows = [["Program", f"Reached, of {len(cases) * seeds}", "Mean excess", "Worst", "Seconds a case"]]
    for program, run in programs.items():
        found = [measure(run, kmtest.read_points(folder / f"{c['name']}.txt"), int(c["k"]), seeds) for c in cases]
        excess = np.array([costs / float(case["sse"]) - 1 for (costs, _), case in zip(found, cases)])
        figures = f"{100 * excess.mean():+.3f}%", f"{100 * excess.max():+.3f}%", f"{np.mean([t for _, t in found]):.3f}"
        rows.append([program, str((excess <= REACHED).sum()), *figures])
        for case, row in zip(cases, excess) if program.startswith("best") else ():
            if missed := (row > REACHED).sum():
                print(f"{program} misses {case['name']}, k = {case['k']}, for {missed} seeds, by up to {row.max():.3%}")
    table(f"{len(cases)} {status} values, {seeds} seeds each", rows)


@click.command(help=__doc__)
@click.option("--data", "folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--seeds", default=5, type=click.IntRange(1), show_default=True)
@click.option(
    "--part", "parts", multiple=True, type=click.Choice(["larger", "proven", "best-known"]), help="Default: all."
)
def main(folder: Path | None, seeds: int, parts: tuple[str, ...]) -> None:
    warnings.simplefilter("ignore")
    describe_machine("scikit-learn", "bkmeans", "flspp")
    programs: dict[str, Program] = {
        "best": best,
        "sklearn, 1 start": partial(scikit_learn, starts=1),
        "sklearn, 10 starts": partial(scikit_learn, starts=10),
        **{run.__name__: run for run in (bkmeans, flspp) if find_spec(run.__name__)},
    }
    for part in parts or ("larger", "proven", "best-known"):
        if part == "larger":
            compare(programs, folder, seeds)
        elif folder and (folder / "optima.tsv").exists():
            harder = {"best, effort 20": partial(best, effort=20)} if part == "best-known" else {}
            published(programs | harder, folder, part, seeds)
        else:
            print(f"\nThe {part} values are left out: they need --data, a folder with optima.tsv.")


if __name__ == "__main__":
    main()
