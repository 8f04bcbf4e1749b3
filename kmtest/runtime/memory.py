"""How much memory is free, so that a job that cannot fit is refused before it starts."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path

from kmtest.errors import InputError

_ALWAYS_FITS = 2**26
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def total_memory() -> int:
    """Bytes of the machine, or of its container. It does not vary from run to run, so choices may rest on it."""
    total = 2**34  # a guess, where the system does not tell
    with suppress(AttributeError, ValueError, OSError):
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for name in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            total = min(total, int(Path(name).read_text()))
    return total


def available_memory() -> int:
    """Bytes that this process can still get."""
    free = total_memory()
    with suppress(OSError, ValueError, IndexError):
        free = min(free, 1024 * int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0]))
    with suppress(ImportError):
        import resource

        limit = resource.getrlimit(resource.RLIMIT_AS)[0]
        if limit > 0:
            free = min(free, limit)
    return free


def require_memory(needed: float, purpose: str, advice: str = "") -> None:
    """Raise, with the estimate, unless `needed` bytes are free."""
    if needed > _ALWAYS_FITS and needed > (free := available_memory()):
        message = f"{purpose} needs about {needed / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB are available"
        raise InputError(f"{message}; {advice}" if advice else message)
