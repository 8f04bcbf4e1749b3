"""The kinds of value that a setting can take. Scripts, flags and the Python API all check their values with these.

Each kind has a `placeholder` for usage lines, a `str` that says what is allowed, and a method `check`.
"""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

from kmtest.errors import InputError, one_of, printable

LARGEST_INT = 2**31 - 1


class Number(NamedTuple):
    """A number from `low` to `high`."""

    low: float = -math.inf
    high: float = math.inf
    whole: bool = False  # Only whole numbers are allowed.
    above_low: bool = False  # `low` itself is not allowed.
    below_high: bool = False  # `high` itself is not allowed.

    @property
    def placeholder(self) -> str:
        return "N" if self.whole else "X"

    def __str__(self) -> str:
        low, high = (f"{end:,}" if self.whole else f"{end:g}" for end in (self.low, self.high))
        limits = []
        if self.low > -math.inf:
            limits.append(f"above {low}" if self.above_low else f"at least {low}")
        if self.high < math.inf:
            limits.append(f"below {high}" if self.below_high else f"at most {high}")
        noun = "a whole number" if self.whole else "a number"
        return f"{noun}, {' and '.join(limits)}" if limits else noun

    def check(self, name: str, value: Any) -> Any:
        """Return `value` as an int or a float if it is allowed. Otherwise raise an error for the setting `name`."""
        if isinstance(value, numbers.Real) and not isinstance(value, bool):
            number = _as_python_number(value)
            if self._allows(number):
                return int(number) if self.whole else float(number)
        raise self.refusal(name, value)

    def _allows(self, number: float) -> bool:
        if not abs(number) < 1e308:  # This rejects NaN, infinity, and integers too large for a float.
            return False
        if (self.above_low and number == self.low) or (self.below_high and number == self.high):
            return False
        return self.low <= number <= self.high and (not self.whole or number == int(number))

    def refusal(self, name: str, value: Any) -> InputError:
        """Return the error that says what the setting `name` allows, for the caller to raise."""
        return InputError(f"{name} must be {self}; got '{printable(str(value))}'")


def _as_python_number(value: Any) -> float:
    return int(value) if isinstance(value, numbers.Integral) else float(value)


def whole(low: int, high: int = LARGEST_INT) -> Number:
    """Return the kind for whole numbers from `low` to `high`, both included."""
    return Number(low, high, whole=True)


class Choice(NamedTuple):
    """One of a set of names."""

    names: Collection[str]  # This may be a registry, so that names which are added later are allowed too.
    placeholder: str = "NAME"

    def __str__(self) -> str:
        return "one of " + ", ".join(self.names)

    def check(self, name: str, value: Any) -> str:
        return one_of(name, value, self.names)


class Text(NamedTuple):
    """Any text, such as a file name. `meaning` says in a few words what it stands for."""

    placeholder: str
    meaning: str

    def __str__(self) -> str:
        return self.meaning

    def check(self, name: str, value: Any) -> Any:
        """Return the value as text. What Python may give in place of a list in a text becomes a list."""
        if isinstance(value, Iterable) and not isinstance(value, (str, bytes)):
            return list(value)
        return value if isinstance(value, numbers.Integral) else str(value)


class Amounts(NamedTuple):
    """One number that is not negative, or a list of them. In text, commas separate them."""

    placeholder: str = "N[,N...]"

    def __str__(self) -> str:
        return "a finite number that is not negative, or several with commas between them"

    def check(self, name: str, value: Any) -> Any:
        """Return a float, or a list of floats. A script takes the setting back with `-`, which is returned as it is."""
        if isinstance(value, str):
            if value == "-":
                return value
            if re.search(r",\s*0\d", value):
                raise InputError(f"{name} takes no thousands separator; got '{printable(value)}'")
        items: list[Any]
        try:
            if isinstance(value, str):
                items = [float(word) for word in value.split(",")]
            else:
                items = [value] if isinstance(value, numbers.Real) else list(value)
            amounts = [Number(0).check(name, item) for item in items]
        except (TypeError, ValueError):
            amounts = []
        if not amounts:
            raise InputError(f"{name} must be {self}; got '{printable(str(value))}'")
        return amounts[0] if len(amounts) == 1 else amounts


ValueKind = Number | Choice | Text | Amounts
