"""Parses the plain lines of a large text file in compiled code.

It stops at the first line that is not plain, and the careful parser in `row_reader` reads that line.

The conversion from decimal to binary follows Lemire, "Number Parsing at a Gigabyte per Second": the product of up to
19 digits and a 128-bit power of five gives the correctly rounded double.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kmtest.data.limits import LARGEST_VALUE
from kmtest.files.tables.layout import EMPTY, Layout
from kmtest.files.tables.text.line_splitting import Splitter
from kmtest.files.tables.total_labels import ASCII_ENDINGS, ASCII_STEMS
from kmtest.runtime.kernels import inline, kernel
from kmtest.runtime.signatures import Bools1, Bytes1, Floats1, Longs1, ReadOnly
from kmtest.runtime.simd import leading_zeros

# The powers of ten that are handled here. Beyond them lie only tiny values, and values that are too large to use.
_LEAST_POWER, _MOST_POWER = -280, 160
_TAB, _LINE_END, _BLANK, _QUOTE, _HASH, _PERCENT, _PLUS, _MINUS, _SLASH, _ZERO, _D, _E = b'\t\n "#%+-/0de'
_A, _Z = b"az"
_U = np.uint64
# A cell that is not a number is given as its span: its position times this, plus its length. Python then looks it up.
SPAN_LENGTHS = 2**16
# Short words are stored as integers, one byte for each letter, so that one comparison tests a whole word.
_MISSING_MARKS = tuple(
    int.from_bytes(mark.encode(), "big") for mark in ("", "NA", "NaN", "nan", "N/A", "null", "NULL", "?", "-")
)
_STEMS = tuple(int.from_bytes(stem.encode(), "big") for stem in ASCII_STEMS)
_ENDINGS = tuple(int.from_bytes(ending.encode(), "big") for ending in ASCII_ENDINGS)
_SUM = int.from_bytes(b"sum", "big")
_FIRST_CYRILLIC = 0xD0  # the lowest first byte of a Cyrillic letter in UTF-8; accented Latin letters have lower ones


def _power_of_five(power: int) -> tuple[int, int]:
    """Return the leading 128 bits of 5^power, as a high and a low 64-bit word."""
    five = 5 ** abs(power)
    if power >= 0:
        bits = five << 128
    else:
        bits = (1 << (five.bit_length() + 127 if power >= -27 else 2 * five.bit_length() + 128)) // five + 1
    return divmod(bits >> (bits.bit_length() - 128), 2**64)


_FIVES = np.array([_power_of_five(power) for power in range(_LEAST_POWER, _MOST_POWER + 1)], dtype=np.uint64)
_TENS = np.array([float(10**power) for power in range(23)])  # the powers of ten that a double holds exactly
_TWOS = np.ldexp(1.0, np.arange(-1022, 1024))


@inline
def _high_word(a: np.uint64, b: np.uint64) -> np.uint64:
    """Return the upper 64 bits of the 128-bit product of a and b."""
    half, mask = _U(32), _U(0xFFFFFFFF)
    cross = (a >> half) * (b & mask) + (((a & mask) * (b & mask)) >> half)
    other = (a & mask) * (b >> half) + (cross & mask)
    return (a >> half) * (b >> half) + (cross >> half) + (other >> half)


@inline
def _nearest_double(digits: np.uint64, power: int) -> float:
    """Return digits x 10^power, correctly rounded to a double."""
    zeros = leading_zeros(digits)
    digits <<= zeros
    five = _FIVES[power - _LEAST_POWER, 0]
    high, low = _high_word(digits, five), digits * five
    if high & _U(0x1FF) == _U(0x1FF):  # a carry from the power's low word could change the rounding
        carry = _high_word(digits, _FIVES[power - _LEAST_POWER, 1])
        low += carry
        high += _U(carry > low)
    shift = (high >> _U(63)) + _U(9)
    mantissa = high >> shift
    if low <= _U(1) and -4 <= power <= 23 and mantissa & _U(3) == _U(1) and mantissa << shift == high:
        mantissa -= _U(1)  # the value is exactly halfway between two doubles, so it is rounded to the even one
    exponent = ((217706 * power) >> 16) + np.int64(shift) - np.int64(zeros) + 2  # 217706 / 2^16 is log2(10)
    return np.int64((mantissa + _U(1)) >> _U(1)) * _TWOS[exponent + 1022]


@inline
def _byte(text: np.ndarray, at: int) -> int:
    return text[_U(at)]  # with an unsigned index, numba does not test for a negative one


@inline
def _parse_number(text: np.ndarray, at: int, decimal: int) -> tuple[float, int]:
    """Return the number that begins at `at`, or NaN if it cannot be read here, and the position after it."""
    negative = _byte(text, at) == _MINUS
    at += negative | (_byte(text, at) == _PLUS)
    digits = _U(0)  # the first 19 significant digits, as an integer
    power = 0  # the number is digits x 10^power
    seen = 0  # how many digits have been read
    point = 0  # becomes 1 after the decimal mark
    cut = False  # whether a digit other than 0 did not fit into `digits`
    while True:
        digit = _U(_byte(text, at) - _ZERO)
        if digit <= _U(9):
            seen += 1
            if digits < _U(10**18):
                digits = digits * _U(10) + digit
                power -= point
            else:
                power += 1 - point
                cut |= digit != _U(0)
        elif _byte(text, at) == decimal and not point:
            point = 1
        else:
            break
        at += 1
    if _D <= _byte(text, at) | 32 <= _E:  # setting the bit 32 turns a letter into lower case
        sign = -1 if _byte(text, at + 1) == _MINUS else 1
        at += 1 + ((sign < 0) | (_byte(text, at + 1) == _PLUS))
        start = at
        exponent = 0
        while _U(_byte(text, at) - _ZERO) <= _U(9) and exponent < 10_000:
            exponent = 10 * exponent + _byte(text, at) - _ZERO
            at += 1
        seen *= at > start  # an exponent without digits makes the number invalid
        power += sign * exponent
    if not seen or not _LEAST_POWER <= power <= _MOST_POWER:
        return np.nan, at
    if digits == _U(0):
        value = 0.0
    elif digits <= _U(2**53) and -22 <= power <= 22:  # both factors are exact, so there is one rounding
        value = np.int64(digits) * _TENS[power] if power >= 0 else np.int64(digits) / _TENS[-power]
    else:
        value = _nearest_double(digits, power)
        if cut and value != _nearest_double(digits + _U(1), power):
            value = np.nan  # the digits that were cut off decide the rounding, so the careful parser must read it
    return -value if negative else value, at


@inline
def _skip_blanks(text: np.ndarray, at: int, separator: int) -> int:
    """Return the position after any blanks, and after any tabs unless the tab is the separator."""
    while _byte(text, at) == _BLANK or (_byte(text, at) == _TAB and separator != _TAB):
        at += 1
    return at


@inline
def _skip_text(text: np.ndarray, at: int, separator: int, quoted: bool) -> int:
    """Return the position of a text cell's closing quote or separator, or of a byte that needs the careful parser."""
    while True:
        byte = _byte(text, at)
        if quoted:
            if byte == _QUOTE and _byte(text, at + 1) == _QUOTE:
                at += 1
            elif byte == _QUOTE or byte == _LINE_END or byte == _HASH:  # noqa: SIM109
                return at
        elif byte == separator or byte < _BLANK or byte == _QUOTE or byte == _HASH:  # noqa: SIM109
            return at
        at += 1


