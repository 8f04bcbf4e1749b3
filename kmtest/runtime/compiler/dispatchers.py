"""Our decorated functions as numba's. `ordinary` is the fallback: it needs only numba's public interface."""

from __future__ import annotations

import threading
from contextlib import suppress
from types import FunctionType
from typing import Any

import numba
from numba.core import event

from kmtest.runtime import loader
from kmtest.runtime.clock import pauses
from kmtest.runtime.fingerprints import Compiled

# No fastmath: exactness rests on IEEE arithmetic in the order written.
_OPTIONS = {"nogil": True, "error_model": "numpy"}


class _Compiling(event.Listener):
    """Stops the clock, and sets NUMBA_DISABLE_JIT aside: vector instructions have no meaning in plain Python."""

    def __init__(self) -> None:
        self._threads: list[int] = []  # an entry for each compilation under way
        self._was_disabled = False

    def on_start(self, _: Any) -> None:
        pauses.begin()
        if not self._threads:
            self._was_disabled, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, False
        self._threads.append(threading.get_ident())

    def on_end(self, _: Any) -> None:
        if threading.get_ident() in self._threads:  # a program's own may have begun before this module was loaded
            self._threads.remove(threading.get_ident())
            if not self._threads:
                numba.config.DISABLE_JIT = self._was_disabled
            pauses.end()


_compiling = _Compiling()
event.register("numba:compiler_lock", _compiling)
with suppress(AttributeError):
    loader.locks_held_at_fork.append(numba.core.compiler_lock.global_compiler_lock._lock)


class Dispatchers:
    """A numba function for each of ours, which calls only others of the same set."""

    def __init__(self, **options: Any) -> None:
        self._options = _OPTIONS | options
        self._made: dict[Compiled, Any] = {}

    def of(self, ours: Compiled) -> Any:
        if ours not in self._made:
            _compiling.on_start(None)
            try:
                self._made[ours] = self._new(ours)
            finally:
                _compiling.on_end(None)
        return self._made[ours]

    def _new(self, ours: Compiled) -> Any:
        from kmtest.runtime.compiler import processor_code, vector_code

        function = ours.function
        if ours.role == "instruction":
            return (vars(vector_code) | vars(processor_code))[function.__name__]
        callees = {name: self.of(value) for name, value in ours.named().items() if isinstance(value, Compiled)}
        twin = FunctionType(function.__code__, function.__globals__ | callees, None, function.__defaults__)
        return _widening(numba.njit(forceinline=ours.role == "inline", **self._options)(twin))


def _widening(dispatcher: Any) -> Any:
    """Let other kernels pass integers as int64, or numba compiles the callee anew for each width and each constant."""

    def widened(kind: Any) -> Any:
        kind = numba.types.unliteral(kind)
        return numba.int64 if kind == numba.int32 else kind

    if resolve := getattr(dispatcher, "get_call_template", None):
        dispatcher.get_call_template = lambda arguments, keywords: resolve(tuple(map(widened, arguments)), keywords)
    return dispatcher


ordinary = Dispatchers()
