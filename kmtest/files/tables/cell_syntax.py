"""Decides what the text of a cell holds: a number, a missing value, or something else."""

from __future__ import annotations

import re
from enum import Enum
from numbers import Number
from typing import Any

# Fortran may write D in place of E, and leaves the letter out before an exponent of three digits.
_EXPONENT = r"(?:[eEdD][+-]?[0-9]+)?"
_FORTRAN_WIDE_EXPONENT = re.compile(r"([+-]?[0-9]?\.[0-9]{4,})([+-][0-9]{3})")
SPACES = " \xa0\u202f\u2009"
_GROUP_MARKS = SPACES + "'’"  # these may group thousands, as may the point or the comma
_TO_PYTHON = {"d": "e", "D": "e", "−": "-", "–": "-"} | dict.fromkeys(_GROUP_MARKS, "")  # for float()
SPREADSHEET_ERROR = r"#(?:N/A|NV|NULL!|DIV/0!|VALUE!|REF!|NAME\?|NUM!|WERT!|ZAHL!)"
# What programs write for a value that is missing or not finite. The last alternative is the empty cell.
_MISSING = re.compile(
    rf"(?i:[+-]?(?:nan(?:\(\w*\))?|inf|infinity|∞|1\.#[a-z]+0*)|n/a|<na>|n\.a\.|null|none|missing)|NA|na|\\N|[?.–—-]|--|\*+|#+"
    rf"|{SPREADSHEET_ERROR}|"
)
_CURRENCY = r"(?:[$€£¥₹₩₽]|R\$|US\$|USD|EUR|GBP|CHF)"
# What people write for a missing value. `kind_of` counts these as missing only if missing values are allowed.
_FURTHER_MISSING_MARKS = re.compile(
    r"(?i:unknown|unk\.?|undefined|undef|nil|void|blank|empty|tb[acd]|n\.?[ad]\.?|n/d|k\.a\.|nat|no data"
    r"|not (?:available|applicable|known|reported|recorded)|#[\w/]+[!?])"
    r"|[-–—?._:…]+|\((?i:na|x|blank|null|missing)\)"
)
# Turns the full-width digits and signs of East Asian text into ordinary ones.
_HALF_WIDTH = {wide: wide - 0xFEE0 for wide in map(ord, "０１２３４５６７８９．，－＋％＄（）")} | {ord("￥"): "¥"}
_SIGN = "[+−–-]"
_UNIT = rf"(?:{_CURRENCY}|[A-Z]{{1,2}}\$|₺|₪|₫|₴|zł|Kč|kr\.?|SEK|NOK|DKK|PLN|JPY|CAD|AUD|CNY|INR)"
_SIGNS_OF_CODES = {"USD": "$", "US$": "$", "EUR": "€", "GBP": "£", "JPY": "¥", "INR": "₹", "PLN": "zł", "kr.": "kr"}
# A number that may have a currency, a percent sign, or the brackets that accountants write for a minus sign.
_ORNAMENTED = re.compile(
    rf"(?P<open>\()?(?P<sign>{_SIGN})?(?:{_UNIT}\s*)?(?P<inner>\(|{_SIGN})?"
    rf"(?P<digits>[.,]?[0-9](?:[0-9.,{_GROUP_MARKS}]*[0-9])?)"
    rf"(?P<close>\))?\s?(?:{_UNIT}|%)?(?P<last>\))?"
)
_ZERO_MONEY = re.compile(rf"{_CURRENCY}\s*[-–]|[-–]\s+{_CURRENCY}")  # zero in a spreadsheet's accounting format
_DIGITS = rf"[.,]?\d[\d.,{_GROUP_MARKS}]*(?:[eE][+-]?\d+)?"
_OPENING, _CLOSING = r"""(?:['<>~≤≥]|="|[\[{]+)""", r"""[)\]}"';-]"""
# A number with marks that keep it from being read, such as <5 or [1.
_DECORATED = re.compile(rf"{_OPENING}?[(+−-]?(?:{_CURRENCY}\s?)?[(+−-]?{_DIGITS}(?:{_CURRENCY}|[%‰])?{_CLOSING}*")
_DOTTED_TEXT = re.compile(r"\d+(?:\.\d+){2,}\.?")  # a date, a version or an address


class Quoted(str):
    """A cell that was written in quotes."""


class Exact(str):
    """A cell that its file declares as a number. Its decimal mark is a point, whichever mark the text cells use."""


