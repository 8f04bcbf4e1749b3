"""The machine code behind those names in `runtime/simd.py` that depend on the processor."""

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
    """Those of the processor that is being compiled for; none if numba no longer tells."""
    try:
        generator = context.active_code_library.codegen
        return Target("", "", generator._get_host_cpu_name(), generator._tm_features).instructions()
    except AttributeError:
        return set()


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.{name}"), arguments)


def _fused(builder: Any, name: str, totals: Any, unsigned: Any, signed: Any) -> Any:
    return _call(builder, name, totals.type, totals, unsigned, signed)


def _in_two_steps(builder: Any, names: str, totals: Any, unsigned: Any, signed: Any) -> Any:
    """The first step saturates at 2^15, which bytes within ±64 never reach."""
    (first, second), lanes = names.split(), totals.type.count
    octets, shorts = ir.VectorType(_I8, 4 * lanes), ir.VectorType(_I16, 2 * lanes)
    pairs = _call(builder, first, shorts, builder.bitcast(unsigned, octets), builder.bitcast(signed, octets))
    return builder.add(totals, _call(builder, second, totals.type, pairs, shorts([1] * 2 * lanes)))


def _by_shifts(builder: Any, _: str, totals: Any, unsigned: Any, signed: Any) -> Any:
    top = totals.type([24] * totals.type.count)
    for shift in (0, 8, 16, 24):
        up = totals.type([shift] * totals.type.count)
        product = builder.mul(builder.lshr(builder.shl(unsigned, up), top), builder.ashr(builder.shl(signed, up), top))
        totals = builder.add(totals, product)
    return totals


_WAYS: tuple[tuple[set[str], int, Any, str], ...] = (  # the best first: what it needs, its lanes, and how it is emitted
    ({"+avx512vnni", "+avx512bw"}, 16, _fused, "avx512.vpdpbusd.512"),
    ({"+avx512bw"}, 16, _in_two_steps, "avx512.pmaddubs.w.512 avx512.pmaddw.d.512"),
    ({"+avxvnni", "+avx2"}, 8, _fused, "avx512.vpdpbusd.256"),
    ({"+avx2"}, 8, _in_two_steps, "avx2.pmadd.ub.sw avx2.pmadd.wd"),
    ({"+ssse3"}, 4, _in_two_steps, "ssse3.pmadd.ub.sw.128 sse2.pmadd.wd"),
    (set(), 16, _by_shifts, ""),
)


@intrinsic
def add_byte_products(_: Any, totals: Any, memory: Any, offset: Any, word: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _, lanes, add, name = next(way for way in _WAYS if way[0] <= _instructions(context))
        signed = builder.load(address(context, builder, memory, values[1], values[2], totals.lanes), align=1)
        unsigned, parts = broadcast(builder, values[3], lanes), []
        for first in range(0, totals.lanes, lanes):
            before, bytes_ = (shuffle(builder, each, each, range(first, first + lanes)) for each in (values[0], signed))
            parts.append(add(builder, name, before, unsigned, bytes_))
        while len(parts) > 1:
            parts = [shuffle(builder, a, b, range(2 * a.type.count)) for a, b in zip(parts[::2], parts[1::2])]
        return parts[0]

    return totals(totals, memory, types.intp, types.int32), emit
