"""Shows a mean in the terms of its column: a share as a percentage, days as a date, and a rank with its answer."""

from __future__ import annotations

from kmtest.data.codings import CATEGORY, DATE, ORDINAL, TRUE_FALSE, Coding, date_text
from kmtest.errors import printable

_LONGEST_ANSWER = 24


def number_text(value: float) -> str:
    """Format a number. Four digits get no comma, as they may be a year."""
    return f"{value:,.0f}" if 9999.5 <= abs(value) < 1e15 else f"{value:.4g}"


def share_text(share: float) -> str:
    """Format a share as a whole percentage, which is 0% or 100% only if the share is."""
    if 1e-9 < share < 0.005:
        return "<1%"
    if 0.995 <= share < 1 - 1e-9:
        return ">99%"
    return f"{abs(share):.0%}" if abs(share) < 0.005 else f"{share:.0%}"


def mean_text(value: float, coding: Coding) -> str:
    """Format the mean of a coordinate."""
    if coding.kind in (CATEGORY, TRUE_FALSE):
        return share_text(value)
    if coding.kind == DATE:
        return date_text(value)
    if coding.kind == ORDINAL:
        nearest = coding.words[min(max(round(value), 1), len(coding.words)) - 1]
        return f"{printable(nearest, _LONGEST_ANSWER)} ({value:.1f})"
    return number_text(value)


def place_text(latitude: float, longitude: float) -> str:
    north, east = "N" if latitude >= 0 else "S", "E" if longitude >= 0 else "W"
    return f"{abs(latitude):.2f}°{north}, {abs(longitude):.2f}°{east}"
