"""The vector (SIMD) instructions that kernels can use. They are built on LLVM's portable vector types.

A vector holds a fixed number of values, one in each lane. Arithmetic and comparisons work lane by lane, in IEEE
arithmetic, and a comparison gives a mask: a vector of bools. A scalar on either side is used for every lane. LLVM maps
vectors to whatever registers the processor has.

The functions here are empty. Their code is generated in `compiler/`, which is imported only to compile a kernel.
"""

from __future__ import annotations

from typing import Annotated, Any

from kmtest.runtime.kernels import instruction
from kmtest.runtime.signatures import INT, Either, Tuple

_UNROLLED = (2, 3, 4)  # For these dimensions, a kernel with a `DimensionTag` gets a version with unrolled loops.

DimensionTag = Annotated[tuple[int, ...], Either(*(Tuple((INT,) * dim) for dim in (0, *_UNROLLED)))]


def dimension_tag(dim: int) -> DimensionTag:
    """Return a tuple of length `dim` if that dimension is unrolled, and otherwise an empty tuple.

    The length of a tuple is part of its type. So a kernel that takes this tag is compiled separately for each low
    dimension, and `dimension` gives it that dimension as a constant.
    """
    return (0,) * dim if dim in _UNROLLED else ()


@instruction
def flat(array: Any) -> Any:
    """Return the items of an array in C order as one sequence, which is indexed without a test for negative indices.

    The result is a bare pointer. Under NUMBA_BOUNDSCHECK=1 it is an array whose bounds are checked.
    """


@instruction
def load(memory: Any, offset: Any, lanes: Any) -> Any:
    """Return a vector of the `lanes` items at `offset` in a `flat` array. `lanes` must be a constant."""


@instruction
def store(memory: Any, offset: Any, vector: Any) -> Any:
    """Write a vector to a `flat` array, starting at `offset`."""


@instruction
def splat(scalar: Any, lanes: Any) -> Any:
    """Return a vector with `scalar` in every lane. The number of `lanes` must be a constant."""


@instruction
def pack(scalars: Any) -> Any:
    """Return a vector of the items of a tuple."""


@instruction
def where(mask: Any, a: Any, b: Any) -> Any:
    """Return `a` in the lanes where `mask` is true, and `b` in the others. For scalars, it chooses without a branch."""


@instruction
def bits(mask: Any) -> Any:
    """Return a mask as an integer with one bit for each lane. Lane 0 is the lowest bit."""


@instruction
def lowest_bit(word: Any) -> Any:
    """Return the position of the lowest bit that is set."""


@instruction
def leading_zeros(word: Any) -> Any:
    """Return the number of bits above the highest bit that is set."""


@instruction
def count_bits(word: Any) -> Any:
    """Return the number of bits that are set."""


@instruction
def fma(a: Any, b: Any, c: Any) -> Any:
    """Return a * b + c with a single rounding (a fused multiply-add), for scalars or vectors."""


@instruction
def multiply_add(a: Any, b: Any, c: Any) -> Any:
    """Return a * b + c, with one rounding if the processor has a fused multiply-add, and otherwise with two.

    Use it for bounds that allow for either rounding. On a processor without that instruction, `fma` is a slow call.
    """


@instruction
def minimum(a: Any, b: Any) -> Any:
    """Return the smaller of `a` and `b` without a branch, for scalars or lane by lane."""


@instruction
def maximum(a: Any, b: Any) -> Any:
    """Return the larger of `a` and `b` without a branch, for scalars or lane by lane."""


@instruction
def least_lane(vector: Any) -> Any:
    """Return the smallest value in a vector."""


@instruction
def greatest_lane(vector: Any) -> Any:
    """Return the largest value in a vector."""


@instruction
def lane_sum(vector: Any) -> Any:
    """Return the sum of a vector's lanes. Its two halves are added, again and again, until one lane is left."""


@instruction
def take_ticket(tickets: Any) -> Any:
    """Return the next task number from the counter of `threads.run_shared`. No two threads get the same number."""


@instruction
def dimension(tag: Any, dim: Any) -> Any:
    """Return `dim`. It is a compile-time constant if `tag`, which comes from `dimension_tag`, is not empty."""


@instruction
def converted(vector: Any, like: Any) -> Any:
    """Convert a vector to the type of the scalar `like`. Floats become integers by truncation, and must fit."""


@instruction
def add_byte_products(totals: Any, memory: Any, offset: Any, word: Any) -> Any:
    """Return `totals`, with a dot product of four bytes added to each of its int32 lanes.

    Lane i multiplies the four unsigned bytes of `word` with the four signed bytes of the int32 at `offset + i` in the
    `flat` array `memory`. The signed bytes must lie within ±64.
    """


@instruction
def has_short_byte_products() -> Any:
    """Return, as a constant, whether `add_short_byte_products` exists here and is quicker than `add_byte_products`."""


@instruction
def add_short_byte_products(totals: Any, memory: Any, offset: Any, word: Any) -> Any:
    """Do as `add_byte_products` does, but keep two 16-bit sums in each lane of `totals`, which saves an instruction.

    The low half of a lane sums the products of bytes 0 and 1, and the high half those of bytes 2 and 3. Both wrap
    around, so a sum is right in the end if its true value fits in 16 bits, whatever it was on the way.
    """


@instruction
def add_halves(totals: Any) -> Any:
    """Return the sum of the two signed 16-bit halves of each int32 lane."""


@instruction
def has_wide_registers() -> Any:
    """Return whether the processor has the 32 registers of AVX-512, as a constant. No result may depend on it."""


@instruction
def prefetch(memory: Any, offset: Any) -> Any:
    """Ask the processor to start loading the cache line that holds an item of a `flat` array."""
