"""Writes result files safely.

An output that cannot be written is refused before the work begins. A file is written under a temporary name (a draft)
and then renamed, so it is never left half written.
"""

from __future__ import annotations

import codecs
import errno
import gzip
import os
import re
import stat
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import combinations
from typing import IO, Any

from kmtest.errors import InputError, OutputError, printable

FilePath = str | os.PathLike[str]

_DESCRIPTOR = re.compile(r"/dev/std(out|err)|/(?:dev|proc/self)/fd/(\d{1,9})")


class OutputClash(OutputError):
    """Two outputs would go to the same place. A command reports this as a usage error."""


def file_name(path: object) -> str:
    """Return a path as a string, or raise an InputError if the object is not a path."""
    if not isinstance(path, (str, bytes, os.PathLike)):
        raise InputError(f"a file is given by its name, not by an object of type {type(path).__name__}")
    return os.fsdecode(path)


def file_names(paths: object) -> list[str]:
    """Return one path, or a list of paths, as a list of strings."""
    names = [file_name(path) for path in (paths if isinstance(paths, (list, tuple)) else [paths])]
    if not names:
        raise InputError("no data file was named")
    return names


def is_stdout(path: FilePath | None) -> bool:
    return path in ("-", "/dev/stdout", "/dev/fd/1", "/proc/self/fd/1")


def is_stream(name: str) -> bool:
    """Return whether a name may be that of a pipe or a device. Such a name needs no suffix that gives its format."""
    return is_stdout(name) or name.startswith("/dev/")


def is_pipe(path: FilePath) -> bool:
    """Return whether a path is standard output or a named pipe.

    The reader of a pipe may leave early, and what has been written to it cannot be taken back.
    """
    with suppress(OSError, ValueError):
        return is_stdout(path) or stat.S_ISFIFO(os.stat(path).st_mode)
    return False


def is_compressed(path: FilePath) -> bool:
    """Return whether an output's name asks for gzip compression."""
    return os.fspath(path).lower().endswith(".gz")


def csv_text(text: str) -> str:
    """Return a user's text as a safe cell. An apostrophe in front keeps a spreadsheet from running it as a formula."""
    return f"'{text}" if text.lstrip(" \n").startswith(("=", "+", "-", "@", "\t", "\r")) else text


class _TextOnly:
    """Writes bytes to a standard output that takes only text, because a caller has replaced `sys.stdout`."""

    def __init__(self) -> None:
        self._decode = codecs.getincrementaldecoder("utf-8")().decode

    def write(self, data: bytes) -> None:
        sys.stdout.write(self._decode(data))


def write_refusal(name: str, reason: object) -> OutputError:
    """Return the error which says that the output `name` cannot be written, and why."""
    shown = "standard output" if name == "-" else f"'{printable(name, 200)}'"
    return OutputError(f"cannot write {shown}: {getattr(reason, 'strerror', None) or reason}")


def descriptor_of(name: str) -> int | None:
    """Return the open file descriptor that a name such as /dev/stdout stands for, or None for any other name.

    Such a name must not be opened again, because that would empty a file that the shell appends to with `>>`.
    """
    match = _DESCRIPTOR.fullmatch(name)
    if not match:
        return None
    if match[2]:
        return int(match[2])
    return 1 if match[1] == "out" else 2


def _existing_file_status(name: str) -> os.stat_result | None:
    """Return the status of the existing file with this name, or None. Raise OSError if it may not be overwritten."""
    if not name or "\0" in name:
        raise OSError("this is not a file name")
    try:
        status = os.stat(name)
    except FileNotFoundError:
        status = None
    if name.endswith(("/", os.sep)) or (status and stat.S_ISDIR(status.st_mode)):
        raise OSError("it is a folder")
    if status and not os.access(name, os.W_OK):
        raise OSError(errno.EACCES, os.strerror(errno.EACCES))
    return status


def _create_draft(target: str, old: os.stat_result | None) -> tuple[int, str]:
    """Create an empty file, and return its descriptor and path. It is beside the target, so renaming it is atomic."""
    folder = os.path.dirname(target)
    if not os.path.isdir(folder):
        raise OSError(f"there is no folder '{printable(folder, 200)}'")
    draft = os.path.join(folder, f".kmtest-{os.urandom(6).hex()}.part")
    flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
    return os.open(draft, flags, 0o600 if old else 0o666), draft


