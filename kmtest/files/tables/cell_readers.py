"""Readers for the columns whose cells are not numbers: categories, ordered answers, true or false, and dates."""

from __future__ import annotations

import math
import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence

from kmtest.data.codings import CATEGORY, DATE, ORDINAL, TRUE_FALSE, Coding
from kmtest.errors import nearest_name, printable
from kmtest.files.tables.cell_syntax import is_missing_mark
from kmtest.files.tables.dates import days_in

MOST_VALUES = 500  # A category gives a coordinate for each value.
MOST_AUTO_VALUES = 20
TRUTH_VALUES = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0, "t": 1.0, "f": 0.0, "y": 1.0, "n": 0.0}
# Words such as `none` and `unknown` may well be values of a category, so only these marks are missing values there.
_MISSING_CATEGORY = re.compile(r"|NA|\?|\\N|NaT|(?i:#?n/a|<na>|nan|null)")
_WHOLE_WITH_POINT = re.compile(r"(-?\d+)\.0+")
_MOST_LISTED = 12


def word_key(cell: str) -> str:
    """Return the spelling under which a value is kept. Programs write the same value as 1 or 1.0, and True or TRUE."""
    whole = _WHOLE_WITH_POINT.fullmatch(cell)
    if whole:
        return whole[1]
    return cell.lower() if cell.lower() in ("true", "false") else cell


def _neutral_spelling(key: str) -> str:
    """Return one spelling for 0,5 and 0.5, and one for `yes` and `true`."""
    if re.fullmatch(r"-?\d+,\d+", key):
        return word_key(key.replace(",", "."))
    return {"yes": "true", "no": "false"}.get(key.lower(), key)


class CellReader(ABC):
    """Turns the cells of one column into numbers."""

    allows_strays = True  # Whether an unreadable cell may be taken for a missing value, with a warning.
    repeats_cells = True  # Whether cells often repeat, so that it is worth remembering their numbers.

    @abstractmethod
    def read(self, cell: str) -> float | None:
        """Return a cell's number, or None if it has none. NaN is a missing value that no rule refuses."""

    @abstractmethod
    def fault(self, cell: str) -> str:
        """Return the words that follow an unreadable cell in its error."""

    @abstractmethod
    def coding(self) -> Coding:
        """Return what a model keeps of the column."""

    def is_missing(self, cell: str) -> bool:
        return is_missing_mark(cell)


class NewCategories(CellReader):
    """Numbers a category's values in the order in which they come."""

    allows_strays = False
    has_na = False  # Whether a cell was `NA`, which may as well be a code, as for North America or Namibia.

    def __init__(self) -> None:
        self.places: dict[str, int] = {}

    def read(self, cell: str) -> float | None:
        key = word_key(cell)
        self.has_na = self.has_na or cell == "NA"
        if self.is_missing(cell) or (key not in self.places and len(self.places) == MOST_VALUES):
            return None
        return self.places.setdefault(key, len(self.places))

    def fault(self, cell: str) -> str:
        return (
            f"is one value too many: a category may have {MOST_VALUES}, since each becomes a coordinate. "
            "Leave the column out, or group its rare values"
        )

    def coding(self) -> Coding:
        return Coding(CATEGORY, tuple(self.places))

    def is_missing(self, cell: str) -> bool:
        return bool(_MISSING_CATEGORY.fullmatch(cell))


class PossibleCategories(NewCategories):
    """Reads a column that `categories auto` takes only if it turns out to have few values. It refuses no cell."""

    @property
    def has_too_many(self) -> bool:
        """Whether the column is surely no category. Some values may belong to rows of totals, which are left out."""
        return len(self.places) == MOST_VALUES

    def read(self, cell: str) -> float | None:
        place = super().read(cell)
        return math.nan if place is None else place


class KnownCategories(NewCategories):
    """Reads a category of a model. `unseen` has the values that the model does not know, up to a limit."""

    def __init__(self, words: Sequence[str]) -> None:
        self.places = {word: place for place, word in enumerate(words)}
        self.unseen: Counter[str] = Counter()
        self.unseen_cells = 0
        self._by_other_spelling = {_neutral_spelling(word): word for word in words}

    def read(self, cell: str) -> float | None:
        key = word_key(cell)
        if key not in self.places and key.isdecimal():  # pandas reads the code 007 as 7.
            key = next((word for word in self.places if word.lstrip("0") == key.lstrip("0")), key)
        if (
            key not in self.places
        ):  # Another program may have saved the file, with its own decimal mark or truth values.
            key = self._by_other_spelling.get(_neutral_spelling(key), key)
        if key in self.places:
            return self.places[key]
        if self.is_missing(cell):
            return None
        self.unseen_cells += 1
        if cell in self.unseen or len(self.unseen) < MOST_VALUES:
            self.unseen[cell] += 1
        return math.nan


def answer_key(word: str) -> str:
    """Return a key that ignores case. An underscore is a blank, since a word of a script cannot have blanks."""
    return " ".join(word_key(word).replace("_", " ").split()).casefold()


class OrderedAnswers(CellReader):
    """Reads an answer as its rank, from 1."""

    allows_strays = False

    def __init__(self, words: Sequence[str]) -> None:
        self._words = tuple(words)
        self._ranks = {answer_key(word): rank for rank, word in enumerate(words, 1)}

    def read(self, cell: str) -> float | None:
        return self._ranks.get(answer_key(cell))

    def fault(self, cell: str) -> str:
        listed = ", ".join(map(printable, self._words[:_MOST_LISTED]))
        if len(self._words) > _MOST_LISTED:
            listed += ", ..."
        advice = nearest_name(cell, self._words) or "; add it to --ordinal, or name it in --na if it is no answer"
        return f"is not among the ordered answers ({listed}){advice}"

    def coding(self) -> Coding:
        return Coding(ORDINAL, self._words)


class TrueOrFalse(CellReader):
    """Reads false as 0 and true as 1."""

    def read(self, cell: str) -> float | None:
        key = word_key(cell).lower()
        return float(key) if key in ("0", "1") else TRUTH_VALUES.get(key)

    def fault(self, cell: str) -> str:
        return "is neither true nor false"

    def coding(self) -> Coding:
        return Coding(TRUE_FALSE)


class Dates(CellReader):
    """Reads a date as days since 1970."""

    def __init__(self, order: str | None) -> None:
        self._order = order

    def read(self, cell: str) -> float | None:
        return days_in(cell, self._order)

    def fault(self, cell: str) -> str:
        return f"is not a date in the order {self._order}" if self._order else "is not a date, such as 2024-03-05"

    def coding(self) -> Coding:
        return Coding(DATE, date_order=self._order)
