"""Handles weights and points that are so large or so small that their products and squares overflow or underflow."""

from __future__ import annotations

import math
from typing import Any, TypeVar

import numpy as np

from kmtest.data.limits import LEAST_SPREAD
from kmtest.data.point_kinds import INCOMPLETE
from kmtest.data.points import Points
from kmtest.errors import InputError

Kind = TypeVar("Kind", bound=Points)

# These are exponents of 2. Weights are left as they are if the greatest lies between the first two, and the least is
# above the third. Then the greatest weight can be squared without overflow, and the least has a finite reciprocal.
_GREATEST_FROM, _GREATEST_TO, _LEAST_FROM = -60, 100, -300
_UNDERFLOWING = 1e-290  # A distortion below this may be the result of underflow.


def with_workable_weights(data: Kind) -> tuple[Kind, float]:
    """Return the points with weights in a safe range, and the factor that turns their costs into those of `data`.

    Only the ratios of the weights affect a clustering. So extreme weights are multiplied by a power of 2, which causes
    no rounding error.
    """
    if not data.is_weighted:
        return data, 1.0

    def build() -> tuple[Any, float] | None:
        least, greatest = (math.frexp(weight)[1] for weight in data.weight_range())
        if least >= _LEAST_FROM and _GREATEST_FROM <= greatest <= _GREATEST_TO:
            # `data` stores this result. Returning `data` itself would make a reference cycle, and delay freeing it.
            return None
        # With weights up to 2**room, the sum of all weighted squared distances stays finite.
        room = 1000 - math.frexp(data.magnitude**2 * data.dim)[1] - data.n.bit_length()
        shift = max(0, min(_LEAST_FROM + greatest - least, _GREATEST_TO, room)) - greatest
        shift = min(shift, 1074)  # The factor must not be less than the smallest float, 2**-1074.
        return data.reweighted(shift), math.ldexp(1, -shift)

    return data.built("workable weights", build)[0] or (data, 1.0)


def check_tiny_points(data: Points) -> None:
    """Raise before a search if all values are so close to 0 that their squared distances underflow.

    Points that are as close together but far from 0 would take a pass over the data to detect. `underflow_warnings`
    finds them after the search.
    """
    if 0 < data.magnitude < LEAST_SPREAD:
        _check_spread(data)


def _check_spread(data: Points) -> None:
    """Raise if the points differ, but by so little that all their squared distances are 0."""
    low, high = data.bounds()
    spread = float(np.max(high - low))
    if 0 < spread < LEAST_SPREAD:
        raise InputError(
            f"the points differ by at most {spread:.3g}, so their squared distances underflow; scale the data up"
        )


def underflow_warnings(data: Points, distortion: float, filled_clusters: int) -> list[str]:
    """Return a warning if the distortion is next to 0 although some cluster must have points that differ."""
    if distortion > _UNDERFLOWING or data.count_distinct(filled_clusters + 1) <= filled_clusters:
        return []
    _check_spread(data)
    if data.kind is INCOMPLETE:  # Rows that differ in which values are missing can truly have a cost of 0.
        return []
    return ["distances or weights within the clusters are so small that the costs underflow; scale them up"]
