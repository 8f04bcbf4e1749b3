"""What the benchmarks share: their data, a cost that trusts no program, timing, and Markdown tables."""

from __future__ import annotations

import platform
import re
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np


def blobs(n: int, dim: int, count: int, deviation: float) -> np.ndarray:
    """`count` means uniform in [-1, 1]^dim, plus normal noise. Made in pieces, to take no more than its size."""
    random = np.random.default_rng(0)
    means, points = random.uniform(-1, 1, (count, dim)), random.standard_normal((n, dim))
    points *= deviation
    for start in range(0, n, 10_000):
        piece = points[start : start + 10_000]
        piece += means[random.integers(count, size=len(piece))]
    return points


def uniform(n: int, dim: int) -> np.ndarray:
    return np.random.default_rng(0).uniform(-1, 1, (n, dim))


def grid(n: int) -> np.ndarray:
    """10 x 10 unit normals, 4 apart."""
    random = np.random.default_rng(0)
    return 4.0 * random.integers(10, size=(n, 2)) + random.standard_normal((n, 2))


def photograph(name: str, block: int = 1) -> np.ndarray:
    """The pixels or blocks of one of scikit-image's pictures."""
    import skimage.data

    from kmtest.files.images.pictures import image_points

    return np.array(image_points(getattr(skimage.data, name)(), block), np.float64)


def distinct_start(points: np.ndarray, k: int) -> np.ndarray:
    """A row at a time, so that it adds nothing to a job's peak memory."""
    first_with: dict[int, int] = {}
    for i in np.random.default_rng(1).choice(len(points), min(len(points), 8 * k), replace=False):
        first_with.setdefault(hash(points[i].tobytes()), i)
        if len(first_with) == k:
            break
    return points[list(first_with.values())]


def cost(points: np.ndarray, centers: np.ndarray) -> float:
    """The sum of squared distances to the nearest center, in float64, with numpy alone."""
    origin = points[0].astype(np.float64)
    centers, total = np.asarray(centers, np.float64) - origin, 0.0
    for start in range(0, len(points), 4096):
        piece = points[start : start + 4096] - origin
        nearest = ((centers * centers).sum(axis=1) - 2 * piece @ centers.T).argmin(axis=1)
        total += float(((piece - centers[nearest]) ** 2).sum())
    return total


def quickest(run: Callable[[], Any], repeats: int, patience: float = 4.0) -> tuple[float, Any]:
    """The least seconds of up to `repeats` runs, stopping once `patience` seconds are spent, and the last result."""
    times: list[float] = []
    while len(times) < repeats and sum(times) < patience:
        began = time.perf_counter()
        result = run()
        times.append(time.perf_counter() - began)
    return min(times), result


def peak_megabytes(process: int | str = "self") -> float:
    """Of a living process, on Linux; otherwise NaN."""
    with suppress(OSError, IndexError):
        return int(Path(f"/proc/{process}/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return float("nan")


def describe_machine(*packages: str) -> None:
    from kmtest.runtime.threads import available_threads

    processor, versions = platform.machine(), []
    with suppress(OSError, IndexError):
        processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    for package in ("numpy", "numba", *packages):
        with suppress(PackageNotFoundError):
            versions.append(f"{package} {version(package)}")
    print(f"{processor}, {available_threads()} CPUs; Python {platform.python_version()}, {', '.join(versions)}")


def table(title: str, rows: Sequence[Sequence[Any]]) -> None:
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in rows]
    print(f"\n{title}\n", lines[0], "|---" * len(rows[0]) + "|", *lines[1:], sep="\n", flush=True)
