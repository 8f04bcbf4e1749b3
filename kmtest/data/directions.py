"""Spherical k-means: rows count by direction alone, and centers have length 1.

Between vectors of length 1 the nearest is the one with the greatest cosine, so every engine works as it is.
"""

from __future__ import annotations

import numpy as np

from kmtest.data.stored_rows import row_lengths

_AS_GOOD_AS_ONE = 1e-14  # A length this near to 1 is left alone, so that scaling twice changes no bit.


def at_length_one(centers: np.ndarray, before: np.ndarray | None = None) -> np.ndarray:
    """Return the centers scaled to length 1.

    A center at 0, whose points cancel, is as good in any direction. It keeps the one that it had `before`, or else
    takes that of axis 0.
    """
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
