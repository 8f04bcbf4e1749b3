"""Decides which cells `--table` may write as numbers, in a format that has types, without changing any value."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from decimal import Decimal

from kmtest.files.tables.cell_syntax import POINT, Exact
from kmtest.files.tables.layout import Layout

_PLAIN_NUMBER = re.compile(r"-?(?:(?:0|[1-9][0-9]*)(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+][0-9]+|(?<=\.[0-9])[eE][0-9]+)?")
_PLAIN_CELLS = re.compile(r"(?:;|-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?;)*")  # empty cells and simple numbers, each with a ;
_SURE_DIGITS = 15  # a float64 always keeps this many decimal digits
_LONGEST_NUMBER = 400  # in characters
_LARGEST_NUMBER = 1e308  # the largest that Excel can hold


def _number_for(text: str, is_coordinate: bool) -> float | None:
    """Return the float that can replace a cell, or None if something would be lost, as with 007, 5% or 20 digits.

    The cell's decimal mark must be a point.
    """
    if len(text) > _LONGEST_NUMBER or not _PLAIN_NUMBER.fullmatch(text):
        return None
    value = float(text)
    digits = text.lstrip("-")
    if digits.isdecimal():
        return value if len(digits) <= _SURE_DIGITS else None
    if text == repr(value) or (len(digits) <= _SURE_DIGITS and "e" not in text.lower()):
        return value
    mantissa = text.lower().partition("e")[0]
    if not abs(value) < _LARGEST_NUMBER or not value:
        return None if float(mantissa) else value
    written = Decimal(text)
    if written == Decimal(repr(value)):
        return value
    # Programs print floats with needless digits, such as 0.10000000000000001. If the cell is a coordinate, it has
    # already been read as that float, so nothing is lost.
    is_the_float_rounded = written == Decimal(f"{value:.{len(written.as_tuple().digits) - 1}e}")
    return value if is_coordinate and is_the_float_rounded else None


def _are_short_and_plain(cells: Sequence[str]) -> bool:
    """Return whether every cell is empty or a number such as -12.5. One match over all cells is much the fastest."""
    if max(map(len, cells), default=0) > _SURE_DIGITS:
        return False
    text = ";".join(cells) + ";"
    return text.count(";") == len(cells) and bool(_PLAIN_CELLS.fullmatch(text))


class WrittenNumbers:
    """Converts the cells of columns to numbers where that is safe.

    `columns_to_check` collects the unused columns in which two different cells might become the same number. The
    writer tests each of them with `would_merge` at the end.
    """

    def __init__(self) -> None:
        self.columns_to_check: set[int] = set()

    def numbers_in(self, cells: Sequence[str], column: int, layout: Layout) -> list[float | None]:
        """Return a number for each cell that can be written as one, and None for every other cell."""
        is_used = layout.holds_numbers(column)
        has_text = column in layout.declares_text
        if is_used and not has_text and layout.numbers is POINT and _are_short_and_plain(cells):
            return [float(cell) if cell else None for cell in cells]
        numbers: list[float | None] = []
        for cell in cells:
            if isinstance(cell, Exact):
                numbers.append(_number_for(cell, is_used))
            elif has_text:
                numbers.append(None)
            else:
                text = cell.strip() if layout.numbers is POINT else cell.strip().replace(".", "?").replace(",", ".")
                number = _number_for(text, is_used)
                numbers.append(number)
                if not is_used and number is not None and text != repr(number + 0.0).removesuffix(".0"):
                    self.columns_to_check.add(column)
        return numbers


def would_merge(cells_and_numbers: Iterable[tuple[str, float | None]]) -> bool:
    """Return whether two different cells of a column have the same number, as the versions 1.1 and 1.10 do."""
    spellings: dict[float, str] = {}
    for cell, number in cells_and_numbers:
        if number is not None and spellings.setdefault(number, cell.strip()) != cell.strip():
            return True
    return False
