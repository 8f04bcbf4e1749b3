"""Computes the key under which a kernel's machine code is cached.

The key is a digest of what is in memory: the kernel's byte code, and every helper and constant that it uses. A digest
of source files would be worse in three ways. A file that is edited after its import would put old code under a new key,
some forms of import could be missed, and the source files would have to be installed.
"""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable
from functools import cached_property
from types import CodeType, ModuleType
from typing import Any

import numpy as np

# These modules of `compiler/` affect the machine code too. They are imported only to compile, so the key has to use the
# contents of their files.
_COMPILER_FILES = ("dispatchers.py", "entries.py", "objects.py", "processor_code.py", "vector_code.py")


def read_package_file(*path: str) -> bytes:
    """Return the content of a file under `kmtest/runtime/`. This works even if the package is in a zip archive."""
    return __loader__.get_data(os.path.join(os.path.dirname(__file__), *path))  # type: ignore[name-defined]


def compiler_digest() -> bytes:
    """Return a digest of the files that generate machine code."""
    try:
        return hashlib.sha256(b"".join(read_package_file("compiler", name) for name in _COMPILER_FILES)).digest()
    except (OSError, AttributeError):  # Without the files, versions cannot be told apart, so share no cached code.
        return os.urandom(32)


COMPILER_DIGEST_AT_IMPORT = compiler_digest()


class Compiled:
    """A Python function that is to be compiled. `role` is the name of its decorator in `kernels.py`."""

    def __init__(self, function: Callable[..., Any], role: str) -> None:
        self.function = function
        self.role = role

    def used_globals(self) -> dict[str, Any]:
        """Return the globals whose names occur in the function, by name."""
        known = self.function.__globals__
        return {name: known[name] for name in self.function.__code__.co_names if name in known}

    @cached_property
    def digest(self) -> str:
        """A digest of the function and of everything that it uses, directly or through its helpers."""
        parts = self.role, self.function.__name__, self.function.__code__, self.function.__defaults__
        return hashlib.sha256(_describe((*parts, *self.used_globals().items())).encode()).hexdigest()


def _describe(value: Any) -> str:
    """Return a text that is the same in every process, and changes whenever `value` would change the machine code."""
    if isinstance(value, Compiled):
        return value.digest
    if isinstance(value, tuple):
        return f"({','.join(map(_describe, value))})"
    if isinstance(value, CodeType):
        return _describe((value.co_code, value.co_consts, value.co_names, value.co_argcount))
    if isinstance(value, (np.ndarray, np.generic)):
        return f"{value.dtype.descr}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, ModuleType) and value.__name__ not in ("math", "numpy"):
        raise TypeError(f"a kernel reaches into the module {value.__name__}; import the names that it needs")
    if value is None or isinstance(value, (int, float, str, bytes)):
        return repr(value)
    return f"{getattr(value, '__name__', type(value).__name__)}{getattr(value, '_fields', '')}"


def key_of(kernel: Compiled, signature: object) -> str:
    """Return the cache key of a kernel's machine code for one signature."""
    return hashlib.sha256(f"{kernel.digest}{signature!r}".encode() + COMPILER_DIGEST_AT_IMPORT).hexdigest()[:20]
