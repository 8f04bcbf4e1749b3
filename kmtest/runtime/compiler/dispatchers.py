"""Turns our decorated functions into numba's compiled functions, which numba calls dispatchers.

`objects.py` makes object files from them. If that fails, kernels fall back on the set `ordinary`, which needs only
numba's public interface.
"""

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

# fastmath stays off, because exact results depend on IEEE arithmetic in the order in which it is written.
_OPTIONS = {"nogil": True, "error_model": "numpy"}


class _CompilationListener(event.Listener):
    """Stops the clock while numba compiles, and overrides NUMBA_DISABLE_JIT for that time.

    Kernels always have to be compiled, because their vector instructions cannot run as plain Python.
    """

    def __init__(self) -> None:
        self._threads: list[int] = []  # the thread of each compilation that is in progress
        self._was_disabled = False

    def on_start(self, _: Any) -> None:
        pauses.begin()
        if not self._threads:
            self._was_disabled = numba.config.DISABLE_JIT
            numba.config.DISABLE_JIT = False
        self._threads.append(threading.get_ident())

    def on_end(self, _: Any) -> None:
        # The user's program may have begun a compilation of its own before this listener was registered.
        if threading.get_ident() in self._threads:
            self._threads.remove(threading.get_ident())
            if not self._threads:
                numba.config.DISABLE_JIT = self._was_disabled
            pauses.end()


_listener = _CompilationListener()
event.register("numba:compiler_lock", _listener)
with suppress(AttributeError):
    loader.locks_held_at_fork.append(numba.core.compiler_lock.global_compiler_lock._lock)


class Dispatchers:
    """A set of numba dispatchers with the same options, one for each of our functions. They call only each other."""

    def __init__(self, **options: Any) -> None:
        self._options = _OPTIONS | options
        self._made: dict[Compiled, Any] = {}

    def of(self, ours: Compiled) -> Any:
        """Return the dispatcher of one of our functions. It is made when it is first asked for."""
        if ours not in self._made:
            _listener.on_start(None)
            try:
                self._made[ours] = self._make_dispatcher(ours)
            finally:
                _listener.on_end(None)
        return self._made[ours]

    def _make_dispatcher(self, ours: Compiled) -> Any:
        from kmtest.runtime.compiler import processor_code, vector_code

        function = ours.function
        if ours.role == "instruction":
            return (vars(vector_code) | vars(processor_code))[function.__name__]
        # numba compiles a copy of the function, in whose globals each of our helpers is replaced by its dispatcher.
        callees = {name: self.of(value) for name, value in ours.used_globals().items() if isinstance(value, Compiled)}
        twin = FunctionType(function.__code__, function.__globals__ | callees, None, function.__defaults__)
        return _widen_integer_arguments(numba.njit(forceinline=ours.role == "inline", **self._options)(twin))


def _widen_integer_arguments(dispatcher: Any) -> Any:
    """Make compiled callers pass int32 values and integer constants to `dispatcher` as int64, and return it.

    Otherwise numba would compile the function again for each integer type and for each constant.
    """

    def widened(kind: Any) -> Any:
        kind = numba.types.unliteral(kind)
        return numba.int64 if kind == numba.int32 else kind

    if resolve := getattr(dispatcher, "get_call_template", None):
        dispatcher.get_call_template = lambda arguments, keywords: resolve(tuple(map(widened, arguments)), keywords)
    return dispatcher


ordinary = Dispatchers()
