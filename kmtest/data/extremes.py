"""Weights and points at the ends of float64's range, where products and squares are lost."""

from __future__ import annotations

import math
from typing import Any, TypeVar

import numpy as np

from kmtest.data.limits import LEAST_SPREAD
from kmtest.data.point_kinds import INCOMPLETE
from kmtest.data.points import Points
from kmtest.errors import InputError

Kind = TypeVar("Kind", bound=Points)

# As powers of 2. The greatest weight stays far enough from overflow to be squared, and the least has a reciprocal.
_GREATEST_FROM, _GREATEST_TO, _LEAST_FROM = -60, 100, -300
_UNDERFLOWING = 1e-290  # a distortion


def with_workable_weights(data: Kind) -> tuple[Kind, float]:
    """The points to search, and the factor from their costs to those of `data`.

    Only the weights' ratios count, so extreme ones are multiplied by a power of 2, which rounds nothing.
    """
    if not data.is_weighted:
        return data, 1.0

    def build() -> tuple[Any, float] | None:
        least, greatest = (math.frexp(weight)[1] for weight in data.weight_range())
        if least >= _LEAST_FROM and _GREATEST_FROM <= greatest <= _GREATEST_TO:
            return None  # and not the points, which would then hold themselves, and be freed late
        room = 1000 - math.frexp(data.magnitude**2 * data.dim)[1] - data.n.bit_length()
        shift = max(0, min(_LEAST_FROM + greatest - least, _GREATEST_TO, room)) - greatest
        shift = min(shift, 1074)  # so that the factor is a float
        return data.reweighted(shift), math.ldexp(1, -shift)

    return data.built("workable weights", build)[0] or (data, 1.0)


def check_minute_points(data: Points) -> None:
    """Before a search. Points that are close together but far from 0 cost a pass to find, so they show afterwards."""
    if 0 < data.magnitude < LEAST_SPREAD:
        _check_spread(data)


def _check_spread(data: Points) -> None:
    """Refuse points so close together that all their squared distances are 0."""
    low, high = data.bounds()
    if 0 < (spread := float(np.max(high - low))) < LEAST_SPREAD:
        raise InputError(
            f"the points differ by at most {spread:.3g}, so their squared distances underflow; scale the data up"
        )


def underflow_warnings(data: Points, distortion: float, filled_clusters: int) -> list[str]:
    """For a result that seems to be perfect, though some cluster has points that differ."""
    if distortion > _UNDERFLOWING or data.count_distinct(filled_clusters + 1) <= filled_clusters:
        return []
    _check_spread(data)
    if data.kind is INCOMPLETE:  # rows that differ may still agree in all the cells that they have
        return []
    return ["distances or weights within the clusters are so small that the costs underflow; scale them up"]
