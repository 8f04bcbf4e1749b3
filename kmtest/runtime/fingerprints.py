"""The key of a kernel's machine code, taken from what is in memory: its byte code, and all that this names.

So no edit on disk can put old code under a new key, no form of import is missed, and no source file is needed.
"""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable
from functools import cached_property
from types import CodeType, ModuleType
from typing import Any

import numpy as np

# These write machine code too, but are imported only to do so. Their files stand for them.
_EMITTERS = ("dispatchers.py", "entries.py", "objects.py", "processor_code.py", "vector_code.py")


def read_beside(*path: str) -> bytes:
    """A file of this package, which may lie in a zip archive."""
    return __loader__.get_data(os.path.join(os.path.dirname(__file__), *path))  # type: ignore[name-defined]


def emitters_digest() -> bytes:
    try:
        return hashlib.sha256(b"".join(read_beside("compiler", name) for name in _EMITTERS)).digest()
    except (OSError, AttributeError):  # nothing to tell one version from another by, so match no other process
        return os.urandom(32)


EMITTERS_AT_IMPORT = emitters_digest()


class Compiled:
    """A function for the compiler. `role` is the name of its decorator."""

    def __init__(self, function: Callable[..., Any], role: str) -> None:
        self.function, self.role = function, role

    def named(self) -> dict[str, Any]:
        """The globals that it may use."""
        known = self.function.__globals__
        return {name: known[name] for name in self.function.__code__.co_names if name in known}

    @cached_property
    def digest(self) -> str:
        parts = self.role, self.function.__name__, self.function.__code__, self.function.__defaults__
        return hashlib.sha256(_described((*parts, *self.named().items())).encode()).hexdigest()


def _described(value: Any) -> str:
    if isinstance(value, Compiled):
        return value.digest
    if isinstance(value, tuple):
        return f"({','.join(map(_described, value))})"
    if isinstance(value, CodeType):
        return _described((value.co_code, value.co_consts, value.co_names, value.co_argcount))
    if isinstance(value, (np.ndarray, np.generic)):
        return f"{value.dtype.descr}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, ModuleType) and value.__name__ not in ("math", "numpy"):
        raise TypeError(f"a kernel reaches into the module {value.__name__}; import the names that it needs")
    if value is None or isinstance(value, (int, float, str, bytes)):
        return repr(value)
    return f"{getattr(value, '__name__', type(value).__name__)}{getattr(value, '_fields', '')}"


def key_of(kernel: Compiled, signature: object) -> str:
    return hashlib.sha256(f"{kernel.digest}{signature!r}".encode() + EMITTERS_AT_IMPORT).hexdigest()[:20]
