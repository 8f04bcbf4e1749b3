"""A command's files, checked together before any work is done."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence
from itertools import combinations

import click

from kmtest.errors import printable
from kmtest.files.writer import check_output

_STDOUT = ("-", "/dev/stdout", "/dev/fd/1", "/proc/self/fd/1")


def is_stdout(path: str | None) -> bool:
    return path in _STDOUT


def _same_place(a: str, b: str) -> bool:
    if is_stdout(a) or is_stdout(b):
        return is_stdout(a) and is_stdout(b)
    if os.path.exists(a) and os.path.exists(b):
        return os.path.isfile(a) and os.path.samefile(a, b)  # /dev/null takes any number
    return os.path.realpath(a) == os.path.realpath(b)


def check_files(inputs: Sequence[str | None], outputs: dict[str, str | None]) -> bool:
    """Refuse outputs (by flag) that clash or cannot be written. Returns whether standard output is left free."""
    if inputs.count("-") > 1:
        raise click.UsageError("only one input can come from standard input")
    named = {flag: path for flag, path in outputs.items() if path is not None}
    for path in named.values():
        check_output(path, inputs)
    for (flag, path), (other_flag, other) in combinations(named.items(), 2):
        if _same_place(path, other):
            place = "standard output" if is_stdout(path) else f"'{printable(path, 200)}'"
            raise click.UsageError(f"{flag} and {other_flag} cannot both go to {place}")
    return not any(map(is_stdout, named.values()))


def refuse_terminal(flag: str, path: str | None) -> None:
    """For an output that is not text."""
    if is_stdout(path) and sys.stdout and sys.stdout.isatty():
        raise click.UsageError(f"{flag} would write an image to the terminal; name a file, or use a pipe")


def print_lines(lines: Sequence[str]) -> None:
    """To standard output, as UTF-8 in any locale."""
    from kmtest.output.sink import Sink

    stdout = Sink("-")
    stdout.write("".join(f"{line}\n" for line in lines))
    stdout.close()
