"""A command's files and standard output: checked together before any work is done, and printed to."""

from __future__ import annotations

import json
import sys
from collections.abc import Sequence
from typing import Any

import click

from kmtest.files.writer import OutputClash, check_outputs, is_stdout
from kmtest.output.sink import Sink


def plugin_files() -> list[str]:
    """They are inputs too, which no output may replace."""
    return click.get_current_context().meta.get("plugins", [])


def check_files(inputs: Sequence[str | None], outputs: dict[str, str | None]) -> bool:
    """Refuse outputs (by flag) that clash or cannot be written. Returns whether standard output is left free."""
    if inputs.count("-") > 1:
        raise click.UsageError("only one input can come from standard input")
    try:
        check_outputs(outputs, [*inputs, *plugin_files()])
    except OutputClash as error:
        raise click.UsageError(str(error)) from None
    return not any(map(is_stdout, outputs.values()))


def refuse_terminal(flag: str, path: str | None) -> None:
    """For an output that is not text."""
    if is_stdout(path) and sys.stdout and sys.stdout.isatty():
        raise click.UsageError(f"{flag} would write an image to the terminal; name a file, or use a pipe")


def print_text(text: str) -> None:
    """To standard output, as UTF-8 in any locale."""
    stdout = Sink("-")
    stdout.write(f"{text}\n")
    stdout.close()


def print_answer(answer: Any, as_json: bool) -> None:
    print_text(
        "\n".join(map(json.JSONEncoder(allow_nan=False).encode, answer.records())) if as_json else answer.summary()
    )