def check_output(path: FilePath, inputs: Iterable[FilePath | None] = ()) -> None:
    """Refuse an output that cannot be written, or that is one of the inputs. An existing file is not changed."""
    name = os.fspath(path)
    if name == "-" or descriptor_of(name) is not None:
        return
    try:
        old = _existing_file_status(name)
        if old and not stat.S_ISREG(old.st_mode):
            return
        if old and any(_is_file(source, old) for source in inputs if source is not None):
            raise OSError("it is also an input")
        descriptor, draft = _create_draft(os.path.realpath(name), old)
        try:
            os.close(descriptor)
        finally:
            os.unlink(draft)
    except OSError as error:
        raise write_refusal(name, error) from None


def check_outputs(outputs: Mapping[str, FilePath | None], inputs: Sequence[FilePath | None]) -> None:
    """Call `check_output` for each output, and refuse two that go to the same place. The keys are the options."""
    named = {option: file_name(path) for option, path in outputs.items() if path is not None}
    for path in named.values():
        check_output(path, inputs)
    for (option, path), (other_option, other) in combinations(named.items(), 2):
        if _same_place(path, other):
            place = "standard output" if is_stdout(path) else f"'{printable(path, 200)}'"
            raise OutputClash(f"{option} and {other_option} cannot both go to {place}")


def _same_place(a: str, b: str) -> bool:
    """Return whether two outputs would overwrite each other or be mixed."""
    if is_stdout(a) or is_stdout(b):
        return is_stdout(a) and is_stdout(b)
    if os.path.exists(a) and os.path.exists(b):
        return os.path.isfile(a) and os.path.samefile(a, b)  # a device such as /dev/null can take several outputs
    return os.path.realpath(a) == os.path.realpath(b)


def _is_file(source: FilePath, status: os.stat_result) -> bool:
    """Return whether an input ("-" is standard input) is the file that has this status."""
    try:
        return os.path.samestat(os.fstat(sys.stdin.fileno()) if source == "-" else os.stat(source), status)
    except (OSError, ValueError, AttributeError):
        return False


def _open(file: str | int, mode: str) -> IO[Any]:
    if "b" in mode:
        return open(file, mode)
    return open(file, mode, encoding="utf-8", errors="backslashreplace", newline="")


@contextmanager
def _open_replacement(target: str, old: os.stat_result | None, mode: str) -> Iterator[IO[Any]]:
    """Yield a draft that replaces `target` if the `with` block succeeds. The old file's owner and mode are kept."""
    descriptor, draft = _create_draft(target, old)
    try:
        with _open(descriptor, mode) as file:
            yield file
        if old:
            with suppress(OSError, AttributeError):
                os.chown(draft, old.st_uid, old.st_gid)
            with suppress(OSError):  # some file systems have no permissions
                os.chmod(draft, stat.S_IMODE(old.st_mode))
        os.replace(draft, target)
    except BaseException:
        with suppress(OSError):
            os.unlink(draft)
        raise


@contextmanager
def atomic_output(path: FilePath, mode: str = "w") -> Iterator[IO[Any]]:
    """Open an output (mode "w" or "wb") that replaces an existing file only if the `with` block succeeds.

    "-" is standard output. Devices and named pipes are written in place.
    """
    name = os.fspath(path)
    try:
        descriptor = descriptor_of(name)
        if name == "-":
            if sys.stdout is None:
                raise OSError("it is closed")
            sys.stdout.flush()
            binary: Any = getattr(sys.stdout, "buffer", None) or _TextOnly()
            yield binary if "b" in mode else sys.stdout
            sys.stdout.flush()
        elif descriptor is not None:
            sys.stdout.flush()
            with _open(os.dup(descriptor), mode) as file:
                yield file
        else:
            old = _existing_file_status(name)
            if old and not stat.S_ISREG(old.st_mode):
                output: Any = _open(name, mode)
            else:
                output = _open_replacement(os.path.realpath(name), old, mode)
            with output as file:
                yield file
    except (BrokenPipeError, OutputError):
        raise
    except OSError as error:
        raise write_refusal(name, error) from None


def suffix_of(path: FilePath) -> str:
    """Return the suffix that gives a file's format, in lower case: ".csv" for both a.CSV and a.csv.gz."""
    return os.path.splitext(os.fspath(path).lower().removesuffix(".gz"))[1]


@contextmanager
def binary_output(path: FilePath) -> Iterator[Any]:
    """Open an `atomic_output` for bytes, which are compressed if the name ends in .gz."""
    with atomic_output(path, "wb") as file:
        if is_compressed(path):
            with gzip.GzipFile("", "wb", compresslevel=4, fileobj=file, mtime=0) as compressed:
                yield compressed
        else:
            yield file


def write_text(path: FilePath, pieces: Iterable[str]) -> None:
    """Write pieces of text to a `binary_output`, in UTF-8."""
    with binary_output(path) as file:
        for piece in pieces:
            file.write(piece.encode(errors="backslashreplace"))
