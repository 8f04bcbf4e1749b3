"""The rule of a model that was found under size limits."""

from __future__ import annotations

from typing import Any

import numpy as np

from kmtest.assignment.rules import RowRule
from kmtest.assignment.sizes.price_scan import cheapest_centers
from kmtest.data.point_kinds import IN_FULL_ROWS
from kmtest.data.points import LocalPoints
from kmtest.engines.support.pairwise import distances_to
from kmtest.errors import InputError


def _is_price(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e308


class PricedCenters(RowRule):
    """A row goes to the center for which its squared distance plus the center's price is least.

    After trimming, to have no cluster has a price too.
    """

    name = "prices"

    def assign(self, points: LocalPoints, centers: np.ndarray, nearest: np.ndarray, threads: int) -> np.ndarray:
        k, prices = len(centers), self.values["prices"]
        if len(prices) != k:
            raise InputError(f"the model has prices for {len(prices)} centers, and not for {k}; give ignore_limits")
        prices = np.array([*prices, self.values.get("price_of_no_cluster", np.inf)], np.float64)
        if points.kind in IN_FULL_ROWS:
            labels = cheapest_centers(points, centers, prices, threads)
        else:
            labels = (np.pad(distances_to(points, centers, threads), ((0, 0), (0, 1))) + prices).argmin(axis=1)
        return np.where(labels == k, -1, labels)

    @classmethod
    def from_record(cls, record: dict[str, Any], k: int) -> RowRule:
        prices = record.get("prices")
        if not isinstance(prices, list) or len(prices) != k or not all(map(_is_price, prices)):
            raise ValueError(f"`prices` must be {k} finite numbers, one for each center")
        if not _is_price(record.get("price_of_no_cluster", 0)):
            raise ValueError("`price_of_no_cluster` must be a finite number")
        most = record.get("max_size", 0)
        if not (_is_price(most) or (isinstance(most, list) and len(most) == k and all(map(_is_price, most)))):
            raise ValueError(f"`max_size` must be one number, or {k}")
        return cls(record)
