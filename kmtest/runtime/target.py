"""Describes the target that machine code is compiled for: a processor, a version of Python and numba's switches."""

from __future__ import annotations

import os
import re
import sys
from contextlib import suppress
from functools import cache
from typing import NamedTuple

from llvmlite import binding as llvm

# These environment variables change the code that numba generates. Each is listed with its default.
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
# These are the generic processor names, with the instruction sets that the x86-64 psABI gives each of them.
LEVELS = {"generic": "", "x86-64": "", "x86-64-v2": _V2, "x86-64-v3": _V3, "x86-64-v4": _V4}
# These ARM processors have dot products of bytes, although LLVM does not list that among their features.
_HAS_DOT_PRODUCTS = re.compile(r"apple-m|apple-a1[3-9]|neoverse-|cortex-(a55|a7[5-8]|a[57]\d\d|x)|ampere1|oryon|grace")


class Target(NamedTuple):
    """What a piece of machine code was compiled for."""

    platform: str  # the version of Python, the architecture and the operating system
    switches: str  # those of numba's switches that differ from their defaults
    cpu: str  # LLVM's name for the processor
    features: str  # the instruction sets, as LLVM lists them: +avx2,-avx512f
    origin: str = "detected"  # "given" if the features come from NUMBA_CPU_FEATURES

    @property
    def is_x86(self) -> bool:
        return "x86_64" in self.platform

    def instructions(self) -> set[str]:
        """Return the instruction sets that the target is known to have, such as "+avx2"."""
        implied = "+dotprod" if _HAS_DOT_PRODUCTS.match(self.cpu) else LEVELS.get(self.cpu, "")
        return {word for word in f"{self.features},{implied}".split(",") if word.startswith("+")}

    def runs_on(self, other: Target) -> bool:
        """Return whether code that was compiled for this target can be used on `other`."""
        if (self.platform, self.switches) != (other.platform, other.switches):
            return False
        if self == other:
            return True
        # The name of a processor implies instruction sets of its own. We know all that the code may use only if the
        # name is a generic level, or if the features were detected on x86, where they say yes or no to every set.
        is_fully_known = self.cpu in LEVELS or (self.origin == "detected" and self.is_x86)
        return is_fully_known and self.instructions() <= other.instructions()


def switches() -> str:
    """Return the switches of numba that the user has changed, in the environment or in numba's configuration file."""
    given = []
    for name, default in _SWITCHES.items():
        value = os.environ.get(name, default)
        if value != default:
            given.append(f"{name}={value}")
    with suppress(OSError), open(".numba_config.yaml", errors="replace") as file:
        given += [line.strip() for line in file if f"NUMBA_{line.partition(':')[0].strip().upper()}" in _SWITCHES]
    return " ".join(given)


def without_system_version(triple: str) -> str:
    """Return LLVM's name of a system without the kernel's version, which every update of macOS changes."""
    return re.sub(r"(darwin|macosx?|freebsd)[\d.]+", r"\1", triple)


@cache
def this_target() -> Target:
    """Return the target of this process: the processor that it runs on, unless numba's variables name another."""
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
    system = without_system_version(llvm.get_process_triple())
    platform = f"{sys.implementation.cache_tag}{getattr(sys, 'abiflags', '')} {system}"
    return Target(platform, switches(), cpu or llvm.get_host_cpu_name(), ",".join(words), origin)
