"""Compiled code: the decorators, the kernel cache, a clock that skips compiling, and the thread pool."""

from __future__ import annotations

import functools
import hashlib
import itertools
import os
import pickle
import queue
import re
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import caching, compiler, event, serialize

# No fastmath: exactness rests on IEEE arithmetic in the order written.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^from (kmtest\S*) import (.*)", re.MULTILINE)

on_compile: Callable[[], None] | None = None  # called when the cache misses


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It may not allocate, and so pays for no reference counts."""
    return _cached(numba.njit(_nrt=False, **_OPTIONS)(function))


def allocating_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that may make arrays."""
    return _cached(numba.njit(_nrt=True, **_OPTIONS)(function))


def inline(function: Callable[..., Any]) -> Any:
    """Compile a helper into each kernel that calls it. Python cannot call it."""
    return _widening(numba.njit(_nrt=False, forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


def readonly(array: np.ndarray) -> np.ndarray:
    """A read-only view. numba compiles anew for each kind of array, so users' data always reach kernels as this."""
    view = np.asarray(array).view()
    view.flags.writeable = False
    return view


def _cached(dispatcher: Any) -> Any:
    dispatcher._cache = _KernelCache(dispatcher.py_func)
    return _widening(dispatcher)


def _widening(dispatcher: Any) -> Any:
    """Let other kernels pass integers as int64, or numba compiles the callee anew for each width and each constant."""
    resolve = dispatcher.get_call_template

    def widened(kind: Any) -> Any:
        kind = numba.types.unliteral(kind)
        return numba.int64 if kind == numba.int32 else kind

    dispatcher.get_call_template = lambda arguments, keywords: resolve(tuple(map(widened, arguments)), keywords)
    return dispatcher


@functools.cache
def _sources_digest(module: str) -> bytes:
    """A digest of a module and all that it imports from the package: numba's cache misses edits to other files."""
    stem = _ROOT.joinpath(*module.split("."))
    source = (stem / "__init__.py" if stem.is_dir() else stem.with_suffix(".py")).read_bytes()
    digest = hashlib.sha256(source)
    for imported, names in _IMPORT.findall(source.decode()):
        digest.update(_sources_digest(imported))
        folder = _ROOT.joinpath(*imported.split("."))
        for name in names.split(", ") if folder.is_dir() else ():
            if (folder / f"{name}.py").exists():
                digest.update(_sources_digest(f"{imported}.{name}"))
    return digest.digest()


def _cache_roots() -> Iterator[Path]:
    for variable in ("KMTEST_CACHE_DIR", "NUMBA_CACHE_DIR"):
        if chosen := os.environ.get(variable):
            yield Path(chosen)
    yield Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "kmtest")
    if hasattr(os, "getuid"):
        import tempfile

        # The cache holds code, so a folder in a shared place serves only if nobody else can write to it.
        private = Path(tempfile.gettempdir(), f"kmtest-{os.getuid()}")
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            yield private


@functools.cache
def cache_folder() -> Path | None:
    """The first cache folder that can be written. With none, every process compiles for itself."""
    with suppress(OSError):
        for root in _cache_roots():
            folder = root / f"{sys.implementation.cache_tag}-numba-{numba.__version__}"
            with suppress(OSError):
                if root.is_absolute() or not str(root).startswith("~"):
                    folder.mkdir(parents=True, exist_ok=True)
                    if os.access(folder, os.W_OK):
                        return folder
    return None


class _KernelCache(caching.NullCache):
    """One checksummed file per kernel and signature, replaced atomically: there is no index for writers to race on."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._module, self._name = function.__module__, f"{function.__module__}.{function.__qualname__}"

    def _path(self, signature: Any, context: Any) -> Path | None:
        folder = cache_folder()
        if folder is None or not self._module.startswith("kmtest."):
            return None
        environment = sys.version, np.__version__, numba.config.BOUNDSCHECK, context.codegen().magic_tuple()
        key = hashlib.sha256(repr((signature, environment)).encode() + _sources_digest(self._module))
        return folder / f"{self._name}-{key.hexdigest()[:16]}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        if path := self._path(signature, context):
            with suppress(OSError):
                stored = path.read_bytes()
                if hashlib.sha256(stored[32:]).digest() == stored[:32]:
                    # Compiled code needs numba's runtime but not its compiler, which is most of numba's start-up.
                    numba.core.runtime.rtsys.initialize(context)
                    return compiler.CompileResult._rebuild(context, *pickle.loads(stored[32:]))
        if on_compile:
            on_compile()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        path = self._path(signature, compiled.target_context)
        if path is None or compiled.library.has_dynamic_globals:
            return
        payload = serialize.dumps(compiled._reduce())
        draft = path.with_name(f"{path.name}.{os.urandom(6).hex()}")
        try:
            draft.write_bytes(hashlib.sha256(payload).digest() + payload)
            draft.replace(path)
        except OSError:
            with suppress(OSError):
                draft.unlink()

    def enable(self) -> None:
        """numba calls this after unpickling a dispatcher; the cache is always on."""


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


_interrupted = False


def check_interrupt() -> None:
    """Raise KeyboardInterrupt if a Ctrl-C has been held back."""
    if _interrupted:
        raise KeyboardInterrupt


@contextmanager
def interrupts_held() -> Iterator[None]:
    """Hold a first Ctrl-C back until the next `check_interrupt`, so that it cannot cut a record in two."""
    import signal

    def hold(*_: object) -> None:
        global _interrupted
        again, _interrupted = _interrupted, True
        if again or _compile_timer.depth:
            raise KeyboardInterrupt

    global _interrupted
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, hold)
    try:
        yield
        check_interrupt()
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        _interrupted = False


@contextmanager
def interrupt_set_aside() -> Iterator[None]:
    """Let a last piece of work through after a held Ctrl-C. Another one stops that too."""
    global _interrupted
    held, _interrupted = _interrupted, False
    try:
        yield
    finally:
        _interrupted |= held


@functools.cache
def available_threads() -> int:
    """The CPUs that this process may really use: its affinity, cut to its container's quota."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):
            quota, period = map(int, " ".join(Path("/sys/fs/cgroup", name).read_text() for name in names).split())
            if quota > 0:
                count = min(count, -(-quota // period))
    return count


class _Job:
    """Numbered tasks that the caller and some workers take in turn."""

    def __init__(self, task: Callable[[int], Any], count: int) -> None:
        self.task: Callable[[int], Any] | None = task
        self.results: list[Any] = [None] * count
        self.numbers = itertools.count()
        self.error: BaseException | None = None
        self.busy: list[threading.Lock] = []

    def work(self) -> None:
        try:
            while self.error is None and (number := next(self.numbers)) < len(self.results) and self.task:
                check_interrupt()
                self.results[number] = self.task(number)
        except BaseException as error:
            self.error = error

    def help(self) -> None:
        # A worker signs on before it takes a task, so the caller waits for those at work and never for a sleeper.
        lock = threading.Lock()
        with lock:
            self.busy.append(lock)
            self.work()


class _Pool:
    """Daemon threads, started on demand. numba's own thread layers abort under fork or concurrent use."""

    def __init__(self) -> None:
        self.jobs: queue.SimpleQueue[_Job] = queue.SimpleQueue()
        self.size = 0

    def offer(self, job: _Job, helpers: int) -> None:
        while self.size < helpers:
            self.size += 1
            threading.Thread(target=self._serve, name="kmtest-worker", daemon=True).start()
        for _ in range(helpers):
            self.jobs.put(job)

    def _serve(self) -> None:
        while True:
            self.jobs.get().help()


_pool = _Pool()


def _forget_parent_threads() -> None:
    global _pool
    _pool = _Pool()
    _compile_timer.lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    # Forking while another thread compiles would leave the child with a lock that nobody releases.
    _compiler_lock = numba.core.compiler_lock.global_compiler_lock._lock
    os.register_at_fork(
        before=_compiler_lock.acquire,
        after_in_parent=_compiler_lock.release,
        after_in_child=_compiler_lock._at_fork_reinit,
    )
    os.register_at_fork(after_in_child=_forget_parent_threads)


def run_tasks(task: Callable[[int], Any], count: int, threads: int) -> list[Any]:
    """Return [task(0), ..., task(count - 1)], computed on up to `threads` threads. Ctrl-C is seen between tasks."""
    if threads == 1 or count == 1:
        results = []
        for number in range(count):
            check_interrupt()
            results.append(task(number))
        return results
    job = _Job(task, count)
    _pool.offer(job, min(threads, count) - 1)
    job.work()
    for lock in job.busy:
        lock.acquire()
    job.task = None  # the queue may hold the job a little longer, and the task holds the data
    if job.error is not None:
        raise job.error
    return job.results


_LEAST_BLOCK_WORK, _MOST_BLOCK_WORK = 200_000, 50_000_000


def run_blocks(function: Callable[..., Any], n: int, work_per_item: float, threads: int, *arguments: Any) -> list[Any]:
    """Call `function(start, stop, *arguments)` on blocks of range(n), and return the results in block order.

    `work_per_item` is a rough count of arithmetic operations. The blocks do not depend on `threads`: each is large
    enough to be worth a thread's waking, and small enough for Ctrl-C to be seen soon.
    """
    work = n * work_per_item
    if work < 2 * _LEAST_BLOCK_WORK:
        return [function(0, n, *arguments)]
    count = int(max(1, min(n, max(min(16, work // _LEAST_BLOCK_WORK), work // _MOST_BLOCK_WORK))))
    return run_tasks(lambda i: function(n * i // count, n * (i + 1) // count, *arguments), count, threads)


def run_shared(function: Callable[..., Any], count: int, threads: int, *arguments: Any) -> list[Any]:
    """Call `function(tickets, *arguments)` on each thread until `count` tickets are gone. Results come in no order.

    For tasks too short to pass through Python one by one: the kernel draws their numbers with `simd.take_ticket`, and
    returns when they run out, or after some hundredths of a second so that Ctrl-C is seen.
    """
    tickets, results = np.zeros(1, np.int64), []

    def serve(_: int) -> None:
        while tickets[0] < count:
            check_interrupt()
            results.append(function(tickets, *arguments))

    run_tasks(serve, min(threads, count), threads)
    return results
