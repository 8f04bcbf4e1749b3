"""Describes the hardware and the software versions that a cell ran on."""

from __future__ import annotations

import platform
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

from kmtest import __version__
from kmtest.runtime.memory import total_memory
from kmtest.runtime.threads import available_threads

_PACKAGES = ("numpy", "numba", "llvmlite", "scikit-learn", "scikit-image", "distributed", "faiss-cpu", "bkmeans")


@cache
def describe_machine() -> dict[str, str]:
    """Return the processor, the memory, the system, and the version of each relevant package that is installed."""
    processor = platform.machine()
    with suppress(OSError, IndexError):
        processor = Path("/proc/cpuinfo").read_text().split("model name")[1].splitlines()[0].strip(" \t:")
    facts = {
        "processor": processor,
        "cpus": str(available_threads()),
        "memory": f"{total_memory() / 2**30:.1f} GiB",
        "system": platform.platform(),
        "python": platform.python_version(),
        "kmtest": __version__,
    }
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            facts[package] = metadata.version(package)
    return facts
