"""The seedings that measure no distance."""

from __future__ import annotations

import numpy as np

from kmtest.search.state import Search


def sample(search: Search, k: int) -> np.ndarray:
    """k of the points."""
    return search.data.sample(k, search.stream)


def box(search: Search, k: int) -> np.ndarray:
    """k places, uniform in the data's bounding box."""
    low, high = search.data.bounds()
    return search.stream.spawn().uniform(low, high, (k, search.data.dim))
