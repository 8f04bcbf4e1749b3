"""Compiling every kernel ahead of time, side by side: into a package that is being built, or into the user's cache.

python -m kmtest.runtime.build [CPU]    fills this copy of the package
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

_BYTES_PER_WORKER = 500 * 2**20
_MOST_WORKERS = 12  # each pays for numba's start, and the longest module sets the time anyway


class Variant(NamedTuple):
    name: str
    kernel: Kernel
    signature: Tuple


@functools.cache
def every_variant() -> list[Variant]:
    """Of every kernel in the package, module by module."""
    for module in pkgutil.walk_packages(kmtest.__path__, "kmtest."):
        # Only these are imported, as others may need an extra.
        if "\n@kernel\n" in (find_spec(module.name).loader.get_source(module.name) or ""):  # type: ignore[union-attr]
            import_module(module.name)
    ours = [kernel for kernel in Kernel.every if kernel.function.__module__.startswith("kmtest.")]
    ours.sort(key=lambda kernel: kernel.function.__module__)
    return [Variant(kernel.file_name(each), kernel, each) for kernel in ours for each in kernel.signatures]


def _begin_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # no traceback
    end_with_parent()


def _compile(names: list[str], target: Target) -> list[tuple[str, bytes]]:
    from kmtest.runtime.compiler.objects import object_code

    known = {variant.name: variant for variant in every_variant()}
    return [(name, object_code(known[name].kernel, known[name].signature, name, target)) for name in names]


def _length(variants: Sequence[Variant]) -> int:
    """Of the byte code that they reach, as a guess at their time."""

    def reached(function: Compiled) -> set[Compiled]:
        callees = (value for value in function.named().values() if isinstance(value, Compiled))
        return {function}.union(*map(reached, callees))

    return sum(len(each.function.__code__.co_code) for variant in variants for each in reached(variant.kernel))


def compiled(variants: Sequence[Variant], target: Target) -> Iterator[tuple[str, bytes]]:
    """Names and object code, as they come. A module's kernels go to one worker, since they share their helpers."""
    modules = [list(some) for _, some in groupby(variants, lambda variant: variant.kernel.function.__module__)]
    modules.sort(key=_length, reverse=True)  # the longest first, so that the workers end together
    workers = min(available_threads(), len(modules), available_memory() // _BYTES_PER_WORKER, _MOST_WORKERS)
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(max(workers, 1), multiprocessing.get_context("spawn"), _begin_worker)
    try:
        tasks = [pool.submit(_compile, [variant.name for variant in some], target) for some in modules]
        for task in as_completed(tasks):
            yield from task.result()
    except Exception as error:  # a worker that was killed, or a numba whose private parts have changed
        raise KmtestError(f"kernels cannot be compiled ahead of time: {printable(repr(error), 300)}") from error
    finally:
        for worker in set(multiprocessing.active_children()) - others:  # the pool would let them finish
            worker.kill()
        pool.shutdown()


def fill_cache(dimensions: Sequence[int], say: Callable[[str], None]) -> None:
    """For data of these dimensions, or of any."""
    if not loader.is_usable():
        raise KmtestError("this system cannot load stored kernels, so each process compiles its own")
    target, began = this_target(), time.perf_counter()
    tags = {len(dimension_tag(dim)) for dim in dimensions}
    wanted = [each for each in every_variant() if not tags or tags.issuperset(_tags_of(each.signature.items))]
    missing = [each for each in wanted if cache.fetch(each.name, own_cpu_only=True) is None]
    shipped = sum(cache.from_package(each.name, target) is not None for each in wanted)
    say(
        f"{len(wanted)} kernels for the processor {target.cpu}: {shipped} in the package, "
        f"{len(wanted) - len(missing) - shipped} in the cache, {len(missing)} to compile."
    )
    if not missing:
        return
    if (folder := cache.cache_folder()) is None:
        raise OutputError("no cache folder can be written; name one in the environment variable KMTEST_CACHE_DIR")
    cache.prune(os.path.dirname(folder))
    for name, code in compiled(missing, target):
        try:
            cache.write(folder, name, code, target)
        except OSError as error:
            raise OutputError(f"cannot write to the cache {folder}: {error.strerror}") from None
    say(f"Compiled {len(missing)} in {time.perf_counter() - began:.0f} s. They are in {folder}")


def _tags_of(forms: Sequence[Form]) -> Iterator[int]:
    for form in forms:
        if isinstance(form, Tuple):
            yield from _tags_of(form.items) if form.named else [len(form.items)]


def fill_package(cpu: str | None) -> None:
    """For this very processor, or for a level such as x86-64-v3."""
    target = this_target() if cpu is None else this_target()._replace(cpu=cpu, features="")
    folder = Path(__file__).with_name(cache.PREBUILT)
    folder.mkdir(exist_ok=True)
    (folder / cache.TARGET_FILE).write_bytes("\n".join(target).encode())
    for name, code in compiled(every_variant(), target):
        cache.write(os.fspath(folder), name, code, target)


if __name__ == "__main__":
    fill_package(sys.argv[1] if sys.argv[1:] else None)
