"""Notes on amounts in several currencies, which are used as they are and never converted."""

from __future__ import annotations

from collections.abc import Iterable

from kmtest.errors import printable
from kmtest.files.tables.column_choice import KnownColumns, describe_columns
from kmtest.files.tables.layout import Layout

_NOT_CONVERTED = "the amounts are used as they are, and not converted"
_MOST_NAMED = 6


def _listed(currencies: Iterable[str]) -> str:
    *others, last = (printable(currency) for currency in currencies)
    if len(others) >= _MOST_NAMED:
        others, last = others[:_MOST_NAMED], "others"
    return f"{', '.join(others)} and {last}" if others else last


def note_mixed_currencies(layout: Layout) -> None:
    """Add a note for each column with several currencies. It gives the place of the first cell with the second one."""
    for places in layout.currencies.values():
        if len(places) > 1:
            layout.notes.append(f"{[*places.values()][1]}: the column mixes {_listed(places)}; {_NOT_CONVERTED}")


def note_other_currencies(layout: Layout, earlier: Iterable[Iterable[str]], whose: str) -> None:
    """Add a note for each used column with only one currency, if that is not among the column's `earlier` ones."""
    for column, known in zip(layout.places(), map(list, earlier)):
        own = [*layout.currencies.get(column, ())]
        if known and len(own) == 1 and own[0] not in known:
            shown = describe_columns([column], layout.names)
            layout.notes.append(f"column {shown} is in {_listed(own)}, but {whose} {_listed(known)}; {_NOT_CONVERTED}")


def note_currencies_for_model(layout: Layout, known: KnownColumns) -> None:
    if known.currencies and not layout.vector_readers():
        note_other_currencies(layout, known.currencies, "the model saw")
