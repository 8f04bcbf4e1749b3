"""Reproduces kmltest's random numbers.

kmltest takes its numbers from the generator of the C library, so they depend on the platform. The generators of Linux,
Solaris and Windows are all here. Their output passes through a shuffle table of 97 entries, as it does in kmltest.
"""

from __future__ import annotations

import math

import numpy as np

from kmtest.data.generators.recipe import GENERATORS
from kmtest.errors import one_of
from kmtest.runtime.kernels import inline, kernel, subroutine
from kmtest.runtime.registry import import_untimed
from kmtest.runtime.signatures import Floats1

_LINUX, _SOLARIS, _WINDOWS = range(3)
_WORD_MASK = 0xFFFFFFFF
# The whole state is one float64 array, which can hold 32-bit words exactly. It begins with the 31 words of the C
# generator. The constants below are the positions of everything else.
_TABLE = 31  # the first of the 97 entries of the shuffle table
_FRONT, _REAR = 128, 129  # the positions of the two words that the generator adds next
_LAST = 130  # the last number that was taken from the table; it chooses the next entry
_KIND = 131  # _LINUX, _SOLARIS or _WINDOWS
_STARTED = 132  # 1 once the generator has been seeded
_WAITING_SEED = 133  # the seed that the next start will use
_HAS_SPARE, _SPARE = 134, 135  # `gauss` makes two numbers at a time, and keeps one for its next call
_STATE_SIZE = 136


@inline
def _next_raw_number(state: np.ndarray) -> int:
    """Return the next number of the C library's generator: 15 bits on Windows, and 31 bits elsewhere."""
    if state[_KIND] == _WINDOWS:
        word = (214013 * int(state[0]) + 2531011) & _WORD_MASK
        state[0] = word
        return (word >> 16) & 0x7FFF
    front, rear = int(state[_FRONT]), int(state[_REAR])
    word = int(state[front] + state[rear]) & _WORD_MASK
    state[front] = word
    state[_FRONT] = front + 1 if front < 30 else 0
    state[_REAR] = rear + 1 if rear < 30 else 0
    return word >> 1


@subroutine
def _start_generator(state: np.ndarray) -> None:
    """Seed the generator with the waiting seed, and fill the shuffle table."""
    kind = state[_KIND]
    word = -int(state[_WAITING_SEED]) & _WORD_MASK
    if kind == _LINUX and word == 0:
        word = 1
    for i in range(31):
        state[i] = word
        if kind == _LINUX:
            word = 16807 * (word - (word >> 31 << 32)) % 2147483647
        else:
            word = (1103515245 * word + 12345) & _WORD_MASK
    state[_FRONT], state[_REAR] = 3, 0
    # The numbers at negative i are discarded: 97 for the shuffle, and 310 more that seeding discards except on Windows.
    # The next 97 fill the table, and the last one goes to _LAST.
    for i in range(-97 if kind == _WINDOWS else -97 - 310, 98):
        state[_TABLE + max(i, 0) if i < 97 else _LAST] = _next_raw_number(state)
    state[_STARTED] = 1
    state[_WAITING_SEED] = 0


@kernel
def unit(state: Floats1) -> float:
    """Draw a uniform number from [0, 1]. Only the `windows` generator can give exactly 1."""
    if state[_WAITING_SEED] > 0 or state[_STARTED] == 0:
        _start_generator(state)
    modulus = 32767.0 if state[_KIND] == _WINDOWS else 2147483648.0
    slot = _TABLE + min(int(97 * (state[_LAST] / modulus)), 96)
    state[_LAST] = state[slot]
    state[slot] = _next_raw_number(state)
    return state[_LAST] / modulus


@inline
def symmetric(state: np.ndarray) -> float:
    """Draw a uniform number from [-1, 1]."""
    return unit(state) * 2.0 + -1.0


@inline
def gauss(state: np.ndarray) -> float:
    """Draw a standard normal number by the polar method."""
    if state[_HAS_SPARE]:
        state[_HAS_SPARE] = 0
        return state[_SPARE]
    while True:
        a, b = symmetric(state), symmetric(state)
        q = a * a + b * b
        if 0 < q < 1:
            break
    factor = math.sqrt(-2 * math.log(q) / q)
    state[_HAS_SPARE], state[_SPARE] = 1, a * factor
    return b * factor


@inline
def laplace(state: np.ndarray) -> float:
    """Draw a number from the Laplace distribution with mean 0 and variance 1."""
    draw = unit(state)
    # A draw of 0, which is common with `windows`, would give an infinite coordinate. Half of that generator's
    # smallest step is used in its place.
    value = -math.log(draw if draw > 0 else 2.0**-16) / 1.4142136
    return -value if unit(state) < 0.5 else value


class Stream:
    """A stream of kmltest's random numbers. Generating data and searching draw from the same stream."""

    def __init__(self, generator: str = "linux", seed: int = 0) -> None:
        self.state = np.zeros(_STATE_SIZE)
        self.use(generator)
        self.seed(seed)

    def use(self, generator: str) -> None:
        """Switch to another platform's generator. It is seeded at its first draw, with the seed that is waiting."""
        kind = GENERATORS.index(one_of("generator", generator, GENERATORS))
        if kind != self.state[_KIND]:
            self.state[[_KIND, _STARTED, _HAS_SPARE]] = kind, 0, 0

    def seed(self, seed: int) -> None:
        """Set the seed. A positive one restarts the stream at its next draw; others count only before any draw."""
        self.state[_WAITING_SEED] = seed

    @property
    def resolution(self) -> int:
        """The number of different values that `unit` can give, at the least."""
        return 32767 if self.state[_KIND] == _WINDOWS else 2**31

    def unit(self) -> float:
        """Draw a uniform number from [0, 1]."""
        return unit(self.state)

    def uniform(self, low: float = -1.0, high: float = 1.0) -> float:
        """Draw a uniform number from [low, high]."""
        return unit(self.state) * (high - low) + low

    def index(self, n: int) -> int:
        """Draw a whole number from 0 to n - 1. For n = 0 this still uses up one draw, and returns -1."""
        return min(int(unit(self.state) * n), n - 1)

    def spawn(self) -> np.random.Generator:
        """Return a numpy generator that is seeded from this stream.

        It is faster and has more bits than the stream, so it is used wherever kmltest's numbers need not be matched.
        """
        import_untimed("numpy.random")
        return np.random.default_rng([self.index(2**31) for _ in range(4)])
