"""The prompt at which a user types directives, when standard input is a terminal."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from itertools import count
from pathlib import Path

from kmtest.data.value_kinds import Choice, Text
from kmtest.errors import KmtestError, to_stderr
from kmtest.script.directives import DIRECTIVES
from kmtest.script.interpreter import Interpreter
from kmtest.script.reference import help_text, help_topics

_PROMPT = "kmtest> "
_WELCOME = "Type directives. `help` lists them, `help NAME` explains one, Tab completes, and Ctrl-D ends."
_MOST_HISTORY_LINES = 1000


def completions(before: str, word: str) -> list[str]:
    """Return the ways to complete a word that follows the text `before` on its line."""
    previous = (before.split() or [""])[-1]
    names = [*DIRECTIVES, "help"]
    if previous == "help":
        names = help_topics()
    elif previous in DIRECTIVES and DIRECTIVES[previous].arguments:
        kind = DIRECTIVES[previous].arguments[0]
        if isinstance(kind, Text) and kind.placeholder == "FILE":
            return _file_completions(word)
        names = list(kind.names) if isinstance(kind, Choice) else []
    return sorted({f"{name} " for name in names if name.startswith(word)})


def _file_completions(word: str) -> list[str]:
    folder, start = os.path.split(word)
    with suppress(OSError):
        paths = [os.path.join(folder, name) for name in os.listdir(folder or ".") if name.startswith(start)]
        return sorted(path + (os.sep if os.path.isdir(path) else " ") for path in paths)
    return []


@contextmanager
def _line_editing() -> Iterator[None]:
    """Give `input` completion and a history that outlasts the process, if Python has the module readline."""
    try:
        import readline
    except ImportError:
        yield
        return

    def complete(word: str, number: int) -> str | None:
        found = completions(readline.get_line_buffer()[: readline.get_begidx()], word)
        return found[number] if number < len(found) else None

    readline.set_completer(complete)
    readline.set_completer_delims(" \t")
    readline.parse_and_bind("bind ^I rl_complete" if "libedit" in (readline.__doc__ or "") else "tab: complete")
    readline.set_history_length(_MOST_HISTORY_LINES)
    history = Path(os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state"), "kmtest", "history")
    with suppress(OSError, UnicodeError):
        readline.read_history_file(history)
    try:
        yield
    finally:
        with suppress(OSError):
            history.parent.mkdir(parents=True, exist_ok=True)
            readline.write_history_file(history)


def _read_line() -> str:
    if sys.stdout and sys.stdout.isatty():
        return input(_PROMPT)
    print(_PROMPT, end="", file=sys.stderr, flush=True)  # The report goes to a file, and must not get the prompts.
    return input()


def _carry_out(interpreter: Interpreter, number: int, line: str) -> bool:
    """Carry out a line, and return whether more may follow."""
    words = line.split()
    if words[:1] == ["help"]:
        to_stderr("\n\n".join(map(help_text, words[1:])) or help_text())
        return True
    try:
        return words != ["exit"] and interpreter.run_line(number, line)
    finally:
        interpreter.host.flush()


def run_prompt(interpreter: Interpreter) -> None:
    """Read and carry out lines until `quit` or the end of input. An error or Ctrl-C costs only the rest of its line."""
    interpreter.host.is_prompt = True
    interpreter.begin()
    interpreter.host.flush()
    to_stderr(_WELCOME)
    with _line_editing() if sys.stdout and sys.stdout.isatty() else nullcontext():
        for number in count(1):
            try:
                if not _carry_out(interpreter, number, _read_line()):
                    return
            except EOFError:
                to_stderr("")
                interpreter.report.echo("<END_OF_RUN>")
                return
            except KeyboardInterrupt:
                to_stderr("\ninterrupted")
            except (KmtestError, UnicodeError) as error:
                to_stderr(f"error: {error}")
            except MemoryError:
                to_stderr("error: out of memory")
