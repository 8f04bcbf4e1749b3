"""Whether new rows still fit a model: how many lie far from their centers, and how the clusters' shares differ."""

from __future__ import annotations

import math

import numpy as np

from kmtest.data.cluster_extents import ClusterExtents

_CHANCE = 3.5  # A change gets a note only if it exceeds this many standard deviations of what chance gives,
_LARGE_FAR_EXCESS = 0.04  # and if the far rows exceed their expected share by this much,
_LARGE_SHIFT = 0.1  # or this share of the rows would have to change cluster to give the old shares.


def drift_notes(extents: ClusterExtents, sizes: np.ndarray, far_rows: int) -> list[str]:
    """Return a note on each large change. `sizes` counts the new rows of each cluster."""
    notes = []
    n = int(sizes.sum())
    expected = min(max(extents.expected_far_share, 0), 1)
    by_chance = _CHANCE * math.sqrt(expected * (1 - expected) / n) + 1 / n
    if far_rows / n - expected > max(by_chance, _LARGE_FAR_EXCESS):
        notes.append(
            f"{far_rows / n:.1%} of the rows lie far from their centers, where {expected:.1%} would be usual; the "
            "model may no longer fit. --flag-far marks those rows in --table"
        )
    changes = sizes / n - extents.shares
    deviations = np.sqrt(extents.shares * (1 - extents.shares) / n)
    beyond_chance = np.where(np.abs(changes) > _CHANCE * deviations + 1 / n, np.abs(changes), 0)
    if beyond_chance.max() >= _LARGE_SHIFT or beyond_chance.sum() / 2 >= _LARGE_SHIFT:
        number = int(beyond_chance.argmax())
        notes.append(
            f"the clusters' shares have changed: cluster {number} has {sizes[number] / n:.1%} of these rows, "
            f"and had {extents.shares[number]:.1%} of the model's"
        )
    return notes
