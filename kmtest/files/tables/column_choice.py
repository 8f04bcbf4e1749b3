"""Finds the columns that a user has chosen by name or by number, and the columns that a model needs."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from numbers import Integral
from typing import NamedTuple

from kmtest.data.codings import DATE, NUMBER, Coding, Encoding
from kmtest.data.limits import MOST_DIMENSIONS
from kmtest.errors import InputError, nearest_name, printable, printable_names
from kmtest.files.tables.read_settings import Column, Columns, ReadSettings, option

_LEAST_SPREAD_VECTOR = 32
_MOST_NAMED = 12  # how many columns a message lists


class JoinedName(str):
    """A column's name that is joined from two lines of a header.

    A user may also choose the column by the lower part alone, if no other column has the same lower part.
    """

    lower_part: str

    @classmethod
    def of(cls, upper_part: str, lower_part: str) -> JoinedName:
        name = cls(f"{upper_part} {lower_part}")
        name.lower_part = lower_part
        return name


def describe_columns(columns: Sequence[int], names: Sequence[str] | None) -> str:
    """Return a list of columns for a message. Each is shown by its name or, if it has none, by its number."""
    shown_names = names
    if names and any(printable(names[column]) != names[column] for column in columns):
        shown_names = printable_names(names)
    listed = ", ".join(
        f"'{shown_names[column]}'" if shown_names and shown_names[column] else str(column + 1)
        for column in columns[:_MOST_NAMED]
    )
    if len(columns) > _MOST_NAMED:
        return f"{listed} and {len(columns) - _MOST_NAMED:,} more"
    return listed


def _find_column(word: Column, names: Sequence[str] | None, width: int) -> int | None:
    """Return the index of the column that a name or a number stands for, or None if there is no such name."""
    if isinstance(word, bool) or not isinstance(word, (str, Integral)):
        raise InputError(f"a column is given by its name or its number, not by {printable(repr(word))}")
    text = str(word).strip()
    number = int(text) if re.fullmatch(r"-?[0-9]{1,18}", text) else None
    if isinstance(word, str) and names and text:
        found = [place for place, name in enumerate(names) if name == text]
        found = found or [place for place, name in enumerate(names) if name.casefold() == text.casefold()]
        found = found or [place for place, name in enumerate(names) if getattr(name, "lower_part", None) == text]
        if len(found) > 1:
            places = describe_columns(found, None)
            raise InputError(f"columns {places} are all named '{printable(text)}'; give the number of the one you mean")
        if found:
            return found[0]
    if number is not None and not 1 <= number <= width:
        raise InputError(f"there is no column {number}: the columns are numbered 1 to {width}")
    return None if number is None else number - 1


def _expand_range(word: Column, names: Sequence[str] | None, width: int) -> list[int]:
    """Return the indices that a name, a number, or a range such as `4..6` or `4-6` stands for."""
    place = _find_column(word, names, width)
    if place is not None:
        return [place]
    text = str(word).strip()
    ends = text.split("-" if re.fullmatch(r"[0-9]+-[0-9]+", text) else "..")
    if len(ends) == 2 and any(ends):
        first, last = _find_column(ends[0] or 1, names, width), _find_column(ends[1] or width, names, width)
        if first is not None and last is not None:
            if first > last:
                raise InputError(f"the range of columns '{printable(text)}' runs backwards")
            return list(range(first, last + 1))
    if not names:
        raise InputError(
            f"no column is named '{printable(text)}': there is no header, so give numbers from 1 to {width}"
        )
    known = describe_columns(range(width), names)
    raise InputError(f"no column is named '{printable(text)}' (there are: {known}){nearest_name(text, names)}")


class Chosen(NamedTuple):
    """The user's choice of columns, as indices from 0."""

    coordinates: list[int] | None  # in the order given; None means that the content decides
    weight: int | None
    truth: int | None
    left_out: set[int]  # the columns of the weights, the true classes and the texts, and the excluded columns
    texts: dict[str, int]  # the columns of `by` and `describe`, by the setting's name


