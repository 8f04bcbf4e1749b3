"""The decorators that make compiled code. They import no compiler: only a kernel that no cache holds does that."""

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

_CACHE_LINE = 64

on_compile: Callable[[], None] | None = None  # called when the caches miss


def _no_entry(*_: Any) -> Any:
    return NotImplemented


class Kernel(Compiled):
    """Has a piece of machine code for each of its signatures, which answers NotImplemented to other arguments."""

    every: list[Kernel] = []  # noqa: RUF012

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function, "kernel")
        self._entry = _no_entry  # the last that was used
        self._entries: dict[Tuple, Callable[..., Any]] = {}
        self.every.append(self)

    @cached_property
    def signatures(self) -> list[Tuple]:
        with stopped_clock():
            return signatures_of(self.function)

    def __call__(self, *arguments: Any) -> Any:
        result = self._entry(*arguments)
        return self._call_another(arguments) if result is NotImplemented else result

    def _call_another(self, arguments: tuple[Any, ...]) -> Any:
        for entry in self._candidates(arguments):
            if (result := entry(*arguments)) is not NotImplemented:
                self._entry = entry
                return result
        return self._dispatcher()(*arguments)

    def _candidates(self, arguments: tuple[Any, ...]) -> Iterator[Callable[..., Any]]:
        yield from list(self._entries.values())
        for signature in self.signatures:
            if signature.fits(arguments):
                with loader.lock, stopped_clock():
                    if signature not in self._entries:
                        self._entries[signature] = self._machine_code(signature) or self._dispatcher()
                yield self._entries[signature]

    def _machine_code(self, signature: Tuple) -> Callable[..., Any] | None:
        if os.environ.get("KMTEST_DISPATCH") == "numba" or not loader.is_usable():
            return None
        name = self.file_name(signature)
        if (code := cache.fetch(name)) is None:
            if on_compile:
                on_compile()
            try:
                from kmtest.runtime.compiler.objects import object_code

                code = object_code(self, signature, name)
            except Exception:  # that route leans on numba's private parts; a fault in the kernel shows on the other too
                return None
            cache.store(name, code)
        return loader.entry_of(name, code, signature)

    def file_name(self, signature: Tuple) -> str:
        return f"{self.function.__module__}.{self.function.__name__}-{key_of(self, signature)}"

    def _dispatcher(self) -> Callable[..., Any]:
        """Ordinary numba, which compiles for whatever it is given, and anew in each process."""
        if "_ordinary" not in vars(self):
            with loader.lock, stopped_clock():
                if on_compile:
                    on_compile()
                from kmtest.runtime.compiler.dispatchers import ordinary

                self._ordinary = ordinary.of(self)
        return self._ordinary


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, for the arguments that its annotations name. It may not allocate."""
    return Kernel(function)


def inline(function: Callable[..., Any]) -> Any:
    """Compile a helper into each kernel that calls it, for whatever it is given. Python cannot call it."""
    return Compiled(function, "inline")


def subroutine(function: Callable[..., Any]) -> Any:
    """Like `inline`, for a helper too large to be copied to each of its calls."""
    return Compiled(function, "subroutine")


def instruction(function: Callable[..., Any]) -> Any:
    """Stands for its namesake in `compiler/vector_code.py` or `compiler/processor_code.py`."""
    return Compiled(function, "instruction")


def readonly(array: np.ndarray) -> np.ndarray:
    """A view through which users' data cannot be changed."""
    view = np.asarray(array).view()
    view.flags.writeable = False
    return view


def on_cache_line(shape: int | tuple[int, ...], dtype: Any = np.float64) -> np.ndarray:
    """`np.empty`, at an address from which a wide load does not straddle two lines."""
    size = (shape if isinstance(shape, int) else math.prod(shape)) * np.dtype(dtype).itemsize
    room = np.empty(size + _CACHE_LINE, np.uint8)
    start = -room.__array_interface__["data"][0] % _CACHE_LINE
    return room[start : start + size].view(dtype).reshape(shape)


def copied_to_cache_line(array: np.ndarray, dtype: Any = None) -> np.ndarray:
    copy = on_cache_line(array.shape, dtype or array.dtype)
    copy[...] = array
    return copy
