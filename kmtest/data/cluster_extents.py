"""What a model remembers of its own rows, so that new rows can be compared with them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from kmtest.data.stored_numbers import numbers_in

SHARE_WITHIN = 0.99


class ClusterExtents(NamedTuple):
    """How large and how wide each cluster was."""

    shares: np.ndarray  # Each cluster's share of the rows.
    radii: np.ndarray  # The distance, in the units of the search, within which `SHARE_WITHIN` of its rows lay.
    expected_far_share: float  # The share of rows like the model's own that will lie beyond the radii.

    def is_far(self, labels: np.ndarray, distances: np.ndarray) -> np.ndarray:
        """Return whether each row lies beyond its cluster's radius. The distances are not squared.

        A trimmed row does. It has the label -1, but unlike a row that cannot be measured, its distance is not NaN.
        """
        return distances > np.where(labels >= 0, self.radii[labels], -1)

    def to_record(self) -> dict[str, Any]:
        """Return the keys of a model's file."""
        return {name: np.asarray(value).tolist() for name, value in self._asdict().items()}

    @classmethod
    def from_record(cls, record: dict[str, Any], k: int) -> ClusterExtents | None:
        """Return the extents in a model's file, or None if it has none. Damaged ones raise `ValueError`."""
        if record.get("shares") is None or record.get("radii") is None:
            return None
        shares, radii = numbers_in(record, "shares", -1), numbers_in(record, "radii", -1)
        if len(shares) != k or len(radii) != k:  # Someone has added or removed centers.
            return None
        expected = record.get("expected_far_share", 1 - SHARE_WITHIN)
        if shares.min() < 0 or shares.max() > 1 or radii.min() < 0 or type(expected) not in (int, float):
            raise ValueError("`shares` and `expected_far_share` must lie from 0 to 1, and `radii` must not be negative")
        return cls(shares, radii, expected)
