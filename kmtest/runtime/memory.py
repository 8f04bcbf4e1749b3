"""How much memory is free, so that a job that cannot fit is refused before it starts."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache

from kmtest.errors import InputError
from kmtest.runtime.cgroups import groups_of, number_after, text_of

_ALWAYS_FITS = 2**26
_GROUP_FILES = (("memory.max", "memory.current"), ("memory.limit_in_bytes", "memory.usage_in_bytes"))


def _group_limits() -> Iterator[tuple[int, str, str]]:
    """Each limit, its group, and the file that tells the group's use."""
    for group in groups_of("memory"):
        for limit, use in _GROUP_FILES:
            if (text := text_of(group, limit).strip()).isdecimal():
                yield int(text), group, use


@cache
def total_memory() -> int:
    """Bytes of the machine, or of its container. It does not vary from run to run, so choices may rest on it."""
    total = 2**34  # a guess, where the system does not tell
    with suppress(AttributeError, ValueError, OSError):
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return min([total, *(limit for limit, _, _ in _group_limits())])


def available_memory() -> int:
    """Bytes that this process can still get."""
    rooms = [total_memory(), 1024 * number_after("MemAvailable:", text_of("/proc/meminfo")) or math.inf]
    for limit, group, use in _group_limits():
        figures = text_of(group, "memory.stat")
        prefix = "total_" * ("total_active_file" in figures)  # version 1 counts the groups below under other names
        cached = sum(number_after(f"{prefix}{age}_file", figures) for age in ("active", "inactive"))  # gives way
        rooms.append(limit - max(int(text_of(group, use) or 0) - cached, 0))
    with suppress(ImportError):
        import resource

        for kind, use in ((resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:")):
            if (limit := resource.getrlimit(kind)[0]) > 0:
                rooms.append(limit - 1024 * number_after(use, text_of("/proc/self/status")))
    return int(max(min(rooms), 0))


def require_memory(needed: float, purpose: str, advice: str = "") -> None:
    """Raise, with the estimate, unless `needed` bytes are free."""
    if needed > _ALWAYS_FITS and needed > (free := available_memory()):
        message = f"{purpose} needs about {needed / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB are available"
        raise InputError(f"{message}; {advice}" if advice else message)
