"""Explicit vector instructions for kernels, over LLVM's portable vector types.

A `Vector` is a value with lanes. Arithmetic and comparisons work lane by lane, in IEEE arithmetic, and a scalar on
either side stands for itself in every lane. LLVM maps it to whatever registers the processor has.
The code behind these names is in `compiler/`, which only a compilation imports.
"""

from __future__ import annotations

from typing import Annotated, Any

from kmtest.runtime.kernels import instruction
from kmtest.runtime.signatures import INT, Either, Tuple

_UNROLLED = (2, 3, 4)

DimensionTag = Annotated[tuple[int, ...], Either(*(Tuple((INT,) * dim) for dim in (0, *_UNROLLED)))]


def dimension_tag(dim: int) -> DimensionTag:
    """A tuple's length is part of its type, so a kernel that takes this is compiled, unrolled, for each low `dim`."""
    return (0,) * dim if dim in _UNROLLED else ()


@instruction
def flat(array: Any) -> Any:
    """A C-ordered array's items as one sequence, indexed with no test for negative indices.

    It is a bare pointer, or a checked array under NUMBA_BOUNDSCHECK=1.
    """


@instruction
def load(memory: Any, offset: Any, lanes: Any) -> Any:
    """`lanes` (a constant) items of a `flat` array."""


@instruction
def store(memory: Any, offset: Any, vector: Any) -> Any:
    """Write a vector to a `flat` array."""


@instruction
def splat(scalar: Any, lanes: Any) -> Any:
    """A vector with `scalar` in each of `lanes` (a constant) lanes."""


@instruction
def pack(scalars: Any) -> Any:
    """A vector of the items of a tuple."""


@instruction
def where(mask: Any, a: Any, b: Any) -> Any:
    """`a` in the lanes of `mask`, `b` in the others. With scalars it is a choice that needs no branch."""


@instruction
def bits(mask: Any) -> Any:
    """A mask as an integer, lane 0 in the lowest bit."""


@instruction
def lowest_bit(word: Any) -> Any:
    """The position of the lowest set bit."""


@instruction
def leading_zeros(word: Any) -> Any:
    """How many bits lie above the highest that is set."""


@instruction
def count_bits(word: Any) -> Any:
    """How many bits are set."""


@instruction
def fma(a: Any, b: Any, c: Any) -> Any:
    """a * b + c with a single rounding, for scalars or vectors."""


@instruction
def multiply_add(a: Any, b: Any, c: Any) -> Any:
    """a * b + c, fused only if the processor can. For bounds that allow for either: elsewhere `fma` is a slow call."""


@instruction
def minimum(a: Any, b: Any) -> Any:
    """Lane by lane, or of scalars, with no branch."""


@instruction
def maximum(a: Any, b: Any) -> Any:
    """Likewise."""


@instruction
def least_lane(vector: Any) -> Any:
    """The least of a vector's lanes."""


@instruction
def greatest_lane(vector: Any) -> Any:
    """The greatest."""


@instruction
def lane_sum(vector: Any) -> Any:
    """Their sum, taken in halves."""


@instruction
def take_ticket(tickets: Any) -> Any:
    """The next number from `run_shared`'s tickets. No two threads get the same."""


@instruction
def dimension(tag: Any, dim: Any) -> Any:
    """`dim`, as a compile-time constant if `tag` (from `dimension_tag`) holds it."""


@instruction
def converted(vector: Any, like: Any) -> Any:
    """The vector with the type of the scalar `like`. Floats become integers by truncation, and must fit."""


@instruction
def add_byte_products(totals: Any, memory: Any, offset: Any, word: Any) -> Any:
    """Each int32 lane of `totals`, plus the dot product of four signed bytes with the four unsigned ones of `word`.

    The signed bytes are an int32 of a `flat` array for each lane, from `offset` on. They must lie within ±64.
    """


@instruction
def has_wide_registers() -> Any:
    """A compile-time constant: whether there are the 32 registers of AVX-512. No result may depend on it."""


@instruction
def prefetch(memory: Any, offset: Any) -> Any:
    """Ask for the cache line of an item of a `flat` array."""
