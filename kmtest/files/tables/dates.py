"""Reads cells as dates, and finds out whether a column puts the day or the month first."""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterable

from kmtest.data.codings import DATE_ORDERS, EPOCH

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_TIME = r"(?:[ T,]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))? ?(?P<half>[AaPp][Mm])?)?"
_YEAR, _MONTH_NAME = r"(?P<year>\d{4}|\d\d)", r"(?P<month>[A-Za-z]{3,9})\.?"
_CLEAR_FORMS = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{4})",
    rf"(?P<day>\d\d?)[- ]{_MONTH_NAME}[- ]{_YEAR}",
    rf"{_MONTH_NAME} (?P<day>\d\d?),? (?P<year>\d{{4}})",
)
_FORM_OF_ORDER = {
    "dmy": r"(?P<day>\d\d?)(?:[-/]|(?<=\d\d)\.(?=\d\d\.))(?P<month>\d\d?)(?:[/.]|-(?=\d{4}))" + _YEAR,
    "mdy": r"(?P<month>\d\d?)[-/](?P<day>\d\d?)(?:/|-(?=\d{4}))" + _YEAR,
}
_FIRST_SHORT_YEAR = 69  # As in POSIX, a year of two digits lies from 1969 to 2068.
_DAY = datetime.timedelta(days=1)


def _moment_from(parts: dict[str, str]) -> datetime.datetime:
    """Return the moment that the groups of a form describe, or raise `ValueError`."""
    year, hour = int(parts["year"]), int(parts["hour"] or 0)
    if len(parts["year"]) == 2:
        year += 1900 if year >= _FIRST_SHORT_YEAR else 2000
    month = int(parts["month"]) if parts["month"].isdecimal() else _MONTHS.index(parts["month"][:3].lower()) + 1
    if parts["half"]:
        hour = hour % 12 + (12 if parts["half"].lower() == "pm" else 0)
    moment = datetime.datetime(year, month, int(parts["day"]), hour, int(parts["minute"] or 0))
    return moment + datetime.timedelta(seconds=float(parts["second"] or 0))


def days_in(cell: str, order: str | None) -> float | None:
    """Return a date as days since 1970, or None if the cell is no date. A time of day is a fraction, in UTC if zoned.

    A date such as 01/02/2024 is read only if `order` is "dmy" or "mdy".
    """
    try:
        if cell[4:5] == cell[7:8] == "-":
            moment = datetime.datetime.fromisoformat(cell.replace("Z", "+00:00"))
            return (moment.replace(tzinfo=None) - EPOCH - (moment.utcoffset() or 0 * _DAY)) / _DAY
    except ValueError:
        pass  # The forms below allow a little more, such as AM and PM.
    for form in (_FORM_OF_ORDER[order], *_CLEAR_FORMS) if order else _CLEAR_FORMS:
        parts = re.fullmatch(form + _TIME, cell)
        if parts:
            try:
                return (_moment_from(parts.groupdict()) - EPOCH) / _DAY
            except (ValueError, OverflowError):
                return None
    return None


def fitting_orders(cells: Iterable[str]) -> list[str | None]:
    """Return the orders that read the most of these cells: [None] if none is needed, and [] if most are no dates."""
    distinct = set(cells)
    counts = {order: sum(days_in(cell, order) is not None for cell in distinct) for order in (None, *DATE_ORDERS)}
    most = max(counts.values())
    if not most or 2 * most < len(distinct):
        return []
    return [None] if counts[None] == most else [order for order, count in counts.items() if count == most]
