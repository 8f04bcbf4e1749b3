"""The settings that say how a data file is read. Free of numpy, so that `kmtest help` is quick."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

from kmtest.data.declarations import Declared, setting
from kmtest.data.missing_rules import MISSING
from kmtest.data.value_kinds import Choice, Number, Text, whole
from kmtest.errors import InputError

Column = str | int
Columns = Column | Sequence[Column]

_COUNT = Number(1, whole=True)
_NAMING_COLUMNS = ("columns", "exclude", "truth", "weights")
FOR_TABLES = (*_NAMING_COLUMNS, "sheet")
_SEPARATORS = ("auto", "comma", "semicolon", "tab", "blank", "pipe")


@dataclass(frozen=True)
class ReadSettings(Declared):
    # A script has `dim` and `data_size` for these two.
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
        "The column of true classes: no coordinate, but results are scored against it.",
    )
    weights: Column | None = setting(
        None, Text("COLUMN", "a column's name or number"), "The column that holds the points' weights."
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
    missing: str = setting(MISSING.default, MISSING.kind, MISSING.help)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.header_row and self.header == "no":
            raise InputError(f"header_row {self.header_row} names a header, but header is no; give only one of them")
        for name, choice in self.chosen_columns().items():
            if isinstance(choice, Iterator):  # it is read more than once
                object.__setattr__(self, name, tuple(choice))

    @property
    def allows_missing(self) -> bool:
        return self.missing != "error"

    def chosen_columns(self) -> dict[str, Any]:
        """The options that name columns, where they are set."""
        return {name: value for name in _NAMING_COLUMNS if (value := getattr(self, name)) is not None}

    def described(self) -> dict[str, Any]:
        """What was chosen of a file, fit for a dump. Call it after the reading, which checks the choices."""
        return {name: _plain(value) for name in FOR_TABLES if (value := getattr(self, name)) is not None}

    def dialect(self) -> ReadSettings:
        """Without the choice of columns, for a second file that was saved in the same way."""
        unset: dict[str, Any] = dict.fromkeys([*FOR_TABLES, "header_row"])
        return replace(self, missing="error", **unset)


def _plain(choice: Any) -> Any:
    if isinstance(choice, Iterable) and not isinstance(choice, str):
        return [_plain(each) for each in choice]
    return int(choice) if isinstance(choice, Integral) else str(choice)


def option(name: str, value: str) -> str:
    """An option as messages spell it, for the command line and for a script."""
    return f"--{name.replace('_', '-')} {value} (in a script: `{name} {value}`)"
