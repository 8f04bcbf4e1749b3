"""Our exceptions, and the wording that their messages share."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Iterable
from contextlib import suppress
from importlib import import_module
from types import ModuleType


class KmtestError(Exception):
    """A failure that the user can mend. The command prints its message, without a traceback, and exits with 1."""


class InputError(KmtestError, ValueError):
    """A bad script, data set or argument."""


class OutputError(KmtestError, OSError):
    """A file that cannot be opened or written."""


class MissingExtra(KmtestError, ImportError):
    """An optional dependency that is not installed."""


class KmtestWarning(UserWarning):
    """Something that the user should know about a result."""


def python_warning(message: str) -> None:
    """Say a note or a warning as Python does, at the line that called kmtest."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("kmtest."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, KmtestWarning, stacklevel=level)


def to_stderr(message: str) -> None:
    """Say it as a command does."""
    if sys.stderr is not None:
        with suppress(OSError):
            print(message, file=sys.stderr, flush=True)


def strict_error(warning: str) -> InputError:
    return InputError(f"{warning} (--strict makes this warning an error)")


def printable(text: str, limit: int = 60) -> str:
    """Users' text made fit for a message: short, and with no control character for a terminal to obey."""
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text[:limit])
    return shown + "..." * (len(text) > limit)


def failure_in(file: str, error: BaseException) -> str:
    """An exception in a user's code, in one line, with the last place in `file` that it passed."""
    import traceback

    lines = [line for frame, line in traceback.walk_tb(error.__traceback__) if frame.f_code.co_filename == file]
    place = f" ({printable(os.path.basename(file), 200)}, line {lines[-1]})" if lines else ""
    return f"{type(error).__name__}{': ' * bool(str(error))}{printable(str(error), 300)}{place}"


def nearest_name(word: str, known: Iterable[str]) -> str:
    """A 'did you mean' clause, or nothing when no known name is close."""
    from difflib import get_close_matches

    by_lower_case = {name.lower(): name for name in known}
    close = get_close_matches(word[:60].lower(), by_lower_case, n=1, cutoff=0.5)
    return f"; did you mean '{by_lower_case[close[0]]}'?" if close else ""


def one_of(what: str, word: object, known: Iterable[str]) -> str:
    """Return `word` if it is known; otherwise raise, with what is allowed and the nearest name."""
    names = list(known)
    if isinstance(word, str) and word in names:
        return word
    text = str(word)
    raise InputError(f"unknown {what} '{printable(text)}' (allowed: {', '.join(names)}){nearest_name(text, names)}")


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say in one line how to get it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtra(
            f"{purpose} needs {module.partition('.')[0]}: in kmtest's source folder, run pip install '.[{extra}]'"
        ) from error
