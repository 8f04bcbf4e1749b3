"""Compiled kernels on disk."""

from __future__ import annotations

import functools
import hashlib
import os
import pickle
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import caching, compiler, serialize

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^from (kmtest\S*) import (.*)", re.MULTILINE)

on_compile: Callable[[], None] | None = None  # called when the cache misses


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


class KernelCache(caching.NullCache):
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