@inline
def _has_quote(text: np.ndarray, begin: int, end: int) -> bool:
    while begin < end and _byte(text, begin) != _QUOTE:
        begin += 1
    return begin < end


@inline
def _has_stem(text: np.ndarray, begin: int, end: int) -> bool:
    """Return whether a cell may hold a word for a total. The byte after the cell is read too, to see a word's end."""
    window = 0
    is_found = False
    for at in range(begin, end + 1):
        byte = _byte(text, at)
        is_letter = (byte | 32 >= _A) & (byte | 32 <= _Z)
        is_found |= (byte >= _FIRST_CYRILLIC) | ((window & 0xFFFFFF == _SUM) & (not is_letter))
        for ending in _ENDINGS:
            is_found |= (window == ending) & (not is_letter)
        window = (window << 8 | byte | 32) & 0xFFFFFFFF  # the last four bytes, in lower case
        for stem in _STEMS:
            is_found |= window == stem
    return is_found


@inline
def _skip_missing_mark(text: np.ndarray, at: int, separator: int) -> int:
    """Return the position after one of the most common marks for a missing value, or -1 if none begins here."""
    word = length = 0
    while length < 5 and _byte(text, at + length) > _QUOTE and _byte(text, at + length) != separator:
        word = word << 8 | _byte(text, at + length)
        length += 1
    for mark in _MISSING_MARKS:
        if word == mark:
            return at + length
    return -1


