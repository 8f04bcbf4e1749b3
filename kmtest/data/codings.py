"""How columns that hold words, dates or codes stand for numbers.

A reader gives one number for each cell: an ordered answer's rank from 1, 0 or 1 for false or true, a date's days since
1970, or the place of a category's value in its list. `Encoding.expand` turns such rows into coordinates.
"""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from kmtest.data.number_types import as_float_array
from kmtest.runtime.memory import require_memory

NUMBER, CATEGORY, ORDINAL, TRUE_FALSE, DATE = KINDS = ("number", "category", "ordinal", "true_false", "date")
DATE_ORDERS = ("dmy", "mdy")
EPOCH = datetime.datetime(1970, 1, 1)
_ROWS_AT_ONCE = 2**12


class Coding(NamedTuple):
    """What one column holds."""

    kind: str = NUMBER
    words: tuple[str, ...] = ()  # The values of a category, or the answers of an ordinal in their order.
    date_order: str | None = None  # How a date such as 01/02/2024 was read, if the data had any.
    is_vector: bool = False  # Only while a file is read: the column stands for all the coordinates of its vectors.

    @property
    def width(self) -> int:
        """The number of coordinates that the column gives."""
        return len(self.words) if self.kind == CATEGORY else 1


def numbers_among(codes: Sequence[str]) -> list[float]:
    """Return the values of those codes for a missing value that are numbers."""
    numbers = []
    for code in codes:
        with suppress(ValueError):
            numbers.append(float(code.replace(",", ".")))
    return numbers


class Encoding(NamedTuple):
    """The codings of all the columns that are used, and the codes that stand for a missing value."""

    codings: tuple[Coding, ...]
    missing_codes: tuple[str, ...] = ()

    def sources(self) -> list[int]:
        """Return the column from which each coordinate comes."""
        return [column for column, coding in enumerate(self.codings) for _ in range(coding.width)]

    def coordinate_names(self, names: Sequence[str]) -> list[str]:
        """Return a name for each coordinate, given those of the columns. A category's are like `plan=basic`."""
        found = []
        for name, coding in zip(names, self.codings):
            found += [f"{name}={word}" for word in coding.words] if coding.kind == CATEGORY else [name]
        return found

    def is_missing_code(self, rows: np.ndarray) -> np.ndarray:
        """Return a mask of the cells, in columns of numbers, that hold one of the missing codes."""
        numbers = numbers_among(self.missing_codes)
        holds_numbers = np.array([coding.kind == NUMBER for coding in self.codings])
        rows = as_float_array(rows)
        with np.errstate(over="ignore"):
            return np.isin(rows, np.array(numbers, rows.dtype)) & holds_numbers

    def expand(self, rows: np.ndarray) -> np.ndarray:
        """Return rows as coordinates: NaN for a missing code, and a 0 or a 1 for each value of a category."""
        sources = self.sources()
        require_memory(8.0 * len(rows) * len(sources), f"{len(rows):,} rows of {len(sources):,} coordinates")
        is_indicator = np.array([self.codings[column].kind == CATEGORY for column in sources])
        places = np.array([place for coding in self.codings for place in range(coding.width)])
        coordinates = np.empty((len(rows), len(sources)))
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            piece = as_float_array(rows[start : start + _ROWS_AT_ONCE])
            if self.missing_codes:
                piece = np.where(self.is_missing_code(piece), np.nan, piece)
            spread = piece.take(sources, axis=1)
            coordinates[start : start + len(piece)] = np.where(
                is_indicator & ~np.isnan(spread), spread == places, spread
            )
        return coordinates

    def in_own_terms(self, center: np.ndarray, names: Sequence[str]) -> dict[str, Any]:
        """Return a center by column: a category as the shares of its values, a date as text, and others as numbers."""
        values = iter(center.tolist())
        terms: dict[str, Any] = {}
        for name, coding in zip(names, self.codings):
            if coding.kind == CATEGORY:
                terms[name] = {word: round(next(values), 12) + 0.0 for word in coding.words}
            elif coding.kind == DATE:
                terms[name] = date_text(next(values))
            else:
                terms[name] = next(values)
        return terms

    def to_record(self) -> dict[str, Any]:
        """Return the keys of a model's file."""
        codings = [{key: value for key, value in coding._asdict().items() if value} for coding in self.codings]
        return {"codings": codings, "na": list(self.missing_codes)}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Encoding:
        """Return the encoding in a model's file. A damaged one raises `ValueError`."""
        if not isinstance(record["codings"], list) or not record["codings"]:
            raise ValueError("`codings` must be a list")
        return cls(tuple(map(_coding_from, record["codings"])), _texts_in(record, "na"))


def _texts_in(record: dict[str, Any], key: str) -> tuple[str, ...]:
    texts = record.get(key, [])
    if not isinstance(texts, list) or not all(isinstance(text, str) for text in texts) or len({*texts}) < len(texts):
        raise ValueError(f"`{key}` must be a list of texts that all differ")
    return tuple(texts)


def _coding_from(entry: Any) -> Coding:
    if not isinstance(entry, dict) or entry.get("kind") not in KINDS:
        raise ValueError(f"each of `codings` must have a `kind`, one of {', '.join(KINDS)}")
    if entry.get("date_order") not in (None, *DATE_ORDERS):
        raise ValueError(f"`date_order` must be {' or '.join(DATE_ORDERS)}")
    coding = Coding(entry["kind"], _texts_in(entry, "words"), entry.get("date_order"))
    if coding.kind in (CATEGORY, ORDINAL) and not coding.words:
        raise ValueError(f"the coding `{coding.kind}` needs `words`")
    return coding


def date_text(days: float, with_time: bool = False) -> str:
    """Return days since 1970 as a date such as 2024-03-05, or as the bare number if no calendar has that day."""
    try:
        moment = EPOCH + datetime.timedelta(seconds=round(days * 86_400))
    except (OverflowError, ValueError):
        return repr(days)
    return moment.isoformat(" ") if with_time else moment.date().isoformat()
