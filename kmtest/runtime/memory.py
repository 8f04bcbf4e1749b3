"""Finds out how much memory is free, so that a job that cannot fit is refused before it starts."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache

from kmtest.errors import InputError
from kmtest.runtime.cgroups import group_folders, number_after, read_system_file

_ALWAYS_FITS = 2**26  # Up to this many bytes are assumed to be free, which saves reading the system's files.
# These files hold a control group's limit and its current use, in version 2 and in version 1.
_GROUP_FILES = (("memory.max", "memory.current"), ("memory.limit_in_bytes", "memory.usage_in_bytes"))


def _group_limits() -> Iterator[tuple[int, str, str]]:
    """Yield each memory limit of our control groups, with the group's folder and the name of the file of its use."""
    for group in group_folders("memory"):
        for limit, use in _GROUP_FILES:
            text = read_system_file(group, limit).strip()
            if text.isdecimal():
                yield int(text), group, use


def _windows_memory() -> tuple[int, int] | None:
    """Return the total and the available bytes on Windows, and None on other systems."""
    if sys.platform != "win32":
        return None
    import ctypes

    status = (ctypes.c_uint64 * 8)(64)  # This is MEMORYSTATUSEX, which begins with its own size.
    return (status[1], status[2]) if ctypes.windll.kernel32.GlobalMemoryStatusEx(status) else None


@cache
def total_memory() -> int:
    """Return the bytes of memory that the machine or its container has.

    Unlike the free memory, this is the same in every run, so a choice that affects results may depend on it.
    """
    if memory := _windows_memory():
        return memory[0]
    total = 2**34  # This is a guess, for a system that does not report its memory.
    with suppress(AttributeError, ValueError, OSError):
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return min([total, *(limit for limit, _, _ in _group_limits())])


def available_memory() -> int:
    """Return the bytes that this process can still get, under the limits of the system, its groups and `ulimit`."""
    rooms = [total_memory(), *(_windows_memory() or ())]
    free_kilobytes = number_after("MemAvailable:", read_system_file("/proc/meminfo"))
    if free_kilobytes:
        rooms.append(1024 * free_kilobytes)
    for limit, group, use in _group_limits():
        figures = read_system_file(group, "memory.stat")
        # In version 1, the figures that include the groups below have names that begin with "total_".
        prefix = "total_" if "total_active_file" in figures else ""
        # Cached files count as used, but the system frees them when the memory is needed.
        cached = sum(number_after(f"{prefix}{age}_file", figures) for age in ("active", "inactive"))
        rooms.append(limit - max(int(read_system_file(group, use) or 0) - cached, 0))
    with suppress(ImportError):
        import resource

        for kind, use in ((resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:")):
            limit = resource.getrlimit(kind)[0]
            if limit > 0:
                rooms.append(limit - 1024 * number_after(use, read_system_file("/proc/self/status")))
    return int(max(min(rooms), 0))


def require_memory(needed: float, purpose: str, advice: str = "") -> None:
    """Raise unless `needed` bytes are free. The message names the `purpose` and both amounts, and adds the `advice`."""
    if needed <= _ALWAYS_FITS:
        return
    free = available_memory()
    if needed > free:
        message = f"{purpose} needs about {needed / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB are available"
        raise InputError(f"{message}; {advice}" if advice else message)


def is_refusal_for_memory(error: Exception) -> bool:
    """Return whether an error says that memory is short. Readers pass such an error on with a file's name before it."""
    return isinstance(error, MemoryError) or "GB of memory, and" in str(error) or "not enough memory" in str(error)
