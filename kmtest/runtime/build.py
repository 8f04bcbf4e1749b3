"""Compiles all kernels ahead of time, in parallel processes: into a package being built, or into the user's cache.

`python -m kmtest.runtime.build [CPU]` stores the kernels in this copy of the package. `setup.py` runs that.
"""

from __future__ import annotations

import functools
import multiprocessing
import os
import pkgutil
import signal
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from importlib import import_module
from importlib.util import find_spec
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import kmtest
from kmtest.errors import KmtestError, OutputError, printable
from kmtest.runtime import cache, loader
from kmtest.runtime.fingerprints import Compiled
from kmtest.runtime.kernels import Kernel
from kmtest.runtime.memory import available_memory
from kmtest.runtime.signatures import Form, Tuple
from kmtest.runtime.simd import dimension_tag
from kmtest.runtime.target import Target, this_target
from kmtest.runtime.threads import available_threads, end_with_parent

_BYTES_PER_WORKER = 500 * 2**20  # the memory that one compiling process needs
# More workers would not help: each has to import numba, and the slowest module decides the total time anyway.
_MOST_WORKERS = 12


class Variant(NamedTuple):
    """A kernel with one of its signatures. Each variant is compiled to one object file."""

    name: str  # the name of that file, without its suffix
    kernel: Kernel
    signature: Tuple


@functools.cache
def every_variant() -> list[Variant]:
    """Return the variants of every kernel in the package, sorted by module."""
    for module in pkgutil.walk_packages(kmtest.__path__, "kmtest."):
        # Only modules with a kernel are imported, because others may need an optional dependency.
        if "\n@kernel\n" in (find_spec(module.name).loader.get_source(module.name) or ""):  # type: ignore[union-attr]
            import_module(module.name)
    ours = [kernel for kernel in Kernel.every if kernel.function.__module__.startswith("kmtest.")]
    ours.sort(key=lambda kernel: kernel.function.__module__)
    return [Variant(kernel.file_name(each), kernel, each) for kernel in ours for each in kernel.signatures]


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C then ends the worker without a traceback.
    end_with_parent()


def _compile(names: list[str], target: Target) -> list[tuple[str, bytes]]:
    """Return the name and the object code of each of these variants. This runs in a worker process."""
    from kmtest.runtime.compiler.objects import object_code

    known = {variant.name: variant for variant in every_variant()}
    return [(name, object_code(known[name].kernel, known[name].signature, name, target)) for name in names]


def _estimated_effort(variants: Sequence[Variant]) -> int:
    """Estimate the time to compile these variants, as the length of their byte code and that of all their helpers."""

    def with_helpers(function: Compiled) -> set[Compiled]:
        callees = (value for value in function.used_globals().values() if isinstance(value, Compiled))
        return {function}.union(*map(with_helpers, callees))

    return sum(len(each.function.__code__.co_code) for variant in variants for each in with_helpers(variant.kernel))


def compile_variants(variants: Sequence[Variant], target: Target) -> Iterator[tuple[str, bytes]]:
    """Compile variants in worker processes, and yield the name and the object code of each as they are finished.

    All kernels of a module go to the same worker, so that the helpers they share are compiled only once.
    """
    modules = [list(some) for _, some in groupby(variants, lambda variant: variant.kernel.function.__module__)]
    modules.sort(
        key=_estimated_effort, reverse=True
    )  # If the slowest start first, the workers finish at about the same time.
    workers = min(available_threads(), len(modules), available_memory() // _BYTES_PER_WORKER, _MOST_WORKERS)
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(max(workers, 1), multiprocessing.get_context("spawn"), _start_worker)
    try:
        tasks = [pool.submit(_compile, [variant.name for variant in some], target) for some in modules]
        for task in as_completed(tasks):
            yield from task.result()
    except Exception as error:  # A worker was killed, or the private parts of numba that we use have changed.
        raise KmtestError(f"kernels cannot be compiled ahead of time: {printable(repr(error), 300)}") from error
    finally:
        # After an error or Ctrl-C, shutting the pool down would wait for the running tasks.
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()
        pool.shutdown()


def fill_cache(dimensions: Sequence[int], say: Callable[[str], None]) -> None:
    """Compile into the user's cache every kernel that is missing for this processor.

    If `dimensions` is not empty, only the variants for data of those dimensions are compiled.
    """
    if not loader.is_usable():
        raise KmtestError("this system cannot load stored kernels, so each process compiles its own")
    target = this_target()
    began = time.perf_counter()
    tags = {len(dimension_tag(dim)) for dim in dimensions}
    wanted = [each for each in every_variant() if not tags or tags.issuperset(_dimension_tags_in(each.signature.items))]
    missing = [each for each in wanted if cache.fetch(each.name, own_cpu_only=True) is None]
    shipped = sum(cache.from_package(each.name, target) is not None for each in wanted)
    say(
        f"{len(wanted)} kernels for the processor {target.cpu}: {shipped} in the package, "
        f"{len(wanted) - len(missing) - shipped} in the cache, {len(missing)} to compile."
    )
    if not missing:
        return
    folder = cache.cache_folder()
    if folder is None:
        raise OutputError("no cache folder can be written; name one in the environment variable KMTEST_CACHE_DIR")
    cache.prune(os.path.dirname(folder))
    for name, code in compile_variants(missing, target):
        try:
            cache.write(folder, name, code, target)
        except OSError as error:
            raise OutputError(f"cannot write to the cache {folder}: {error.strerror}") from None
    say(f"Compiled {len(missing)} in {time.perf_counter() - began:.0f} s. They are in {folder}")


def _dimension_tags_in(forms: Sequence[Form]) -> Iterator[int]:
    """Yield the length of each `DimensionTag` in a signature. Only these are tuples without a named type."""
    for form in forms:
        if not isinstance(form, Tuple):
            continue
        if form.named:
            yield from _dimension_tags_in(form.items)
        else:
            yield len(form.items)


def fill_package(cpu: str | None) -> None:
    """Compile every kernel into this copy of the package: for a level such as x86-64-v3, or for this processor."""
    if not loader.is_usable():  # As under free-threaded Python.
        return
    target = this_target() if cpu is None else this_target()._replace(cpu=cpu, features="")
    folder = Path(__file__).with_name(cache.PREBUILT)
    folder.mkdir(exist_ok=True)
    (folder / cache.TARGET_FILE).write_bytes("\n".join(target).encode())
    for name, code in compile_variants(every_variant(), target):
        cache.write(os.fspath(folder), name, code, target)


if __name__ == "__main__":
    fill_package(sys.argv[1] if sys.argv[1:] else None)
