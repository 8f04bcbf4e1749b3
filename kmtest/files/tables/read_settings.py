"""Declares the settings that say how a data file is read. It does not import numpy, so `kmtest help` starts fast."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

from kmtest.data.declarations import YES_OR_NO, Declared, setting
from kmtest.data.missing_rules import MISSING
from kmtest.data.value_kinds import Choice, Number, Text, whole
from kmtest.errors import InputError

Column = str | int
Columns = Column | Sequence[Column]

AUTO = "auto"
_COUNT = Number(1, whole=True)
# The settings whose values name columns.
_NAMING_COLUMNS = ("columns", "exclude", "truth", "weights", "categories", "ordinal", "by", "describe")
ENCODING_SETTINGS = ("categories", "ordinal", "na", "auto")  # A model keeps what these decide, so `predict` lacks them.
FOR_CLUSTERING_FILES = ("by", "describe")  # Only `kmtest cluster` has these.
NOT_FOR_PREDICT = (*ENCODING_SETTINGS, *FOR_CLUSTERING_FILES)
FOR_TABLES = (*_NAMING_COLUMNS, "na", "sheet")  # the settings that make no sense for a bare matrix
_SEPARATORS = ("auto", "comma", "semicolon", "tab", "blank", "pipe")


@dataclass(frozen=True)
class ReadSettings(Declared):
    """How to read a data file. Where a setting is "auto", the file's content decides."""

    # These two have no flag or directive of their own. A script sets them with `dim` and `data_size`.
    dim: int | None = setting(None, _COUNT, "The columns to expect.", directive=False, flag=False)
    limit: int | None = setting(None, _COUNT, "The most points to read.", directive=False, flag=False)

    columns: Columns | None = setting(
        None,
        Text("LIST", "a list of columns"),
        "Columns to read, by name or number from 1, as in `x,y,4..6`.",
        unset="all columns of numbers",
    )
    exclude: Columns | None = setting(
        None, Text("LIST", "a list of columns"), "Columns to leave out, given as for `columns`."
    )
    truth: Column | None = setting(
        None,
        Text("COLUMN", "a column's name or number"),
        "The column of true classes. It is not a coordinate, but results are scored against it.",
    )
    weights: Column | None = setting(
        None, Text("COLUMN", "a column's name or number"), "The column that holds the points' weights."
    )
    categories: Columns | None = setting(
        None,
        Text("LIST|auto", "a list of columns, or auto"),
        "Columns whose values are categories. `auto` takes text and true/false columns with 2 to 20 values. "
        "Implies `standardize`.",
        joins=True,
    )
    ordinal: Any = setting(
        None,
        Text("COLUMN=A,B,C", "a column and its answers"),
        "A column of answers in words, with the answers in their order. May be repeated.",
        repeats=True,
    )
    na: Any = setting(
        None, Text("LIST", "a list of codes"), "Codes that stand for a missing value, as in `-1,999`.", joins=True
    )
    dates: str = setting(AUTO, Choice((AUTO, "dmy", "mdy")), "Whether the day or the month comes first in 01/02/2024.")
    auto: bool = setting(
        False,
        YES_OR_NO,
        "Leave out identifiers and constant columns, add `--categories auto --log auto --standardize`, and say which "
        "flags that came to.",
        directive=False,
    )
    separator: str = setting("auto", Choice(_SEPARATORS), "What stands between a file's columns.")
    decimal: str = setting("auto", Choice(("auto", "point", "comma")), "A file's decimal mark.")
    header: str = setting("auto", Choice(("auto", "yes", "no")), "Whether a file's first row holds names.")
    header_row: int | None = setting(
        None,
        whole(1),
        "The line that has the names, from 1. Lines above it are left out.",
        unset="the content decides",
    )
    quotes: str = setting("auto", Choice(("auto", "yes", "no")), 'Whether `"` quotes a cell, or is a plain character.')
    totals: str = setting(
        "auto", Choice(("auto", "keep", "drop")), "Whether rows that look like totals are points, or are left out."
    )
    encoding: str | None = setting("auto", Text("NAME", "an encoding"), "A file's text encoding, such as `cp1251`.")
    sheet: str | int | None = setting(
        None,
        Text("NAME|N", "a sheet's name or number"),
        "A workbook's sheet, by name or number from 1.",
        unset="the first that holds a table",
    )
    array: str | None = setting(
        None,
        Text("NAME", "an array's name"),
        "The array to read from a .npz, HDF5 or safetensors file that has several.",
    )
    by: Column | None = setting(
        None,
        Text("COLUMN", "a column's name or number"),
        "Cluster each group of rows that have the same value in this column on its own.",
        directive=False,
    )
    describe: Column | None = setting(
        None,
        Text("COLUMN", "a column's name or number"),
        "A column of texts. Each cluster is described by its distinctive words and its most central texts.",
        directive=False,
    )
    missing: str = setting(MISSING.default, MISSING.kind, MISSING.help)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.header_row and self.header == "no":
            raise InputError(f"header_row {self.header_row} names a header, but header is no; give only one of them")
        for name, choice in self.chosen_columns().items():
            if isinstance(choice, Iterator):  # an iterator can be read only once, and the choice is read several times
                object.__setattr__(self, name, tuple(choice))

    @property
    def allows_missing(self) -> bool:
        return self.missing != "error"

    @property
    def takes_any_categories(self) -> bool:
        """Whether every column of text with few values becomes a category."""
        if self.categories is None:
            return self.auto
        return isinstance(self.categories, str) and self.categories == AUTO

    @property
    def reads_words(self) -> bool:
        """Whether columns of words are asked for."""
        return self.auto or self.categories is not None or self.ordinal is not None

    def implied_options(self) -> dict[str, Any]:
        """Return the options of transforms that these settings imply, unless the user gives others."""
        if self.auto:
            return {"standardize": True, "log": AUTO}
        return {} if self.categories is None else {"standardize": True}

    def chosen_columns(self) -> dict[str, Any]:
        """Return those settings that name columns and are set, by their names."""
        return self._values_if_set(_NAMING_COLUMNS)

    def _values_if_set(self, names: Iterable[str]) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def choices_for_dump(self) -> dict[str, Any]:
        """Return the chosen columns and sheet as plain values for a dump. Call it after reading, which checks them."""
        return {name: _plain_value(value) for name, value in self._values_if_set((*FOR_TABLES, "array")).items()}

    def dialect(self) -> ReadSettings:
        """Return the settings for a second file that was saved in the same way but has other columns."""
        unset: dict[str, Any] = dict.fromkeys([*FOR_TABLES, "header_row", "array"])
        return replace(self, missing="error", auto=False, **unset)


def _plain_value(choice: Any) -> Any:
    """Return a choice of columns as plain integers, strings and lists, which JSON can hold."""
    if isinstance(choice, Mapping):
        return {str(key): _plain_value(value) for key, value in choice.items()}
    if isinstance(choice, Iterable) and not isinstance(choice, str):
        return [_plain_value(each) for each in choice]
    return int(choice) if isinstance(choice, Integral) else str(choice)


def option(name: str, value: str) -> str:
    """Return an option and its value as messages spell them, both for the command line and for a script."""
    return f"--{name.replace('_', '-')} {value} (in a script: `{name} {value}`)"
