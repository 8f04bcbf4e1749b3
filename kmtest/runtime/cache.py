"""Kernels on disk: a folder in the installed package, and the user's caches. A file is one checksummed object file."""

from __future__ import annotations

import hashlib
import os
import re
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.util import find_spec

from kmtest.runtime.fingerprints import EMITTERS_AT_IMPORT, emitters_digest, read_beside
from kmtest.runtime.target import Target, switches, this_target

PREBUILT, TARGET_FILE = "prebuilt", "target.txt"
SUFFIX = ".kernel"
_SEAL_BYTES = 32
_NO_WAIT = getattr(os, "O_NONBLOCK", 0)
_DAY = 86_400
_UNUSED_DAYS, _MOST_BYTES = 30, 200 * 2**20  # all kernels for one processor take under a fortieth of that
# Ours, and those of release 1.0.0. A cache folder that the user names may hold anything else.
_FOLDER = r"kmtest-kernels-[0-9a-f]{16}|[a-z]+-\d+-numba-\d[\w.+]*"


def _seal(name: str, code: bytes, target: object) -> bytes:
    """It covers the name and the target, so that a sound file in the wrong place is no hit."""
    return hashlib.sha256(f"{name}{target}".encode() + code).digest()


def _unsealed(name: str, stored: bytes, target: object) -> bytes | None:
    code = stored[:-_SEAL_BYTES]
    return code if _seal(name, code, target) == stored[-_SEAL_BYTES:] else None


def fetch(name: str, own_cpu_only: bool = False) -> bytes | None:
    """Code for this very processor, or else the package's if this processor can run it."""
    shipped, here = shipped_target(), this_target()
    if shipped == here:
        return from_package(name, here) or _from_caches(name)
    if code := _from_caches(name):
        return code
    return from_package(name, shipped) if shipped and shipped.runs_on(here) and not own_cpu_only else None


@cache
def shipped_target() -> Target | None:
    """The compiler's version is no part of it: an object file needs nothing of what made it."""
    with suppress(OSError, AttributeError, TypeError, ValueError):
        return Target(*read_beside(PREBUILT, TARGET_FILE).decode().split("\n"))
    return None


def from_package(name: str, target: Target) -> bytes | None:
    with suppress(OSError):
        return _unsealed(name, read_beside(PREBUILT, name + SUFFIX), target)
    return None


def _from_caches(name: str) -> bytes | None:
    for folder in _folders():
        path = os.path.join(folder, name + SUFFIX)
        # A pipe under that name must not make us wait.
        with suppress(OSError), open(path, "rb", opener=lambda at, flags: os.open(at, flags | _NO_WAIT)) as file:
            status = os.fstat(file.fileno())
            if _is_trusted(status) and (code := _unsealed(name, file.read(status.st_size), this_target())):
                if time.time() - status.st_mtime > _DAY:
                    with suppress(OSError):
                        os.utime(path)  # for `prune`
                return code
    return None


def _is_trusted(status: os.stat_result) -> bool:
    """The file will be run, so nobody may have written it who could not change kmtest itself."""
    if not hasattr(os, "getuid"):
        return True
    return not status.st_mode & 0o022 and (status.st_uid in (0, os.getuid()) or status.st_uid == _installer())


@cache
def _installer() -> int | None:
    with suppress(OSError):
        return os.stat(__file__).st_uid
    return None


def _roots() -> Iterator[str]:
    for variable in ("KMTEST_CACHE_DIR", "NUMBA_CACHE_DIR"):
        if chosen := os.environ.get(variable):
            yield os.path.abspath(chosen)
    if os.path.isabs(home := os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")):
        yield os.path.join(home, "kmtest")
    if hasattr(os, "getuid"):
        yield os.path.join(os.environ.get("TMPDIR") or "/tmp", f"kmtest-{os.getuid()}")


@cache
def _folders() -> list[str]:
    """Where to look: in each root, the folder for this target and these compilers, up to the first that we may fill."""
    versions = b""
    for package in ("numba", "llvmlite"):  # importing numba for its version would cost more than all else
        with suppress(OSError, AttributeError, TypeError, ValueError):
            spec = find_spec(package)
            path = os.path.join(os.path.dirname(spec.origin), "_version.py")  # type: ignore[union-attr, arg-type]
            with open(path, "rb") as file:
                versions += file.read()
    name = f"kmtest-kernels-{hashlib.sha256(repr(this_target()).encode() + versions).hexdigest()[:16]}"
    folders = []
    for root in _roots():
        folders.append(os.path.join(root, name))
        if _can_be_filled(folders[-1]):
            break
    return folders


def _can_be_filled(folder: str) -> bool:
    while not os.path.lexists(folder) and folder != os.path.dirname(folder):
        folder = os.path.dirname(folder)
    return os.path.isdir(folder) and os.access(folder, os.W_OK | os.X_OK)


def cache_folder() -> str | None:
    """The folder that new kernels go to. With none, every process compiles for itself."""
    return next(filter(_can_be_filled, _folders()), None)


def write(folder: str, name: str, code: bytes, target: Target) -> None:
    """Atomically, so that any number of processes may do it at once."""
    os.makedirs(folder, 0o755, exist_ok=True)
    path = os.path.join(folder, name + SUFFIX)
    draft = f"{path}.{os.urandom(6).hex()}"
    try:
        with open(draft, "xb", opener=lambda at, flags: os.open(at, flags, 0o644)) as file:
            file.write(code + _seal(name, code, target))
        os.replace(draft, path)
    finally:
        with suppress(OSError):
            os.unlink(draft)


def is_as_imported() -> bool:
    """Whether what is compiled now belongs under the keys that this process has."""
    return emitters_digest() == EMITTERS_AT_IMPORT and switches() == this_target().switches


def store(name: str, code: bytes) -> None:
    """Keep it if that can be done: the run does not depend on it."""
    if (folder := cache_folder()) and is_as_imported():
        prune(os.path.dirname(folder))
        with suppress(OSError):
            write(folder, name, code, this_target())


@cache
def prune(root: str) -> None:
    """Once in a process: remove what has long gone unused, and the oldest of what is too much."""
    files = []
    with suppress(OSError):
        for folder in os.scandir(root):
            if re.fullmatch(_FOLDER, folder.name) and folder.is_dir(follow_symlinks=False):
                with suppress(OSError):
                    ours = (
                        file for file in os.scandir(folder) if file.name.startswith("kmtest.") or SUFFIX in file.name
                    )
                    files += [(file.stat().st_mtime, file.stat().st_size, file.path) for file in ours]
    kept = 0
    for used, size, path in sorted(files, reverse=True):
        kept += size
        if kept > _MOST_BYTES or time.time() - used > _UNUSED_DAYS * _DAY:
            with suppress(OSError):
                os.unlink(path)
                os.rmdir(os.path.dirname(path))  # if that was the last
