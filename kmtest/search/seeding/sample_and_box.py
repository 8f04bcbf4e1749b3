"""The seedings `sample` and `box`, which choose centers at random and measure no distances."""

from __future__ import annotations

import numpy as np

from kmtest.search.state import Search


def sample(search: Search, k: int) -> np.ndarray:
    """Return k of the points, drawn at random."""
    return search.data.sample(k, search.stream)


def box(search: Search, k: int) -> np.ndarray:
    """Return k places drawn uniformly from the data's bounding box."""
    low, high = search.data.bounds()
    return search.stream.spawn().uniform(low, high, (k, search.data.dim))
