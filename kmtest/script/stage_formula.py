"""kmltest's formula for a limit on stages."""

from __future__ import annotations

import math

from kmtest.errors import InputError
from kmtest.search.settings import NO_LIMIT


def stage_limit(formula: tuple[float, ...], k: int, n: int) -> int:
    """kmltest's a + (b k + c n)^p, where 0 means no limit."""
    a, b, c, power = formula
    try:
        value = a + math.pow(b * k + c * n, power) if power else a
    except OverflowError:
        return NO_LIMIT
    except ValueError:
        value = math.nan
    if not value >= 0:
        raise InputError(
            f"the stage limit {a:g} + ({b:g}*k + {c:g}*n)^{power:g} comes to {value:g} for k = {k} and n = {n}; "
            "it must be at least 0"
        )
    return int(min(value, NO_LIMIT)) if value else NO_LIMIT
