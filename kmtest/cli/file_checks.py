"""Checks a command's input and output files before any work is done, and prints its answer to standard output."""

from __future__ import annotations

import json
import sys
from collections.abc import Sequence
from typing import Any

import click

from kmtest.files.writer import OutputClash, check_outputs, is_stdout
from kmtest.output.sink import Sink


def plugin_files() -> list[str]:
    """Return the files that --plugin has named. They are inputs too, so no output may overwrite them."""
    return click.get_current_context().meta.get("plugins", [])


def check_files(inputs: Sequence[str | None], outputs: dict[str, str | None]) -> bool:
    """Raise if an output cannot be written, or would overwrite an input or another output.

    `outputs` maps each flag to its file. Return True if none of them goes to standard output.
    """
    if inputs.count("-") > 1:
        raise click.UsageError("only one input can come from standard input")
    try:
        check_outputs(outputs, [*inputs, *plugin_files()])
    except OutputClash as error:
        raise click.UsageError(str(error)) from None
    return not any(map(is_stdout, outputs.values()))


def refuse_terminal(flag: str, path: str | None) -> None:
    """Raise if the image that `flag` names would be written to a terminal."""
    if is_stdout(path) and sys.stdout and sys.stdout.isatty():
        raise click.UsageError(f"{flag} would write an image to the terminal; name a file, or use a pipe")


def print_text(text: str) -> None:
    """Print a line to standard output as UTF-8, whatever the locale is."""
    stdout = Sink("-")
    stdout.write(f"{text}\n")
    stdout.close()


def print_answer(answer: Any, as_json: bool) -> None:
    """Print the summary of `answer`, or its records as JSON Lines."""
    if as_json:
        encoder = json.JSONEncoder(allow_nan=False)
        print_text("\n".join(encoder.encode(record) for record in answer.records()))
    else:
        print_text(answer.summary())
