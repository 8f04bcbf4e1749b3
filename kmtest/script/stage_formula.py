"""Evaluates kmltest's formula for a limit on the number of stages."""

from __future__ import annotations

import math

from kmtest.errors import InputError
from kmtest.search.settings import NO_LIMIT


def stage_limit(formula: tuple[float, ...], k: int, n: int) -> int:
    """Return a + (b k + c n)^p for the `formula` (a, b, c, p), k centers and n points.

    If p is 0, the value is just a. A value of 0 means that there is no limit, and gives NO_LIMIT.
    """
    a, b, c, power = formula
    try:
        value = a + math.pow(b * k + c * n, power) if power else a
    except OverflowError:
        return NO_LIMIT
    except ValueError:  # The power is not defined, as for a negative base and a fractional p.
        value = math.nan
    if not value >= 0:
        raise InputError(
            f"the stage limit {a:g} + ({b:g}*k + {c:g}*n)^{power:g} comes to {value:g} for k = {k} and n = {n}; "
            "it must be at least 0"
        )
    return int(min(value, NO_LIMIT)) if value else NO_LIMIT