class _Plan(NamedTuple):
    """What the kernel needs to know about the table. Most fields come from its `Layout`."""

    separator: int
    decimal: int
    targets: Longs1  # empty for a stream of numbers
    gives_span: Bools1  # for each column, whether its cells are given as spans
    size: int
    any_width: bool  # whether a line of a stream may have any count of numbers
    weighted: bool
    allows_missing: bool
    has_quotes: bool


@kernel
def _scan(text: ReadOnly[Bytes1], start: int, plan: _Plan, values: Floats1, count: int) -> tuple[int, int, bool]:
    """Do the work of `scan_lines`. `text` must end with a line end, and `values` must have room for all its numbers.

    If the plan has no `targets`, every cell is a number.
    """
    separator, decimal, targets, gives_span, size, any_width, weighted, allows_missing, has_quotes = plan
    has_stem = False
    while start < len(text):
        at = _skip_blanks(text, start, separator)
        first = _byte(text, at)
        if first == _PERCENT or first == _SLASH:  # noqa: SIM109  # the line may be a comment
            break
        column = 0
        numbers = 0  # how many of the used cells of the line have a value
        good = True  # whether the line is plain so far
        while first != _LINE_END:
            if len(targets) and column == len(targets):
                good = False
                break
            target = targets[column] if len(targets) else column
            quoted = has_quotes and _byte(text, at) == _QUOTE
            at += quoted
            if len(targets) and gives_span[column]:
                begin = at
                at = _skip_text(text, at, separator, quoted)
                has_stem = has_stem or _has_stem(text, begin, at)
                good = at - begin < SPAN_LENGTHS and not (quoted and _has_quote(text, begin, at))
                numbers += at > begin
                values[count + target] = begin * SPAN_LENGTHS + (at - begin)
            elif target >= 0:
                begin = at
                value, at = _parse_number(text, at, decimal if quoted or decimal != separator else -1)
                good = abs(value) <= LARGEST_VALUE
                numbers += good
                if allows_missing and not good:
                    value, at = np.nan, _skip_missing_mark(text, begin, separator)
                    good = at >= 0
                if good:
                    values[count + target] = value
            elif target != EMPTY:
                begin = at
                at = _skip_text(text, at, separator, quoted)
                has_stem = has_stem or _has_stem(text, begin, at)
            if not good or (quoted and _byte(text, at) != _QUOTE):
                good = False
                break
            column += 1
            end = at + quoted
            at = _skip_blanks(text, end, separator)
            if _byte(text, at) == _LINE_END:
                break
            good = at > end if separator == _BLANK else _byte(text, at) == separator
            if not good:
                break
            at = _skip_blanks(text, at + (separator != _BLANK), separator)
        if column or not good:
            if not good or not numbers or not (any_width or column == (len(targets) or size)):
                break
            if weighted and values[count + size - 1] < 0:
                break
            count += size if len(targets) else column
        start = at + 1
    return start, count, has_stem


def scan_lines(
    block: bytes, start: int, splitter: Splitter, layout: Layout, any_width: bool, values: np.ndarray, count: int
) -> tuple[int, int, bool]:
    """Parse the plain lines of `block` from the position `start` on, and store their numbers in `values[count:]`.

    Return the position where it stopped, the new count, and whether any of those lines may be labelled as a total.
    """
    targets = np.array(layout.targets, np.int64)
    marks = ord(splitter.mark), ord(layout.numbers.mark)
    allows_missing = layout.allows_missing and not layout.is_stream
    gives_span = np.zeros(len(targets), bool)
    gives_span[list(layout.readers)] = True
    plan = _Plan(
        *marks, targets, gives_span, layout.size, any_width, layout.weighted, allows_missing, splitter.quotes != "no"
    )
    return _scan(np.frombuffer(block, np.uint8), start, plan, values, count)
