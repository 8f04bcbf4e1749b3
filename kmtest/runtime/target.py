"""What machine code is built for: a processor, a Python, and the compiler's switches."""

from __future__ import annotations

import os
import sys
from contextlib import suppress
from functools import cache
from typing import NamedTuple

from llvmlite import binding as llvm

_SWITCHES = {
    "NUMBA_BOUNDSCHECK": "0",
    "NUMBA_OPT": "3",
    "NUMBA_LOOP_VECTORIZE": "1",
    "NUMBA_SLP_VECTORIZE": "0",
    "NUMBA_DEBUGINFO": "0",
}
_V2 = "+cx16,+popcnt,+sahf,+sse3,+sse4.1,+sse4.2,+ssse3"
_V3 = f"{_V2},+avx,+avx2,+bmi,+bmi2,+f16c,+fma,+lzcnt,+movbe,+xsave"
_V4 = f"{_V3},+avx512bw,+avx512cd,+avx512dq,+avx512f,+avx512vl"
# Processors by the instructions that their names stand for, after the x86-64 psABI.
LEVELS = {"generic": "", "x86-64": "", "x86-64-v2": _V2, "x86-64-v3": _V3, "x86-64-v4": _V4}


class Target(NamedTuple):
    platform: str
    switches: str
    cpu: str
    features: str  # as LLVM lists them: +avx2,-avx512f
    origin: str = "detected"  # or "given"

    def instructions(self) -> set[str]:
        return {word for word in f"{self.features},{LEVELS.get(self.cpu, '')}".split(",") if word.startswith("+")}

    def runs_on(self, other: Target) -> bool:
        # A processor's name brings instructions of its own, unless the features rule on each, as detected ones do.
        is_spelled_out = self.cpu in LEVELS or self.origin == "detected"
        has_them = self.instructions() <= other.instructions()
        return self[:2] == other[:2] and (self == other or (is_spelled_out and has_them))


def switches() -> str:
    given = [f"{name}={value}" for name, usual in _SWITCHES.items() if (value := os.environ.get(name, usual)) != usual]
    with suppress(OSError), open(".numba_config.yaml", errors="replace") as file:  # numba reads that too
        given += [line.strip() for line in file if f"NUMBA_{line.partition(':')[0].strip().upper()}" in _SWITCHES]
    return " ".join(given)


@cache
def this_target() -> Target:
    """This very processor, unless numba's variables name another."""
    cpu, features = os.environ.get("NUMBA_CPU_NAME"), os.environ.get("NUMBA_CPU_FEATURES")
    origin = "detected" if features is None else "given"
    if features is None and cpu not in LEVELS:
        try:
            features = llvm.get_host_cpu_features().flatten()
        except RuntimeError:
            cpu = "generic"
    words = (features or "").split(",")
    if os.environ.get("NUMBA_ENABLE_AVX") == "0":
        words = [word.replace("+avx", "-avx").replace("+fma", "-fma") for word in words]
    platform = f"{sys.implementation.cache_tag}{getattr(sys, 'abiflags', '')} {llvm.get_process_triple()}"
    return Target(platform, switches(), cpu or llvm.get_host_cpu_name(), ",".join(words), origin)