def single_column(what: str, word: Column | None, names: Sequence[str] | None, width: int) -> int | None:
    """Return the index for a setting that takes one column, or None if it is not set. Errors call it `what`."""
    if word is None:
        return None
    place, *others = _expand_range(word, names, width)
    if others:
        raise InputError(f"the {what} are one column, not '{printable(str(word))}'")
    return place


def listed_columns(columns: Columns, names: Sequence[str] | None, width: int) -> list[int]:
    """Return the indices for a list of columns, which is a sequence or a string with commas."""
    words: Sequence[Column]
    if isinstance(columns, str):
        words = [columns] if names and columns in names else [word for word in columns.split(",") if word.strip()]
    else:
        words = columns if hasattr(columns, "__iter__") else [columns]  # type: ignore[assignment]
    return [place for word in words for place in _expand_range(word, names, width)]


def choose_columns(request: ReadSettings, names: Sequence[str] | None, width: int) -> Chosen:
    """Resolve the settings that name columns, for a table with these names and this width."""
    weight = single_column("weights", request.weights, names, width)
    truth = single_column("true classes", request.truth, names, width)
    named = {"by": ("groups", request.by), "describe": ("texts", request.describe)}
    found = {setting: single_column(what, word, names, width) for setting, (what, word) in named.items()}
    texts = {setting: place for setting, place in found.items() if place is not None}
    left_out = {place for place in (weight, truth) if place is not None} | {*texts.values()}
    if request.exclude is not None:
        left_out.update(listed_columns(request.exclude, names, width))
    if request.columns is None:
        return Chosen(None, weight, truth, left_out, texts)
    chosen = listed_columns(request.columns, names, width)
    repeated = [place for place, count in Counter(chosen).items() if count > 1]
    if repeated:
        raise InputError(f"column {describe_columns(repeated[:1], names)} is chosen twice")
    chosen = [place for place in chosen if place not in left_out]
    if not chosen:
        raise InputError("no column is chosen for the points")
    return Chosen(chosen, weight, truth, left_out, texts)


def name_key(name: str) -> str:
    """Return a key that is equal for two spellings of a column's name.

    It ignores case, extra blanks, and the apostrophe that kmtest may have put in front when it wrote the name.
    """
    return " ".join(name.removeprefix("'").split()).casefold()


