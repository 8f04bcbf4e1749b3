"""Runs a script: each word is looked up in the table, given its arguments, and carried out."""

from __future__ import annotations

import io
import os
import re
from collections.abc import Mapping
from typing import IO, Any

from kmtest.errors import InputError, KmtestError, nearest_name, printable, python_warning
from kmtest.files.shipped import own_or_shipped
from kmtest.output.kmltest.script_report import Report
from kmtest.script.actions import Actions
from kmtest.script.directives import DIRECTIVES, unknown_directive
from kmtest.script.host import Host
from kmtest.script.words import Words
from kmtest.search.events import History, Listener, Result

DEEPEST_INCLUDE = 50
_MOST_UNKNOWN_WORDS = 100  # on stderr; the report has them all
_LINES_TO_JUDGE = 40
_ALSO_PLAIN_WORDS = ("title", "seed", "engine", "colors", "weights", "sheet", "missing", "truth", "effort", "precision")
_NO_SCRIPT = "this is a data file, and no script; to cluster it, use `kmtest cluster DATA -k K`"


class _Quit(Exception):
    pass


class Interpreter(Actions):
    """One script, with what it includes. `starting` holds settings by their directives' names."""

    def __init__(self, host: Host, starting: Mapping[str, Any]) -> None:
        super().__init__(host, Report(host.report))
        self._open: list[tuple[Words, str | None]] = []  # the scripts being read, with their paths
        self._unknown_words = 0
        for name, value in starting.items():
            self.carry_out(name, DIRECTIVES[name].arguments[0].check(name, value))

    def run(self, name: str, file: Any, path: str | None = None) -> None:
        """Run the script in a binary file. An error goes into the report, and is raised with `name:line:` before it."""
        self._open.append((words := Words(name, file, self.host.flush), path))
        try:
            if _is_a_table(words.opening()):
                if self.host.report:
                    self.host.report.abandon()
                raise InputError(_NO_SCRIPT)
            self.host.foresee(words.opening())
            self.report.banner()
            self._run_words(words)
            self.report.echo("<END_OF_RUN>")
        except _Quit:
            pass
        except (KmtestError, MemoryError) as error:
            cause = error if isinstance(error, KmtestError) else InputError("out of memory")
            self.report.error(str(cause))
            raise type(cause)(f"{self.place()}: {cause}") from None

    def place(self) -> str:
        words = self._open[-1][0]
        return f"{words.name}:{words.line}"

    def _run_words(self, words: Words) -> None:
        while (word := words.next()) is not None:
            if word in DIRECTIVES:
                directive = DIRECTIVES[word]
                self.carry_out(directive.name, *[words.argument(word, kind) for kind in directive.arguments])
            else:
                self._unknown(word)

    def carry_out(self, name: str, *arguments: Any) -> None:
        if action := getattr(self, f"do_{name}", None):
            action(*arguments)
        if not DIRECTIVES[name].is_action:
            self.given[name] = arguments[0] if len(arguments) == 1 else arguments

    def _unknown(self, word: str) -> None:
        self._unknown_words += 1
        if self._unknown_words <= _MOST_UNKNOWN_WORDS:
            is_last = self._unknown_words == _MOST_UNKNOWN_WORDS
            self.warned(unknown_directive(word) + " Further unknown words are noted in the report alone." * is_last)
        self.report.warning("Unknown directive")

    def do_include(self, name: str) -> None:
        path = own_or_shipped(name, os.path.dirname(self._open[-1][1] or ""))
        if any(other and os.path.realpath(other) == os.path.realpath(path) for _, other in self._open):
            chain = " -> ".join([*(words.name for words, _ in self._open), path])
            raise InputError(f"include makes a cycle: {chain}")
        if len(self._open) > DEEPEST_INCLUDE:
            raise InputError(f"includes are nested more than {DEEPEST_INCLUDE} deep")
        self.host.will_read(path)
        with open_script(path) as file:
            self._open.append((words := Words(path, file, self.host.flush), path))
            self._run_words(words)
            self._open.pop()

    def do_quit(self) -> None:
        raise _Quit


def _is_a_table(opening: str) -> bool:
    """Whether the start of a script is lines of numbers with no directive, or the mark of a table's format."""
    if re.match(
        r"PK\x03\x04|PAR1\x15|.NUMPY|..\x11.|\x1f|\s*[\[{]\s*[\[{\"]|(?i:\s*(%.*\s+)*@relation)", opening[:10_000]
    ):
        return True
    lines = [line for line in re.sub("#.*", "", opening[:10_000]).splitlines() if line.strip()][:_LINES_TO_JUDGE]
    words = " ".join(lines).split()
    with_numbers = sum(bool(re.search(r"(?:^|[\s,;|\"])[-+.]?\d", line)) for line in lines)
    is_numbers = with_numbers > max(1, len(lines) // 2)
    return is_numbers and not any(word in DIRECTIVES and word not in _ALSO_PLAIN_WORDS for word in words)


def open_script(path: str) -> IO[bytes]:
    try:
        return open(path, "rb")
    except OSError as error:
        raise InputError(f"cannot read the script {printable(path, 300)}: {error.strerror}") from None


class _Results(Listener):
    def __init__(self) -> None:
        self.results: list[Result] = []

    def finished(self, result: Result) -> None:
        self.results.append(result)


def run_script(
    text: str,
    *,
    report: IO[str] | None = None,
    dump: str | os.PathLike[str] | None = None,
    strict: bool = False,
    **settings: Any,
) -> list[Result]:
    """Run a script, and return one result per search.

    The report is written to the text file `report`, if given. `settings` are starting values for directives of one
    argument, as in `engine="auto"`. A mistake raises `InputError`, a `ValueError`; warnings are `KmtestWarning`s.
    """
    if not isinstance(text, str):
        raise InputError(f"run_script takes the text of a script, not {type(text).__name__}")
    for name in settings:
        if name not in DIRECTIVES or DIRECTIVES[name].is_action or len(DIRECTIVES[name].arguments) != 1:
            raise InputError(f"'{name}' is not a setting with one argument{nearest_name(name, DIRECTIVES)}")
    heard = _Results()
    with Host(strict, python_warning, [History(), heard]) as host:
        if report is not None:
            host.open_report(report)
        if dump is not None:
            host.open_dump(os.fspath(dump))
        starting = {DIRECTIVES[name].name: value for name, value in settings.items()}
        Interpreter(host, starting).run("<script>", io.BytesIO(text.encode("utf-8", "replace")))
    return heard.results
