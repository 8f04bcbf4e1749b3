"""Our exceptions, and the wording that their messages share."""

from __future__ import annotations

import os
import re
import sys
import warnings
from collections.abc import Iterable, Sequence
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


def told_apart(names: Sequence[str], limit: int = 60) -> list[str]:
    """`printable` for each name. Names that would be cut to the same text lose their common opening instead."""
    shown = [printable(name, limit) for name in names]
    places_of: dict[str, list[int]] = {}
    for place, text in enumerate(shown):
        places_of.setdefault(text, []).append(place)
    for places in places_of.values():
        alike = [names[place] for place in places]
        if len(set(alike)) == 1:
            continue
        opening = os.path.commonprefix(alike)  # noqa: RUF071  # These are no paths.
        last_word = re.search(r"[^\W_]{0,10}\Z", opening)  # it is kept, as the names may part in the middle of it
        cut = max(last_word.start() if last_word else len(opening), 1)
        for place, rest in zip(places, told_apart([name[cut:] for name in alike], limit)):
            shown[place] = "..." + rest.removeprefix("...")
    return shown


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
    """Import an optional dependency, or say in one line how to get it, or why it cannot be loaded."""
    library = module.partition(".")[0]
    try:
        return import_module(module)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name in (library, module):
            cause = f": in kmtest's source folder, run pip install '.[{extra}]'"
        else:
            cause = f", which is installed but cannot be loaded: {failure_in('', error)}"
        raise MissingExtra(f"{purpose} needs {library}{cause}") from error
