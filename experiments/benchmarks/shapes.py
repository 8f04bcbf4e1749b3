"""The data sets and values of k on which `shape_benchmark.py` compares the programs."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from benchmarking import blobs, photograph, uniform


class Shape(NamedTuple):
    """One problem. `make` is given the folder that holds sentences.npy and fashion.npy, if it `needs_files`."""

    name: str
    k: int
    make: Callable[[Path], np.ndarray]
    needs_files: bool = True

    def points(self, folder: Path) -> np.ndarray:
        return np.ascontiguousarray(self.make(folder), np.float32)


def _sentences(rows: int | None = None, columns: int | None = None) -> Callable[[Path], np.ndarray]:
    return lambda folder: np.load(folder / "sentences.npy")[:rows, :columns]


def _fashion(rows: int | None = None) -> Callable[[Path], np.ndarray]:
    return lambda folder: np.load(folder / "fashion.npy")[:rows]


def fashion_blocks(count: int, side: int) -> Callable[[Path], np.ndarray]:
    """Return a maker of `count` square blocks, cut from the middle of the pictures of Fashion-MNIST."""

    def make(folder: Path) -> np.ndarray:
        across = 28 // side
        first = (28 - across * side) // 2
        pictures = np.load(folder / "fashion.npy", mmap_mode="r")[: 1 + count // across**2].reshape(-1, 28, 28)
        middle = pictures[:, first : first + across * side, first : first + across * side]
        return middle.reshape(-1, across, side, across, side).swapaxes(2, 3).reshape(-1, side * side)[:count]

    return make


SHAPES = [
    Shape("1,000,000 x 2, 300 blobs", 256, lambda _: blobs(1_000_000, 2, 300, 0.03), False),
    Shape("262,144 x 3, a photograph", 256, lambda _: photograph("astronaut"), False),
    Shape("70,000 x 4, uniform", 1000, lambda _: uniform(70_000, 4), False),
    Shape("60,000 x 8, sentences", 256, _sentences(columns=8)),
    Shape("60,000 x 16, sentences", 256, _sentences(columns=16)),
    Shape("500,000 x 16, blocks", 100, fashion_blocks(500_000, 4)),
    Shape("50,000 x 16, 3,000 blobs", 4096, lambda _: blobs(50_000, 16, 3000, 0.2), False),
    Shape("60,000 x 24, sentences", 1000, _sentences(columns=24)),
    Shape("960,000 x 36, blocks", 10, fashion_blocks(960_000, 6)),
    Shape("30,000 x 64, 150 blobs", 100, lambda _: blobs(30_000, 64, 150, 0.7), False),
    Shape("8,000 x 256, sentences", 100, _sentences(rows=8000)),
    Shape("60,000 x 256, sentences", 100, _sentences()),
    Shape("60,000 x 256, sentences", 1000, _sentences()),
    Shape("5,000 x 784, fashion", 50, _fashion(5000)),
    Shape("60,000 x 784, fashion", 10, _fashion()),
    Shape("60,000 x 784, fashion", 100, _fashion()),
]
LARGE_K = Shape("262,144 x 36, blocks", 65_536, fashion_blocks(262_144, 6))
