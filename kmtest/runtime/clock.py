"""A clock that stands still while kernels compile."""

from __future__ import annotations

import os
import threading
import time
from typing import Any

from numba.core import event


class _CompileTimer(event.Listener):
    """Adds up the time during which any thread compiles a kernel or loads one."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.depth = 0
        self.since = self.seconds = 0.0

    def on_start(self, _: Any) -> None:
        with self.lock:
            self.depth += 1
            if self.depth == 1:
                self.since = time.perf_counter()

    def on_end(self, _: Any) -> None:
        with self.lock:
            self.depth -= 1
            if self.depth == 0:
                self.seconds += time.perf_counter() - self.since


_compile_timer = _CompileTimer()
event.register("numba:compiler_lock", _compile_timer)


def clock() -> float:
    """Wall seconds from an arbitrary origin, less those spent compiling."""
    return time.perf_counter() - _compile_timer.seconds


def is_compiling() -> bool:
    return _compile_timer.depth > 0


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: setattr(_compile_timer, "lock", threading.Lock()))