class Moment(str):
    """A cell that its file declares as a date or a time. `value` is the original object."""

    value: Any


def cell_of(value: Any) -> str:
    """Return a value that a library has read, such as a float or a date, as a cell. None and NaN give an empty cell."""
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, Number):
        return Exact(str(value).removesuffix(".0")) if value == value else ""
    if hasattr(value, "isoformat"):
        moment = Moment(str(value))
        moment.value = value
        return moment
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def without_ornaments(cell: str) -> str:
    """Return a number without its currency, percent sign, accountants' brackets or full-width digits.

    For example, "($1.50)" becomes "-1.50". A cell that is not such a number is returned with its marks.
    """
    if not cell.isascii():
        cell = cell.translate(_HALF_WIDTH)
    parts = _ORNAMENTED.fullmatch(cell)
    if not parts:
        return "0" if _ZERO_MONEY.fullmatch(cell) else cell
    marks = "".join(parts[name] or "" for name in ("open", "sign", "inner", "close", "last"))
    sign = {"": "", "+": "", "()": "-", "-": "-", "−": "-", "–": "-"}.get(marks)
    return cell if sign is None else sign + parts["digits"]


def currency_of(cell: str) -> str | None:
    """Return the currency of an amount. A code such as EUR is given as its sign."""
    found = re.search(_UNIT, cell)
    return _SIGNS_OF_CODES.get(found[0], found[0]) if found else None


class Kind(Enum):
    """What a cell holds."""

    NUMBER = "a number, with a decimal point or a decimal comma"
    MISSING = "nothing, or a word for a value that is missing or not finite"
    DECORATED = "a number with misplaced marks, or a limit such as <5"
    TEXT = "anything else"


class NumberFormat:
    """Reads numbers that have the decimal mark `mark`. The `other` mark, a space or an apostrophe may group thousands.

    `matches(cell)` tests whether a cell is such a number, without a currency or any other sign around it.
    """

    def __init__(self, mark: str, other: str) -> None:
        self.mark = mark
        groups = rf"[1-9][0-9]{{0,2}}([{other}{_GROUP_MARKS}])[0-9]{{3}}(?:\1[0-9]{{3}})*"
        lakhs = r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}" if other == "," else ""  # India's grouping, as in 12,34,567
        whole = rf"(?:[0-9]+|{groups}{lakhs})"
        self.matches = re.compile(rf"[+−–-]?(?:{whole}(?:[{mark}][0-9]*)?|[{mark}][0-9]+){_EXPONENT}").fullmatch
        self._to_python = str.maketrans(_TO_PYTHON | {other: "", mark: "."})

    def value(self, cell: str) -> float | None:
        """Return the cell's value, or None if it is not a number in this format."""
        if self.matches(cell):
            return float(cell if isinstance(cell, Exact) else cell.translate(self._to_python))
        if isinstance(cell, Exact):
            return float(cell)
        plain = without_ornaments(cell)
        if plain != cell:
            return self.value(plain)
        wide = self.mark == "." and _FORTRAN_WIDE_EXPONENT.fullmatch(cell)
        return float(f"{wide[1]}e{wide[2]}") if wide else None


POINT, COMMA = NumberFormat(".", ","), NumberFormat(",", ".")


def is_number(cell: str) -> bool:
    """Return whether a cell is a number with either decimal mark. `1,` is not: it is a number and a separator."""
    return POINT.value(cell) is not None or (COMMA.value(cell) is not None and cell[-1] != ",")


def is_missing_mark(cell: str) -> bool:
    """Return whether a cell says that its value is missing. An infinity does not: it is a value, though unusable."""
    return bool(_MISSING.fullmatch(cell) or _FURTHER_MISSING_MARKS.fullmatch(cell)) and not re.search("(?i)inf|∞", cell)


def kind_of(cell: str, allows_missing: bool = False) -> Kind:
    """Return what a cell holds.

    Words such as `Unknown` count as missing only if missing values are allowed. Otherwise they are text, so that a
    column of them is left out and causes no error.
    """
    if is_number(cell):
        return Kind.NUMBER
    if _MISSING.fullmatch(cell) or (allows_missing and _FURTHER_MISSING_MARKS.fullmatch(cell)):
        return Kind.MISSING
    return Kind.DECORATED if _DECORATED.fullmatch(cell) and not _DOTTED_TEXT.fullmatch(cell) else Kind.TEXT
