"""Spherical k-means: rows count by direction alone, and centers have length 1.

Between vectors of length 1 the nearest is the one with the greatest cosine, so every engine serves as it is.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from kmtest.data.metrics import COSINE
from kmtest.data.stored_rows import row_lengths
from kmtest.preparation.usable_rows import NoRowLeft, RowMap

_AS_GOOD_AS_ONE = 1e-14  # so that scaling centers again changes no bit


def in_metric(data: Any, metric: str) -> tuple[Any, RowMap]:
    """Points in this process as a search in this metric sees them, and which of them it uses."""
    if metric != COSINE or data.is_spherical:
        return data, RowMap(data.n)

    def build() -> tuple[Any, RowMap]:
        lengths = data.lengths()
        if (used := lengths > 0).all():
            return data.by_direction(lengths), RowMap(data.n)
        if not data.weights_at()[used].any():
            raise NoRowLeft(
                f"every row{' with weight' * data.is_weighted} is 0, and so has no direction for metric {COSINE}"
            )
        return data.some(np.flatnonzero(used), keeps_weights=True).by_direction(lengths[used]), RowMap(data.n, used)

    return data.built("directions", build)[0]


def at_length_one(centers: np.ndarray, before: np.ndarray | None = None) -> np.ndarray:
    """A center at 0, whose points cancel, is as good in any direction: it keeps the one `before`, or takes axis 0."""
    lengths = row_lengths(centers)
    lengths[np.abs(lengths - 1) < _AS_GOOD_AS_ONE] = 1
    if (lengths == 1).all():
        return centers
    unit = centers / np.where(lengths > 0, lengths, 1)[:, None]
    if before is not None and before.shape == centers.shape:
        unit[lengths == 0] = before[lengths == 0]
    else:
        unit[lengths == 0, 0] = 1
    return unit
