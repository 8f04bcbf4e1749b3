"""The user's choice of columns, by name or by number."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from numbers import Integral
from typing import NamedTuple

from kmtest.data.limits import MOST_DIMENSIONS
from kmtest.errors import InputError, nearest_name, printable, told_apart
from kmtest.files.tables.read_settings import Column, Columns, ReadSettings, option

_MOST_NAMED = 12


class JoinedName(str):
    """A name from two lines of a header. The lower part alone chooses the column too, if no other has it."""

    lower_part: str

    @classmethod
    def of(cls, upper_part: str, lower_part: str) -> JoinedName:
        name = cls(f"{upper_part} {lower_part}")
        name.lower_part = lower_part
        return name


def describe(columns: Sequence[int], names: Sequence[str] | None) -> str:
    """Some columns for a message: their names, or else their numbers."""
    short = told_apart(names) if names and any(printable(names[c]) != names[c] for c in columns) else names
    shown = [f"'{short[c]}'" if short and short[c] else str(c + 1) for c in columns[:_MOST_NAMED]]
    return ", ".join(shown) + (f" and {len(columns) - _MOST_NAMED:,} more" if len(columns) > _MOST_NAMED else "")


def _find(word: Column, names: Sequence[str] | None, width: int) -> int | None:
    """The index of the one column that a name or a number stands for."""
    if isinstance(word, bool) or not isinstance(word, (str, Integral)):
        raise InputError(f"a column is given by its name or its number, not by {printable(repr(word))}")
    text = str(word).strip()
    number = int(text) if re.fullmatch(r"-?[0-9]{1,18}", text) else None
    if isinstance(word, str) and names and text:
        found = [place for place, name in enumerate(names) if name == text]
        found = found or [place for place, name in enumerate(names) if name.casefold() == text.casefold()]
        found = found or [place for place, name in enumerate(names) if getattr(name, "lower_part", None) == text]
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


class Chosen(NamedTuple):
    """Indices of columns."""

    coordinates: list[int] | None  # in the order given; None leaves them to the content
    weight: int | None
    truth: int | None
    left_out: set[int]  # those two, and the excluded ones


def _one(what: str, word: Column | None, names: Sequence[str] | None, width: int) -> int | None:
    if word is None:
        return None
    place, *others = _expand(word, names, width)
    if others:
        raise InputError(f"the {what} are one column, not '{printable(str(word))}'")
    return place


def _listed(columns: Columns, names: Sequence[str] | None, width: int) -> list[int]:
    words: Sequence[Column]
    if isinstance(columns, str):
        words = [columns] if names and columns in names else [word for word in columns.split(",") if word.strip()]
    else:
        words = columns if hasattr(columns, "__iter__") else [columns]  # type: ignore[assignment]
    return [place for word in words for place in _expand(word, names, width)]


def choose_columns(request: ReadSettings, names: Sequence[str] | None, width: int) -> Chosen:
    weight, truth = _one("weights", request.weights, names, width), _one("true classes", request.truth, names, width)
    left_out = {place for place in (weight, truth) if place is not None}
    left_out.update([] if request.exclude is None else _listed(request.exclude, names, width))
    if request.columns is None:
        return Chosen(None, weight, truth, left_out)
    chosen = _listed(request.columns, names, width)
    if repeated := [place for place, count in Counter(chosen).items() if count > 1]:
        raise InputError(f"column {describe(repeated[:1], names)} is chosen twice")
    chosen = [place for place in chosen if place not in left_out]
    if not chosen:
        raise InputError("no column is chosen for the points")
    return Chosen(chosen, weight, truth, left_out)


def name_key(name: str) -> str:
    """What two spellings of a column's name share. kmtest itself may have put an apostrophe in front."""
    return " ".join(name.removeprefix("'").split()).casefold()


class KnownColumns(NamedTuple):
    """A model's columns, to be found in other data."""

    dim: int
    names: list[str] | None = None
    places: list[int] | None = None  # in the file that the model came from
    width: int | None = None  # of that file
    has_decimal_comma: bool = False  # a few new rows may not show it
    percent_signs: list[bool] | None = None  # None if no column had them

    def among(self, names: Sequence[str] | None, width: int) -> list[int] | None:
        """Their indices; None if the data have no way to tell, and all their columns of numbers must do."""
        if not (names and self.names):
            return self.places if width == self.width else None
        shown = [name or f"column {number}" for number, name in enumerate(names, 1)]
        exactly: dict[str, list[int]] = {}
        nearly: dict[str, list[int]] = {}
        for place, name in enumerate(shown):
            exactly.setdefault(name, []).append(place)
            nearly.setdefault(name_key(name), []).append(place)
        found = [exactly.get(name) or nearly.get(name_key(name), []) for name in self.names]
        if absent := [place for place, places in enumerate(found) if not places]:
            raise InputError(
                f"the model's column{'s' * (len(absent) > 1)} {describe(absent, self.names)} "
                f"{'are' if len(absent) > 1 else 'is'} not among these: {describe(range(width), shown)}"
            )
        if len({places[0] for places in found if len(places) == 1}) == self.dim:
            return [places[0] for places in found]
        if self.places and all(place in places for place, places in zip(self.places, found)):
            return self.places
        twice = next((places for places in found if len(places) > 1), found[0])
        raise InputError(f"more than one column is named {describe(twice[:1], shown)}, so the model's cannot be told")


def check_width(width: int, dim: int | None) -> None:
    """Refuse a table that is too wide, or not as wide as the script says."""
    if dim is not None and width != dim:
        raise InputError(
            f"the points have {width} column{'s' * (width > 1)}, but dim is {dim}; "
            f"set `dim {width}`, or choose columns with {option('columns', 'LIST')}"
        )
    if width > MOST_DIMENSIONS:
        raise InputError(f"{width:,} columns are past the limit of {MOST_DIMENSIONS:,}")
