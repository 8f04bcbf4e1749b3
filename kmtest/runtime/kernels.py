"""The decorators that turn Python functions into compiled code, and helpers that prepare arrays for that code.

Decorating a function does not import numba. That happens only when a kernel is called that is not in any cache.
"""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from kmtest.runtime import cache, loader
from kmtest.runtime.clock import stopped_clock
from kmtest.runtime.fingerprints import Compiled, key_of
from kmtest.runtime.signatures import Tuple, signatures_of
from kmtest.runtime.target import this_target

_CACHE_LINE = 64  # bytes

on_compile: Callable[[], None] | None = None  # If it is set, it is called before a kernel is compiled.


def _no_entry(*_: Any) -> Any:
    """Match no arguments. This is the entry of a kernel that has not been called yet."""
    return NotImplemented


class Kernel(Compiled):
    """A compiled function that Python can call.

    It has an entry for each of its signatures, which is loaded or compiled when it is first needed. An entry checks its
    own arguments, and returns NotImplemented if they do not match. So a call first tries the entry that matched last.
    """

    every: list[Kernel] = []  # noqa: RUF012  # All kernels that have been defined are listed here, for `build.py`.

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function, "kernel")
        self._entry = _no_entry  # the entry that matched last
        self._entries: dict[Tuple, Callable[..., Any]] = {}
        self.every.append(self)

    @cached_property
    def signatures(self) -> list[Tuple]:
        with stopped_clock():
            return signatures_of(self.function)

    def __call__(self, *arguments: Any) -> Any:
        result = self._entry(*arguments)
        return self._find_entry_and_call(arguments) if result is NotImplemented else result

    def _find_entry_and_call(self, arguments: tuple[Any, ...]) -> Any:
        """Call the first entry that accepts `arguments`. If none does, fall back on ordinary numba."""
        for entry in self._candidate_entries(arguments):
            result = entry(*arguments)
            if result is not NotImplemented:
                self._entry = entry
                return result
        return self._dispatcher()(*arguments)

    def _candidate_entries(self, arguments: tuple[Any, ...]) -> Iterator[Callable[..., Any]]:
        """Yield the entries that are loaded already. Then load and yield those whose signatures fit `arguments`."""
        yield from list(self._entries.values())
        for signature in self.signatures:
            if signature.fits(arguments):
                with loader.lock, stopped_clock():
                    if signature not in self._entries:
                        self._entries[signature] = self._machine_code(signature) or self._dispatcher()
                yield self._entries[signature]

    def _machine_code(self, signature: Tuple) -> Callable[..., Any] | None:
        """Return the entry for a signature, from a cache or newly compiled, or None if object files cannot be used."""
        if os.environ.get("KMTEST_DISPATCH") == "numba":
            return None
        if not loader.is_usable():
            cache.say_once("this Python cannot load kmtest's compiled kernels, so each process compiles those it needs")
            return None
        name = self.file_name(signature)
        code = cache.fetch(name)
        if code is None:
            shipped = cache.shipped_target()
            if shipped and not shipped.runs_on(this_target()):
                cache.say_once(
                    f"kmtest's kernels were built for another processor ({shipped.cpu}) or with other settings, so "
                    "each is compiled when it is first needed; `kmtest compile` does all at once"
                )
            if on_compile:
                on_compile()
            try:
                from kmtest.runtime.compiler.objects import object_code

                code = object_code(self, signature, name)
            except Exception:
                # Making an object file relies on private parts of numba, which may have changed. If the kernel itself
                # is faulty, the fallback raises the error again.
                return None
            cache.store(name, code)
        return loader.entry_of(name, code, signature)

    def file_name(self, signature: Tuple) -> str:
        """Return the name of the object file for a signature, without its suffix. Its entry has the same name."""
        return f"{self.function.__module__}.{self.function.__name__}-{key_of(self, signature)}"

    def _dispatcher(self) -> Callable[..., Any]:
        """Return the fallback: an ordinary numba function, which takes any arguments and compiles in every process."""
        if "_ordinary" not in vars(self):
            with loader.lock, stopped_clock():
                if on_compile:
                    on_compile()
                from kmtest.runtime.compiler.dispatchers import ordinary

                self._ordinary = ordinary.of(self)
        return self._ordinary


def kernel(function: Callable[..., Any]) -> Any:
    """Decorate a function that Python calls. It is compiled for the types in its annotations, and may not allocate."""
    return Kernel(function)


def inline(function: Callable[..., Any]) -> Any:
    """Decorate a helper whose code is copied into each kernel that calls it.

    It is compiled for whatever types it is called with. Python cannot call it.
    """
    return Compiled(function, "inline")


def subroutine(function: Callable[..., Any]) -> Any:
    """Decorate a helper like `inline` does, but one that is too large to be copied to each of its calls."""
    return Compiled(function, "subroutine")


def instruction(function: Callable[..., Any]) -> Any:
    """Decorate an empty function whose code is generated by the function of the same name in `compiler/`.

    Those are in `compiler/vector_code.py` and `compiler/processor_code.py`.
    """
    return Compiled(function, "instruction")


def readonly(array: np.ndarray) -> np.ndarray:
    """Return a read-only view of `array`, so that the user's data cannot be changed by mistake."""
    view = np.asarray(array).view()
    view.flags.writeable = False
    return view


def on_cache_line(shape: int | tuple[int, ...], dtype: Any = np.float64) -> np.ndarray:
    """Return an empty array that starts at a cache line, so that loading a wide vector does not touch two lines."""
    size = (shape if isinstance(shape, int) else math.prod(shape)) * np.dtype(dtype).itemsize
    room = np.empty(size + _CACHE_LINE, np.uint8)
    start = -room.__array_interface__["data"][0] % _CACHE_LINE
    return room[start : start + size].view(dtype).reshape(shape)


def copied_to_cache_line(array: np.ndarray, dtype: Any = None) -> np.ndarray:
    """Return a copy of `array` that starts at a cache line, converted to `dtype` if that is given."""
    copy = on_cache_line(array.shape, dtype or array.dtype)
    copy[...] = array
    return copy
