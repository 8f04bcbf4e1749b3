"""Which rows of a user's data are points. The others, such as totals or empty rows, get no cluster."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

NO_CLUSTER = -1


class RowMap(NamedTuple):
    """Carries values between the rows of the input and the points that were made of some of them."""

    count: int  # type: ignore[assignment]  # The number of the input's rows.
    used: np.ndarray | None = None  # A mask of the rows that are points, or None if all are.

    def with_more(self, rows: list[int]) -> RowMap:
        """Return the map for an input that has further rows, which are not points, at these places."""
        used = np.ones(self.count + len(rows), bool)
        used[rows] = False
        return RowMap(len(used), used).then(self)

    def then(self, inner: RowMap) -> RowMap:
        """Return the map that keeps only those of this map's points that `inner` uses."""
        return self if inner.used is None else RowMap(self.count, self.spread(inner.used, False))

    def spread(self, values: np.ndarray, filler: float = NO_CLUSTER) -> np.ndarray:
        """Turn a value for each point into a value for each row. A row that is not a point gets `filler`."""
        if self.used is None:
            return values
        spread = np.full((self.count, *values.shape[1:]), filler, values.dtype)
        spread[self.used] = values
        return spread

    def of_points(self, values: Any) -> np.ndarray:
        """Turn a value for each row into a value for each point."""
        if self.used is None:
            return np.asarray(values)
        return np.asarray(values)[: self.count][self.used[: len(values)]]
