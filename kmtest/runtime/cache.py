"""Stores compiled kernels on disk and finds them again: in a folder of the installed package, and in the user's caches.

Each file holds the object code of one kernel, followed by a checksum.
"""

from __future__ import annotations

import hashlib
import os
import re
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.util import find_spec

from kmtest.errors import to_stderr
from kmtest.runtime.fingerprints import COMPILER_DIGEST_AT_IMPORT, compiler_digest, read_package_file
from kmtest.runtime.target import Target, switches, this_target

PREBUILT = "prebuilt"  # the folder, next to this file, of the kernels that come with the package
TARGET_FILE = "target.txt"  # the file in that folder which says what they were compiled for
SUFFIX = ".kernel"
_CHECKSUM_BYTES = 32
_NO_WAIT = getattr(os, "O_NONBLOCK", 0)
_SECONDS_PER_DAY = 86_400
_UNUSED_DAYS = 30  # A kernel that has not been used for this long is deleted.
_MOST_BYTES = 200 * 2**20  # the size limit of a cache; all kernels for one processor take less than a fortieth of it
# Only folders with these names are cleaned, because a cache that the user names may hold other things. The second form
# is the one that release 1.0.0 writes.
_OUR_FOLDER_NAMES = r"kmtest-kernels-[0-9a-f]{16}|[a-z]+-\d+-numba-\d[\w.+]*"


def _checksum(name: str, code: bytes, target: object) -> bytes:
    """Return a checksum of the code, its name and its target, so that a valid file in the wrong place is rejected."""
    return hashlib.sha256(f"{name}{target}".encode() + code).digest()


def _verified_code(name: str, stored: bytes, target: object) -> bytes | None:
    """Return the object code in a file's content, or None if its checksum is wrong."""
    code = stored[:-_CHECKSUM_BYTES]
    return code if _checksum(name, code, target) == stored[-_CHECKSUM_BYTES:] else None


def fetch(name: str, own_cpu_only: bool = False) -> bytes | None:
    """Return the object code of a kernel, or None if it has to be compiled.

    Code that was compiled for this processor is preferred. Otherwise the package's code is used if this processor can
    run it, unless `own_cpu_only` is set.
    """
    shipped, here = shipped_target(), this_target()
    if shipped == here:
        return from_package(name, here) or _from_caches(name)
    if code := _from_caches(name):
        return code
    if shipped and shipped.runs_on(here) and not own_cpu_only:
        return from_package(name, shipped)
    return None


@cache
def shipped_target() -> Target | None:
    """Return what the package's kernels were compiled for, or None if it has none.

    The compiler's version is not part of a target, because an object file runs without the compiler that made it.
    """
    with suppress(OSError, AttributeError, TypeError, ValueError):
        return Target(*read_package_file(PREBUILT, TARGET_FILE).decode().split("\n"))
    return None


def from_package(name: str, target: Target) -> bytes | None:
    """Return the package's object code of a kernel, or None if it has none for `target`."""
    with suppress(OSError):
        return _verified_code(name, read_package_file(PREBUILT, name + SUFFIX), target)
    return None


def _from_caches(name: str) -> bytes | None:
    """Return a kernel's object code from the first cache that has a trusted and intact copy, or None."""
    for folder in _folders():
        path = os.path.join(folder, name + SUFFIX)
        # The file is opened without blocking, so that a named pipe in its place cannot make us wait.
        with suppress(OSError), open(path, "rb", opener=lambda at, flags: os.open(at, flags | _NO_WAIT)) as file:
            status = os.fstat(file.fileno())
            if not _is_trusted(status):
                continue
            code = _verified_code(name, file.read(status.st_size), this_target())
            if code:
                if time.time() - status.st_mtime > _SECONDS_PER_DAY:
                    with suppress(OSError):
                        os.utime(path)  # This tells `prune` that the file is still in use.
                return code
    return None


def _is_trusted(status: os.stat_result) -> bool:
    """Return whether a file can be written only by root, by this user or by whoever installed kmtest.

    The file's code will be run, so it must not come from anyone who could not change kmtest itself.
    """
    if not hasattr(os, "getuid"):
        return True
    if status.st_mode & 0o022:  # Its group or other users may write it.
        return False
    return status.st_uid in (0, os.getuid()) or status.st_uid == _installer_uid()


@cache
def _installer_uid() -> int | None:
    with suppress(OSError):
        return os.stat(__file__).st_uid
    return None


