"""Generates the machine code for those instructions of `runtime/simd.py` that differ from processor to processor.

That file says what each instruction does.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from kmtest.runtime.compiler.vector_code import address, broadcast, shuffle
from kmtest.runtime.target import Target

_I8, _I16, _I32 = map(ir.IntType, (8, 16, 32))


@intrinsic
def has_wide_registers(_: Any) -> Any:
    return types.boolean(), lambda context, *_: ir.IntType(1)("+avx512bw" in _instructions(context))


def _instructions(context: Any) -> set[str]:
    """Return the instruction sets of the processor being compiled for, or none if this numba does not reveal them."""
    try:
        generator = context.active_code_library.codegen
        return Target("", "", generator._get_host_cpu_name(), generator._tm_features).instructions()
    except AttributeError:
        return set()


def _call_x86(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.{name}"), arguments)


def _add_in_one_step(builder: Any, name: str, totals: Any, unsigned: Any, signed: Any) -> Any:
    """Add the dot products of four bytes to `totals` with a single VNNI instruction."""
    return _call_x86(builder, name, totals.type, totals, unsigned, signed)


def _add_in_two_steps(builder: Any, names: str, totals: Any, unsigned: Any, signed: Any) -> Any:
    """Add the dot products of four bytes to `totals` by summing pairs of products, and then pairs of those sums.

    The first step saturates at 2^15, which is never reached if the signed bytes lie within ±64.
    """
    first, second = names.split()
    lanes = totals.type.count
    octets, shorts = ir.VectorType(_I8, 4 * lanes), ir.VectorType(_I16, 2 * lanes)
    pairs = _call_x86(builder, first, shorts, builder.bitcast(unsigned, octets), builder.bitcast(signed, octets))
    return builder.add(totals, _call_x86(builder, second, totals.type, pairs, shorts([1] * 2 * lanes)))


def _add_to_halves(builder: Any, names: str, totals: Any, unsigned: Any, signed: Any) -> Any:
    """Take only the first of those two steps, and add its sums to the 16-bit halves of the lanes of `totals`."""
    lanes = totals.type.count
    octets, shorts = ir.VectorType(_I8, 4 * lanes), ir.VectorType(_I16, 2 * lanes)
    factors = builder.bitcast(unsigned, octets), builder.bitcast(signed, octets)
    pairs = _call_x86(builder, names.split()[0], shorts, *factors)
    return builder.bitcast(builder.add(builder.bitcast(totals, shorts), pairs), totals.type)


def _add_signed_twice(builder: Any, _: str, totals: Any, unsigned: Any, signed: Any) -> Any:
    """Add the dot products of four bytes on ARM, whose instruction needs signed ones: u s = (u - 128) s - (-128) s."""
    octets = ir.VectorType(_I8, 16)
    kind = ir.FunctionType(totals.type, [totals.type, octets, octets])
    dot = cgutils.get_or_insert_function(builder.module, kind, "llvm.aarch64.neon.sdot.v4i32.v16i8")
    offset, signed = octets([-128] * 16), builder.bitcast(signed, octets)
    totals = builder.call(dot, [totals, builder.xor(builder.bitcast(unsigned, octets), offset), signed])
    return builder.sub(totals, builder.call(dot, [totals.type([0] * 4), offset, signed]))


def _add_by_shifts(builder: Any, _: str, totals: Any, unsigned: Any, signed: Any) -> Any:
    """Add the dot products of four bytes to `totals` on any processor, by extracting each byte with shifts."""
    top = totals.type([24] * totals.type.count)
    for shift in (0, 8, 16, 24):
        up = totals.type([shift] * totals.type.count)
        product = builder.mul(builder.lshr(builder.shl(unsigned, up), top), builder.ashr(builder.shl(signed, up), top))
        totals = builder.add(totals, product)
    return totals


# The ways to do `add_byte_products`, from the fastest to the slowest. Each entry has the instruction sets that it
# needs, the lanes that it handles at once, the function that emits it, and the names of its LLVM intrinsics.
_BYTE_PRODUCT_WAYS: tuple[tuple[set[str], int, Any, str], ...] = (
    ({"+avx512vnni", "+avx512bw"}, 16, _add_in_one_step, "avx512.vpdpbusd.512"),
    ({"+avx512bw"}, 16, _add_in_two_steps, "avx512.pmaddubs.w.512 avx512.pmaddw.d.512"),
    ({"+avxvnni", "+avx2"}, 8, _add_in_one_step, "avx512.vpdpbusd.256"),
    ({"+avx2"}, 8, _add_in_two_steps, "avx2.pmadd.ub.sw avx2.pmadd.wd"),
    ({"+ssse3"}, 4, _add_in_two_steps, "ssse3.pmadd.ub.sw.128 sse2.pmadd.wd"),
    ({"+dotprod"}, 4, _add_signed_twice, ""),
    (set(), 16, _add_by_shifts, ""),
)


def _way_for(context: Any) -> tuple[int, Any, str]:
    """Return the lanes, the emitting function and the intrinsics of the fastest way on the target processor."""
    return next(way[1:] for way in _BYTE_PRODUCT_WAYS if way[0] <= _instructions(context))


def _in_parts(builder: Any, lanes: int, emit_part: Any, *vectors: Any) -> Any:
    """Cut vectors into parts of the width that an instruction handles, emit it for each, and join the results."""
    parts = []
    for first in range(0, vectors[0].type.count, lanes):
        parts.append(emit_part(*(shuffle(builder, each, each, range(first, first + lanes)) for each in vectors)))
    while len(parts) > 1:
        parts = [shuffle(builder, a, b, range(2 * a.type.count)) for a, b in zip(parts[::2], parts[1::2])]
    return parts[0]


def _byte_product_intrinsic(totals: Any, memory: Any, keeps_halves: bool) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes, add, names = _way_for(context)
        if keeps_halves and add is _add_in_two_steps:  # On any other processor, the short way is never run.
            add = _add_to_halves
        signed = builder.load(address(context, builder, memory, values[1], values[2], totals.lanes), align=1)
        unsigned = broadcast(builder, values[3], lanes)

        def emit_part(before: Any, signed_part: Any) -> Any:
            return add(builder, names, before, unsigned, signed_part)

        return _in_parts(builder, lanes, emit_part, values[0], signed)

    return totals(totals, memory, types.intp, types.int32), emit


@intrinsic
def add_byte_products(_: Any, totals: Any, memory: Any, offset: Any, word: Any) -> Any:
    return _byte_product_intrinsic(totals, memory, keeps_halves=False)


@intrinsic
def add_short_byte_products(_: Any, totals: Any, memory: Any, offset: Any, word: Any) -> Any:
    return _byte_product_intrinsic(totals, memory, keeps_halves=True)


@intrinsic
def has_short_byte_products(_: Any) -> Any:
    return types.boolean(), lambda context, *_: ir.IntType(1)(_way_for(context)[1] is _add_in_two_steps)


@intrinsic
def add_halves(_: Any, totals: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes, add, names = _way_for(context)
        if add is not _add_in_two_steps:
            sixteen = values[0].type([16] * totals.lanes)
            low = builder.ashr(builder.shl(values[0], sixteen), sixteen)
            return builder.add(low, builder.ashr(values[0], sixteen))
        shorts = ir.VectorType(_I16, 2 * lanes)

        def emit_part(part: Any) -> Any:
            ones = shorts([1] * 2 * lanes)
            return _call_x86(builder, names.split()[1], part.type, builder.bitcast(part, shorts), ones)

        return _in_parts(builder, lanes, emit_part, values[0])

    return totals(totals), emit
