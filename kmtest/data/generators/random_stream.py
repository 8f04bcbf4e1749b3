"""kmltest's random numbers: the C library generators of three platforms, under a shuffle."""

from __future__ import annotations

import math

import numpy as np

from kmtest.data.generators.recipe import GENERATORS
from kmtest.errors import one_of
from kmtest.runtime.kernels import inline, kernel, subroutine
from kmtest.runtime.registry import import_untimed
from kmtest.runtime.signatures import Floats1

_LINUX, _SOLARIS, _WINDOWS = range(3)
_WORD = 0xFFFFFFFF
# The state is one float64 array, which holds 32-bit words exactly: 31 words, the shuffle's table, then these fields.
_TABLE = 31
_FRONT, _REAR, _LAST, _KIND, _STARTED, _WAITING_SEED, _HAS_SPARE, _SPARE, _STATE_SIZE = range(128, 137)


@inline
def _raw(state: np.ndarray) -> int:
    if state[_KIND] == _WINDOWS:
        word = (214013 * int(state[0]) + 2531011) & _WORD
        state[0] = word
        return (word >> 16) & 0x7FFF
    front, rear = int(state[_FRONT]), int(state[_REAR])
    word = int(state[front] + state[rear]) & _WORD
    state[front] = word
    state[_FRONT] = front + 1 if front < 30 else 0
    state[_REAR] = rear + 1 if rear < 30 else 0
    return word >> 1


@subroutine
def _start(state: np.ndarray) -> None:
    kind = state[_KIND]
    word = -int(state[_WAITING_SEED]) & _WORD
    if kind == _LINUX and word == 0:
        word = 1
    for i in range(31):
        state[i] = word
        if kind == _LINUX:
            word = 16807 * (word - (word >> 31 << 32)) % 2147483647
        else:
            word = (1103515245 * word + 12345) & _WORD
    state[_FRONT], state[_REAR] = 3, 0
    for i in range(-97 if kind == _WINDOWS else -97 - 310, 98):
        state[_TABLE + max(i, 0) if i < 97 else _LAST] = _raw(state)
    state[_STARTED], state[_WAITING_SEED] = 1, 0


@kernel
def unit(state: Floats1) -> float:
    """Uniform on [0, 1]; only the `windows` generator reaches 1."""
    if state[_WAITING_SEED] > 0 or state[_STARTED] == 0:
        _start(state)
    modulus = 32767.0 if state[_KIND] == _WINDOWS else 2147483648.0
    slot = _TABLE + min(int(97 * (state[_LAST] / modulus)), 96)
    state[_LAST] = state[slot]
    state[slot] = _raw(state)
    return state[_LAST] / modulus


@inline
def symmetric(state: np.ndarray) -> float:
    return unit(state) * 2.0 + -1.0


@inline
def gauss(state: np.ndarray) -> float:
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
    draw = unit(state)
    # A draw of 0, common under `windows`, would make an infinite coordinate; half that generator's step stands in.
    value = -math.log(draw if draw > 0 else 2.0**-16) / 1.4142136
    return -value if unit(state) < 0.5 else value


class Stream:
    """One stream serves data and searches alike."""

    def __init__(self, generator: str = "linux", seed: int = 0) -> None:
        self.state = np.zeros(_STATE_SIZE)
        self.use(generator)
        self.seed(seed)

    def use(self, generator: str) -> None:
        """Change generator. The new one starts at its first draw, from the seed that is waiting."""
        kind = GENERATORS.index(one_of("generator", generator, GENERATORS))
        if kind != self.state[_KIND]:
            self.state[[_KIND, _STARTED, _HAS_SPARE]] = kind, 0, 0

    def seed(self, seed: int) -> None:
        """A positive seed restarts the stream at its next draw; any other counts only if it has never started."""
        self.state[_WAITING_SEED] = seed

    @property
    def resolution(self) -> int:
        """How many different values `unit` is sure to give."""
        return 32767 if self.state[_KIND] == _WINDOWS else 2**31

    def unit(self) -> float:
        return unit(self.state)

    def uniform(self, low: float = -1.0, high: float = 1.0) -> float:
        return unit(self.state) * (high - low) + low

    def index(self, n: int) -> int:
        """One of 0..n-1. With n = 0 it draws all the same, and gives -1."""
        return min(int(unit(self.state) * n), n - 1)

    def spawn(self) -> np.random.Generator:
        """A quick, fine-grained generator seeded from this stream, for what kmltest never did."""
        import_untimed("numpy.random")
        return np.random.default_rng([self.index(2**31) for _ in range(4)])