def _cache_roots() -> Iterator[str]:
    """Yield the places where a cache may be, in order of preference."""
    for variable in ("KMTEST_CACHE_DIR", "NUMBA_CACHE_DIR"):
        if chosen := os.environ.get(variable):
            yield os.path.abspath(chosen)
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    if os.path.isabs(home):
        yield os.path.join(home, "kmtest")
    if hasattr(os, "getuid"):
        yield os.path.join(os.environ.get("TMPDIR") or "/tmp", f"kmtest-{os.getuid()}")


@cache
def _folders() -> list[str]:
    """Return the folders in which to look for kernels, up to and including the first that we can write to.

    Each cache has one folder for this target and these versions of numba and llvmlite.
    """
    versions = b""
    # The versions are read from files, because importing numba would take longer than all the rest of the start.
    for package in ("numba", "llvmlite"):
        with suppress(OSError, AttributeError, TypeError, ValueError):
            spec = find_spec(package)
            path = os.path.join(os.path.dirname(spec.origin), "_version.py")  # type: ignore[union-attr, arg-type]
            with open(path, "rb") as file:
                versions += file.read()
    name = f"kmtest-kernels-{hashlib.sha256(repr(this_target()).encode() + versions).hexdigest()[:16]}"
    folders = []
    for root in _cache_roots():
        folders.append(os.path.join(root, name))
        if _is_writable(folders[-1]):
            break
    return folders


@cache
def say_once(note: str) -> None:
    """Print a note on standard error, unless the cache remembers that an earlier process has printed it."""
    folder = cache_folder()
    try:
        if folder:
            open(os.path.join(folder, f"said-{hashlib.sha256(note.encode()).hexdigest()[:8]}"), "x").close()
    except FileExistsError:
        return
    except OSError:
        pass
    to_stderr(f"note: {note}")


def _is_writable(folder: str) -> bool:
    """Return whether we can write to `folder`, or can create it if it does not exist."""
    while not os.path.lexists(folder) and folder != os.path.dirname(folder):
        folder = os.path.dirname(folder)
    return os.path.isdir(folder) and os.access(folder, os.W_OK | os.X_OK)


def cache_folder() -> str | None:
    """Return the folder for new kernels, or None if none can be written. Then every process compiles its own."""
    return next(filter(_is_writable, _folders()), None)


def write(folder: str, name: str, code: bytes, target: Target) -> None:
    """Write a kernel's file atomically, so that any number of processes may do so at the same time."""
    os.makedirs(folder, 0o755, exist_ok=True)
    path = os.path.join(folder, name + SUFFIX)
    draft = f"{path}.{os.urandom(6).hex()}"
    try:
        with open(draft, "xb", opener=lambda at, flags: os.open(at, flags, 0o644)) as file:
            file.write(code + _checksum(name, code, target))
        os.replace(draft, path)
    finally:
        with suppress(OSError):
            os.unlink(draft)


def compiler_is_unchanged() -> bool:
    """Return whether the files in `compiler/` and numba's switches are still as they were when we read them first.

    If not, newly compiled code does not match the keys that this process has computed, and must not be stored.
    """
    return compiler_digest() == COMPILER_DIGEST_AT_IMPORT and switches() == this_target().switches


def store(name: str, code: bytes) -> None:
    """Save a kernel in the cache if that is possible. A failure is ignored, because the run does not depend on it."""
    folder = cache_folder()
    if folder and compiler_is_unchanged():
        prune(os.path.dirname(folder))
        with suppress(OSError):
            write(folder, name, code, this_target())


@cache
def prune(root: str) -> None:
    """Delete the kernels that have long been unused, and the oldest ones if the cache is too large.

    This runs only once in a process for each `root`.
    """
    files = []
    with suppress(OSError):
        for folder in os.scandir(root):
            if re.fullmatch(_OUR_FOLDER_NAMES, folder.name) and folder.is_dir(follow_symlinks=False):
                with suppress(OSError):
                    ours = (
                        file for file in os.scandir(folder) if file.name.startswith("kmtest.") or SUFFIX in file.name
                    )
                    files += [(file.stat().st_mtime, file.stat().st_size, file.path) for file in ours]
    total_size = 0
    for last_used, size, path in sorted(files, reverse=True):
        total_size += size
        if total_size > _MOST_BYTES or time.time() - last_used > _UNUSED_DAYS * _SECONDS_PER_DAY:
            with suppress(OSError):
                os.unlink(path)
                os.rmdir(os.path.dirname(path))  # This succeeds only if that was the last file in the folder.