class KnownColumns(NamedTuple):
    """The columns that a model was fitted on, so that they can be found in new data.

    Saved pickles name this class, so its module must not change, and a new field goes last and has a default.
    """

    dim: int
    names: list[str] | None = None
    places: list[int] | None = None  # the columns' indices in the file that the model was fitted on
    width: int | None = None  # the number of columns in that file
    has_decimal_comma: bool = False  # remembered, because a few new rows may not show the decimal mark
    percent_signs: list[bool] | None = None  # whether each column had percent signs; None if no column had
    encoding: Encoding | None = None  # None if all columns hold plain numbers
    currencies: list[list[str]] | None = None  # those that each column had; None if no column had any

    @property
    def has_words(self) -> bool:
        """Whether any column holds something other than numbers."""
        return self.encoding is not None and any(coding.kind != NUMBER for coding in self.encoding.codings)

    @property
    def shown_names(self) -> list[str]:
        """The names of the columns, or else "column N"."""
        return self.names or [f"column {place + 1}" for place in self.places or range(self.dim)]

    @property
    def coordinate_names(self) -> list[str] | None:
        """The names of a center's coordinates in the data's own units. A category has one for each value."""
        if self.encoding is None or not self.has_words:
            return self.names
        return self.encoding.coordinate_names(self.shown_names)

    def vector_names(self) -> dict[str, range]:
        """Return the places of each column of vectors. Its coordinates are named like `embedding.1`, and so on."""
        vectors: dict[str, range] = {}
        for place, name in enumerate(self.names or ()):
            column, _, number = name.rpartition(".")
            before = vectors.get(column, range(place, place))
            if column and before.stop == place and number == str(len(before) + 1):
                vectors[column] = range(before.start, place + 1)
        # Names from a file's own columns, such as `x.1` and `x.2`, are taken for a vector only if they are many.
        least = 1 if self.places is None else _LEAST_SPREAD_VECTOR
        return {column: some for column, some in vectors.items() if len(some) >= least}

    def in_table(self, names: Sequence[str] | None) -> KnownColumns:
        """Return these columns as a table with these names has them: one column for each vector that it keeps whole."""
        if not (names and self.names):
            return self
        there = set(map(name_key, names))
        whole = {
            some.start: (column, some)
            for column, some in self.vector_names().items()
            if name_key(column) in there and name_key(f"{column}.1") not in there
        }
        if not whole:
            return self
        inner = {place for _, some in whole.values() for place in some[1:]}
        kept = [place for place in range(self.dim) if place not in inner]
        codings = self.encoding.codings if self.encoding else (Coding(),) * self.dim
        encoding = Encoding(
            tuple(Coding(is_vector=True) if place in whole else codings[place] for place in kept),
            self.encoding.missing_codes if self.encoding else (),
        )
        own_names = [whole[place][0] if place in whole else self.names[place] for place in kept]
        return KnownColumns(len(kept), own_names, has_decimal_comma=self.has_decimal_comma, encoding=encoding)

    def sources(self) -> Sequence[int]:
        """Return the column, among these, from which each coordinate comes."""
        return self.encoding.sources() if self.encoding else range(self.dim)

    def date_coordinates(self) -> list[int]:
        """Return the coordinates that are days."""
        return [axis for axis, coding in enumerate(self.coordinate_codings()) if coding.kind == DATE]

    def coordinate_codings(self) -> list[Coding]:
        """Return the coding of the column from which each coordinate comes."""
        if self.encoding is None:
            return [Coding()] * self.dim
        return [self.encoding.codings[column] for column in self.sources()]

    def find_in(self, names: Sequence[str] | None, width: int) -> list[int] | None:
        """Return the indices of the model's columns in a table with these names and this width.

        Return None if neither names nor positions identify them. The caller then uses all columns of numbers.
        """
        if not (names and self.names):
            return self.places if width == self.width else None
        shown = [name or f"column {number}" for number, name in enumerate(names, 1)]
        exactly: dict[str, list[int]] = {}
        nearly: dict[str, list[int]] = {}
        for place, name in enumerate(shown):
            exactly.setdefault(name, []).append(place)
            nearly.setdefault(name_key(name), []).append(place)
        found = [exactly.get(name) or nearly.get(name_key(name), []) for name in self.names]
        absent = [place for place, places in enumerate(found) if not places]
        if absent:
            whole = {place: name for name, places in self.vector_names().items() for place in places}
            needed = list(dict.fromkeys(whole.get(place, self.names[place]) for place in absent))
            noun, verb = ("columns", "are") if len(needed) > 1 else ("column", "is")
            raise InputError(
                f"the model's {noun} {describe_columns(range(len(needed)), needed)} {verb} not among these: "
                f"{describe_columns(range(width), shown)}"
            )
        if len({places[0] for places in found if len(places) == 1}) == self.dim:
            return [places[0] for places in found]
        if self.places and all(place in places for place, places in zip(self.places, found)):
            return self.places
        twice = next((places for places in found if len(places) > 1), found[0])
        raise InputError(
            f"more than one column is named {describe_columns(twice[:1], shown)}, "
            "so it is not clear which the model needs"
        )


def check_width(width: int, dim: int | None) -> None:
    """Refuse a table that is too wide, or not as wide as the script says."""
    if dim is not None and width != dim:
        columns = "columns" if width > 1 else "column"
        raise InputError(
            f"the points have {width} {columns}, but dim is {dim}; "
            f"set `dim {width}`, or choose columns with {option('columns', 'LIST')}"
        )
    if width > MOST_DIMENSIONS:
        raise InputError(f"{width:,} columns are past the limit of {MOST_DIMENSIONS:,}")
