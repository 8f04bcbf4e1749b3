"""kmtest's exceptions and warnings, and helpers for wording their messages."""

from __future__ import annotations

import os
import re
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module
from types import ModuleType


class KmtestError(Exception):
    """A failure that the user can fix. The command prints its message without a traceback, and exits with status 1."""


class InputError(KmtestError, ValueError):
    """A bad script, data set or argument."""


class OutputError(KmtestError, OSError):
    """A file that cannot be opened or written."""


class MissingExtra(KmtestError, ImportError):
    """An optional dependency that is not installed."""


class KmtestWarning(UserWarning):
    """Something that the user should know about a result."""


def python_warning(message: str) -> None:
    """Issue a note or a warning as a `KmtestWarning`, which points at the user's line that called kmtest."""
    level = 1
    frame = sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("kmtest."):
        level += 1
        frame = frame.f_back
    warnings.warn(message, KmtestWarning, stacklevel=level)


def to_stderr(message: str) -> None:
    """Print a note or a warning to standard error, as the commands do. If that is closed, nothing happens."""
    if sys.stderr is not None:
        with suppress(OSError):
            print(message, file=sys.stderr, flush=True)


def strict_error(warning: str) -> InputError:
    """Return the error that takes the place of a warning under --strict."""
    return InputError(f"{warning} (--strict makes this warning an error)")


def printable(text: str, limit: int = 60) -> str:
    """Return a user's text in a form that is safe in a message.

    It is cut after `limit` characters. Control characters are escaped, so that a terminal does not act on them.
    """
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text[:limit])
    return f"{shown}..." if len(text) > limit else shown


def printable_names(names: Sequence[str], limit: int = 60) -> list[str]:
    """Return `printable` of each name, but keep different names different.

    If cutting off their ends would make some names look the same, their common beginning is cut off instead.
    """
    shown = [printable(name, limit) for name in names]
    places_of: dict[str, list[int]] = {}
    for place, text in enumerate(shown):
        places_of.setdefault(text, []).append(place)
    for places in places_of.values():
        alike = [names[place] for place in places]
        if len(set(alike)) == 1:
            continue
        opening = os.path.commonprefix(alike)  # noqa: RUF071  # These are not paths.
        # The last word of the common beginning is kept, because the names may start to differ in the middle of it.
        last_word = re.search(r"[^\W_]{0,10}\Z", opening)
        cut = max(last_word.start() if last_word else len(opening), 1)
        for place, rest in zip(places, printable_names([name[cut:] for name in alike], limit)):
            shown[place] = "..." + rest.removeprefix("...")
    return shown


@contextmanager
def reporting_damage(what: str, *kinds: type[BaseException]) -> Iterator[None]:
    """Turn a library's errors of these kinds into an InputError which says that `what` is damaged."""
    try:
        yield
    except (KmtestError, MemoryError):
        raise
    except kinds as error:
        raise InputError(f"{what} is damaged or cut short ({printable(str(error), 120)})") from None


def describe_failure(file: str, error: BaseException) -> str:
    """Describe an exception from a user's code in one line, with the last line of `file` in its traceback."""
    import traceback

    lines = [line for frame, line in traceback.walk_tb(error.__traceback__) if frame.f_code.co_filename == file]
    place = f" ({printable(os.path.basename(file), 200)}, line {lines[-1]})" if lines else ""
    detail = f": {printable(str(error), 300)}" if str(error) else ""
    return f"{type(error).__name__}{detail}{place}"


def nearest_name(word: str, known: Iterable[str]) -> str:
    """Return "; did you mean ...?" with the known name that is most like `word`, or "" if none is close."""
    from difflib import get_close_matches

    by_lower_case = {name.lower(): name for name in known}
    close = get_close_matches(word[:60].lower(), by_lower_case, n=1, cutoff=0.5)
    return f"; did you mean '{by_lower_case[close[0]]}'?" if close else ""


def one_of(what: str, word: object, known: Iterable[str]) -> str:
    """Return `word` if it is one of `known`. Otherwise raise an error that lists them and suggests the nearest."""
    names = list(known)
    if isinstance(word, str) and word in names:
        return word
    text = str(word)
    raise InputError(f"unknown {what} '{printable(text)}' (allowed: {', '.join(names)}){nearest_name(text, names)}")


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, which `purpose` needs and the pip extra `extra` installs.

    If that fails, raise an error that says in one line how to install it, or why it cannot be loaded.
    """
    library = module.partition(".")[0]
    try:
        return import_module(module)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name in (library, module):
            cause = f": in kmtest's source folder, run pip install '.[{extra}]'"
        else:
            cause = f", which is installed but cannot be loaded: {describe_failure('', error)}"
        raise MissingExtra(f"{purpose} needs {library}{cause}") from error
