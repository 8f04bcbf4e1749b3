"""Helpers that the benchmarks share: data sets, an independent computation of the cost, timing and Markdown tables."""

from __future__ import annotations

import multiprocessing
import platform
import re
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np


def blobs(n: int, dim: int, count: int, deviation: float) -> np.ndarray:
    """Return n points around `count` means that are uniform in [-1, 1]^dim, with this standard deviation.

    The means are added in pieces, so that no second array of the full size is needed.
    """
    random = np.random.default_rng(0)
    means = random.uniform(-1, 1, (count, dim))
    points = random.standard_normal((n, dim))
    points *= deviation
    for start in range(0, n, 10_000):
        piece = points[start : start + 10_000]
        piece += means[random.integers(count, size=len(piece))]
    return points


def uniform(n: int, dim: int) -> np.ndarray:
    return np.random.default_rng(0).uniform(-1, 1, (n, dim))


def grid(n: int) -> np.ndarray:
    """Return n points from standard normal clusters on a 10 x 10 grid with a spacing of 4."""
    random = np.random.default_rng(0)
    return 4.0 * random.integers(10, size=(n, 2)) + random.standard_normal((n, 2))


def photograph(name: str, block: int = 1) -> np.ndarray:
    """Return the pixels of one of scikit-image's pictures as points, or its blocks of `block` x `block` pixels."""
    import skimage.data

    from kmtest.files.images.pictures import image_points

    return np.array(image_points(getattr(skimage.data, name)(), block), np.float64)


def distinct_start(points: np.ndarray, k: int) -> np.ndarray:
    """Return k distinct points as start centers. It looks at one row at a time, so as not to raise the peak memory."""
    first_with: dict[int, int] = {}
    for i in np.random.default_rng(1).choice(len(points), min(len(points), 8 * k), replace=False):
        first_with.setdefault(hash(points[i].tobytes()), i)
        if len(first_with) == k:
            break
    return points[list(first_with.values())]


def cost(points: np.ndarray, centers: np.ndarray) -> float:
    """Return the sum of squared distances to the nearest center. It uses numpy's float64, and no program under test."""
    origin = points[0].astype(np.float64)
    centers = np.asarray(centers, np.float64) - origin
    total = 0.0
    for start in range(0, len(points), 4096):
        piece = points[start : start + 4096] - origin
        nearest = ((centers * centers).sum(axis=1) - 2 * piece @ centers.T).argmin(axis=1)
        total += float(((piece - centers[nearest]) ** 2).sum())
    return total


def quickest(run: Callable[[], Any], repeats: int, patience: float = 4.0) -> tuple[float, Any]:
    """Return the shortest time of up to `repeats` runs, and the last result. No run starts after `patience` seconds."""
    times: list[float] = []
    while len(times) < repeats and sum(times) < patience:
        began = time.perf_counter()
        result = run()
        times.append(time.perf_counter() - began)
    return min(times), result


def in_own_process(function: Callable[..., Any], *arguments: Any, release: str | None = None) -> Any:
    """Call a function in a new process, whose peak memory is its own. `release` is a folder with another kmtest."""
    path = sys.path.copy()
    if release is not None:
        sys.path.insert(0, release)  # The new process gets this path before it imports anything.
    try:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            return process.submit(function, *arguments).result()
    finally:
        sys.path[:] = path


def named_releases(given: Sequence[str]) -> dict[str, str]:
    """Return the folder of each release, from the arguments of `--release NAME=FOLDER`."""
    folders = {name: str(Path(folder).resolve()) for name, _, folder in (each.partition("=") for each in given)}
    for folder in folders.values():
        if not Path(folder, "kmtest", "__init__.py").is_file():
            raise SystemExit(f"There is no kmtest in {folder}.")
    return folders


def peak_megabytes(process: int | str = "self") -> float:
    """Return the peak memory of a running process, or NaN if the process has ended or the system is not Linux."""
    with suppress(OSError, IndexError):
        return int(Path(f"/proc/{process}/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return float("nan")


def describe_machine(*packages: str) -> None:
    """Print the processor, and the versions of Python, numpy, numba and these packages."""
    from kmtest.runtime.threads import available_threads

    processor = platform.machine()
    versions = []
    with suppress(OSError, IndexError):
        processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    for package in ("numpy", "numba", *packages):
        with suppress(PackageNotFoundError):
            versions.append(f"{package} {version(package)}")
    print(f"{processor}, {available_threads()} CPUs; Python {platform.python_version()}, {', '.join(versions)}")


def print_table(title: str, rows: Sequence[Sequence[Any]]) -> None:
    """Print a Markdown table, whose first row is its header."""
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in rows]
    print(f"\n{title}\n", lines[0], "|---" * len(rows[0]) + "|", *lines[1:], sep="\n", flush=True)
