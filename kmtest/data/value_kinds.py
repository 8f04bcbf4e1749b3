"""The kinds of value that a setting can take. Scripts, flags and the Python API all check against these."""

from __future__ import annotations

import math
import numbers
from collections.abc import Collection
from typing import Any, NamedTuple

from kmtest.errors import InputError, one_of, printable

LARGEST_INT = 2**31 - 1


class Number(NamedTuple):
    low: float = -math.inf
    high: float = math.inf
    whole: bool = False
    above_low: bool = False  # `low` itself is not allowed
    below_high: bool = False

    @property
    def placeholder(self) -> str:
        return "N" if self.whole else "X"

    def __str__(self) -> str:
        low, high = (f"{end:,}" if self.whole else f"{end:g}" for end in (self.low, self.high))
        limits = [f"{'above' if self.above_low else 'at least'} {low}"] * (self.low > -math.inf)
        limits += [f"{'below' if self.below_high else 'at most'} {high}"] * (self.high < math.inf)
        return ", ".join(["a whole number" if self.whole else "a number", *filter(None, [" and ".join(limits)])])

    def check(self, name: str, value: Any) -> Any:
        if isinstance(value, numbers.Real) and not isinstance(value, bool) and abs(number := _plain(value)) < 1e308:
            at_open_end = (self.above_low and number == self.low) or (self.below_high and number == self.high)
            if self.low <= number <= self.high and not at_open_end and (not self.whole or number == int(number)):
                return int(number) if self.whole else float(number)
        raise self.refusal(name, value)

    def refusal(self, name: str, value: Any) -> InputError:
        return InputError(f"{name} must be {self}; got '{printable(str(value))}'")


def _plain(value: Any) -> float:
    return int(value) if isinstance(value, numbers.Integral) else float(value)


def whole(low: int, high: int = LARGEST_INT) -> Number:
    return Number(low, high, whole=True)


class Choice(NamedTuple):
    names: Collection[str]  # a registry may grow
    placeholder: str = "NAME"

    def __str__(self) -> str:
        return "one of " + ", ".join(self.names)

    def check(self, name: str, value: Any) -> str:
        return one_of(name, value, self.names)


class Text(NamedTuple):
    placeholder: str
    meaning: str

    def __str__(self) -> str:
        return self.meaning

    def check(self, name: str, value: Any) -> str:
        return str(value)


ValueKind = Number | Choice | Text
