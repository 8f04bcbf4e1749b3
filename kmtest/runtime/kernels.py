"""The two decorators that make compiled code."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from kmtest.runtime.cache import KernelCache

# No fastmath: exactness rests on IEEE arithmetic in the order written.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It may not allocate, and so pays for no reference counts."""
    dispatcher = numba.njit(_nrt=False, **_OPTIONS)(function)
    dispatcher._cache = KernelCache(function)
    return _widening(dispatcher)


def inline(function: Callable[..., Any]) -> Any:
    """Compile a helper into each kernel that calls it. Python cannot call it."""
    return _widening(numba.njit(_nrt=False, forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


def readonly(array: np.ndarray) -> np.ndarray:
    """A read-only view. numba compiles anew for each kind of array, so users' data always reach kernels as this."""
    view = np.asarray(array).view()
    view.flags.writeable = False
    return view


def _widening(dispatcher: Any) -> Any:
    """Let other kernels pass integers as int64, or numba compiles the callee anew for each width and each constant."""
    resolve = dispatcher.get_call_template

    def widened(kind: Any) -> Any:
        kind = numba.types.unliteral(kind)
        return numba.int64 if kind == numba.int32 else kind

    dispatcher.get_call_template = lambda arguments, keywords: resolve(tuple(map(widened, arguments)), keywords)
    return dispatcher


if hasattr(os, "register_at_fork"):
    # Forking while another thread compiles would leave the child with a lock that nobody releases.
    _compiler_lock = numba.core.compiler_lock.global_compiler_lock._lock
    os.register_at_fork(
        before=_compiler_lock.acquire,
        after_in_parent=_compiler_lock.release,
        after_in_child=_compiler_lock._at_fork_reinit,
    )
