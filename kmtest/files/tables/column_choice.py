"""The user's choice of columns, by name or by number."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from numbers import Integral

from kmtest.data.limits import MOST_DIMENSIONS
from kmtest.errors import InputError, nearest_name, printable
from kmtest.files.tables.read_settings import Column, Columns, option


def describe(columns: Sequence[int], names: Sequence[str] | None, most: int = 12) -> str:
    """Some columns for a message: their names, or else their numbers."""
    shown = [f"'{printable(names[c])}'" if names and names[c] else str(c + 1) for c in columns[:most]]
    return ", ".join(shown) + (f" and {len(columns) - most:,} more" if len(columns) > most else "")


def _find(word: Column, names: Sequence[str] | None, width: int) -> int | None:
    """The index of the one column that a name or a number stands for."""
    if isinstance(word, bool) or not isinstance(word, (str, Integral)):
        raise InputError(f"a column is given by its name or its number, not by {printable(repr(word))}")
    text = str(word).strip()
    number = int(text) if re.fullmatch(r"-?[0-9]{1,18}", text) else None
    if isinstance(word, str) and names and text:
        found = [place for place, name in enumerate(names) if name == text]
        found = found or [place for place, name in enumerate(names) if name.casefold() == text.casefold()]
        if len(found) > 1:
            places = describe(found, None)
            raise InputError(f"columns {places} are all named '{printable(text)}'; give the number of the one you mean")
        if found:
            return found[0]
    if number is not None and not 1 <= number <= width:
        raise InputError(f"there is no column {number}: the columns are numbered 1 to {width}")
    return None if number is None else number - 1


def _expand(word: Column, names: Sequence[str] | None, width: int) -> list[int]:
    if (place := _find(word, names, width)) is not None:
        return [place]
    text = str(word).strip()
    ends = text.split("-" if re.fullmatch(r"[0-9]+-[0-9]+", text) else "..")
    if len(ends) == 2 and any(ends):
        first, last = _find(ends[0] or 1, names, width), _find(ends[1] or width, names, width)
        if first is not None and last is not None:
            if first > last:
                raise InputError(f"the range of columns '{printable(text)}' runs backwards")
            return list(range(first, last + 1))
    if not names:
        raise InputError(
            f"no column is named '{printable(text)}': there is no header, so give numbers from 1 to {width}"
        )
    known = describe(range(width), names)
    raise InputError(f"no column is named '{printable(text)}' (there are: {known}){nearest_name(text, names)}")


def choose_columns(
    columns: Columns | None, weights: Column | None, names: Sequence[str] | None, width: int
) -> tuple[list[int] | None, int | None]:
    """The indices of the chosen columns in the order given, without the weights; and the index of the weights."""
    weight = None
    if weights is not None:
        weight, *others = _expand(weights, names, width)
        if others:
            raise InputError(f"the weights are one column, not '{printable(str(weights))}'")
    if columns is None:
        return None, weight
    words: Sequence[Column]
    if isinstance(columns, str):
        words = [columns] if names and columns in names else [word for word in columns.split(",") if word.strip()]
    else:
        words = columns if hasattr(columns, "__iter__") else [columns]  # type: ignore[assignment]
    chosen = [place for word in words for place in _expand(word, names, width)]
    if repeated := [place for place, count in Counter(chosen).items() if count > 1]:
        raise InputError(f"column {describe(repeated[:1], names)} is chosen twice")
    chosen = [place for place in chosen if place != weight]
    if not chosen:
        raise InputError("no column is chosen for the points")
    return chosen, weight


def check_width(width: int, dim: int | None) -> None:
    """Refuse a table that is too wide, or not as wide as the script says."""
    if dim is not None and width != dim:
        raise InputError(
            f"the points have {width} column{'s' * (width > 1)}, but dim is {dim}; "
            f"set `dim {width}`, or choose columns with {option('columns', 'LIST')}"
        )
    if width > MOST_DIMENSIONS:
        raise InputError(f"{width:,} columns are past the limit of {MOST_DIMENSIONS:,}")
