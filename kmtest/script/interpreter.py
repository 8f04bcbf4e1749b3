"""Runs a script: each word is looked up in the table, given its arguments, and carried out."""

from __future__ import annotations

import io
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import IO, Any, TypeVar

from kmtest.data.declarations import YES_OR_NO
from kmtest.errors import InputError, KmtestError, nearest_name, printable, python_warning
from kmtest.files.shipped import own_or_shipped
from kmtest.options import NO_CHOICE, PREPARATION_OPTIONS
from kmtest.output.kmltest.script_report import Report
from kmtest.script.actions import Actions
from kmtest.script.directives import DIRECTIVES, unknown_directive
from kmtest.script.host import Host
from kmtest.script.words import Words
from kmtest.search.events import Listener, Result

Failure = TypeVar("Failure", bound=KmtestError)

DEEPEST_INCLUDE = 50
_MOST_UNKNOWN_WORDS = 100  # So many are named on standard error. The report has them all.
_LINES_TO_JUDGE = 40
# Directives that may as well be the names of a table's columns.
_ALSO_PLAIN_WORDS = ("title", "seed", "engine", "colors", "weights", "sheet", "missing", "truth", "effort", "precision")
_NO_SCRIPT = "this is a data file, not a script; to cluster it, use `kmtest cluster DATA -k K`"


class _Quit(Exception):
    """Ends a script at the directive `quit`."""


class Interpreter(Actions):
    """Runs one script, with what it includes. `starting` holds settings by their directives' names."""

    def __init__(self, host: Host, starting: Mapping[str, Any]) -> None:
        super().__init__(host, Report(host.report))
        self._open: list[tuple[Words, str | None]] = []  # The scripts that are being read, with their paths.
        self._unknown_words = 0
        self._has_failed = False
        self._starting = {name: _arguments_for(name, value) for name, value in starting.items()}

    def begin(self) -> None:
        """Write the banner, and set the starting values as if they were the script's first directives."""
        self.report.banner()
        for name in sorted(self._starting, key=lambda name: name != "rng"):  # It must come before `seed`.
            for arguments in self._starting[name]:
                self.carry_out(name, *arguments)

    def run_line(self, number: int, line: str) -> bool:
        """Run one line that a user has typed, and return whether more may follow. An unknown word is an error."""
        words = Words("<stdin>", io.BytesIO(line.encode("utf-8", "replace") + b"\n"), first_line=number)
        self._open = [(words, None)]
        try:
            self._run_words(words, is_typed=True)
        except _Quit:
            return False
        return True

    def run(self, name: str, file: Any, path: str | None = None) -> None:
        """Run the script in a binary file. An error goes into the report, and is raised with `name:line:` before it."""
        words = Words(name, file, self.host.flush)
        self._open.append((words, path))
        try:
            if _is_a_table(words.opening()):
                if self.host.report:
                    self.host.report.abandon()
                raise InputError(_NO_SCRIPT)
            self.host.foresee(words.opening(), path)
            self.host.with_place = self._reported
            self.begin()
            self._run_words(words)
            if not self._has_failed:  # A program that reads the report takes this line for success.
                self.report.echo("<END_OF_RUN>")
        except _Quit:
            pass
        except (KmtestError, MemoryError) as error:
            raise self._reported(error if isinstance(error, KmtestError) else InputError("out of memory")) from None

    def _reported(self, error: Failure) -> Failure:
        """Put an error into the report, and return it with its place in the script."""
        self._has_failed = True
        self.report.error(str(error))
        return type(error)(f"{self.place()}: {error}")

    def place(self) -> str:
        words = self._open[-1][0]
        return f"{words.name}:{words.line}"

    def _run_words(self, words: Words, is_typed: bool = False) -> None:
        while (word := words.next()) is not None:
            if word in DIRECTIVES:
                directive = DIRECTIVES[word]
                self.carry_out(directive.name, *[words.argument(word, kind) for kind in directive.arguments])
            elif is_typed:
                raise InputError("help must begin its line" if word == "help" else unknown_directive(word))
            else:
                self._unknown(word)

    def carry_out(self, name: str, *arguments: Any) -> None:
        """Run a directive's action, if it has one, and then store its value, if it is a setting."""
        action = getattr(self, f"do_{name}", None)
        if action:
            action(*arguments)
        if DIRECTIVES[name].is_action:
            return
        before = self.value(name)
        self.given[name] = arguments[0] if len(arguments) == 1 else arguments
        if DIRECTIVES[name].repeats and arguments[0] != NO_CHOICE:
            self.given[name] = [*(before if isinstance(before, list) else []), arguments[0]]
        if self.given[name] != before and any(option.name == name for option in PREPARATION_OPTIONS):
            self.prepare_again()

    def _unknown(self, word: str) -> None:
        self._unknown_words += 1
        if self._unknown_words <= _MOST_UNKNOWN_WORDS:
            message = unknown_directive(word)
            if self._unknown_words == _MOST_UNKNOWN_WORDS:
                message += " Further unknown words are noted in the report alone."
            self.warned(message)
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
            words = Words(path, file, self.host.flush)
            self._open.append((words, path))
            self._run_words(words)
            self._open.pop()

    def do_quit(self) -> None:
        raise _Quit


def _arguments_for(name: str, value: Any) -> list[list[Any]]:
    """Return the checked arguments for each use of a directive that a starting value stands for."""
    kinds = DIRECTIVES[name].arguments
    if isinstance(value, bool) and kinds[0] == YES_OR_NO:
        value = "yes" if value else "no"
    if len(kinds) > 1:
        return [[kind.check(name, each) for kind, each in zip(kinds, value)]]
    uses = value if DIRECTIVES[name].repeats and isinstance(value, tuple) else [value]
    return [[kinds[0].check(name, each)] for each in uses]


def _is_a_table(opening: str) -> bool:
    """Return whether a script opens with the mark of a table's format, or with lines of numbers and no directive."""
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
    """Keeps the result of each search, for `run_script`."""

    def __init__(self) -> None:
        self.results: list[Result] = []

    def finished(self, result: Result) -> None:
        self.results.append(_in_report_units(result))


def _in_report_units(result: Result) -> Result:
    """Return a result with its centers in the units of the search, as the report has them."""
    smaller = [_in_report_units(each) for each in result.smaller]
    return replace(result, centers=result.model.searched_centers, smaller=smaller, has_searched_centers=True)


def run_script(
    text: str,
    *,
    report: IO[str] | None = None,
    dump: str | os.PathLike[str] | None = None,
    strict: bool = False,
    **settings: Any,
) -> list[Result]:
    """Run a script, and return a `Result` for each search.

    Args:
        text: The script itself.
        report: An open text file to write the report to.
        dump: The name of a file to write every stage to.
        strict: Make warnings errors. Otherwise they are `KmtestWarning`s.
        settings: Starting values for any directives that take one argument, as in `engine="auto"`.

    After `standardize yes`, a result's `centers` are standardized, as in the report, and its `model.centers` are in
    the data's own units. A mistake raises `InputError`, which is a `ValueError`.
    """
    if not isinstance(text, str):
        raise InputError(f"run_script takes the text of a script, not {type(text).__name__}")
    for name in settings:
        if name not in DIRECTIVES or DIRECTIVES[name].is_action or len(DIRECTIVES[name].arguments) != 1:
            raise InputError(f"'{name}' is not a setting with one argument{nearest_name(name, DIRECTIVES)}")
    collector = _Results()
    with Host(strict, python_warning, [collector], keeps_history=True) as host:
        if report is not None:
            host.open_report(report)
        if dump is not None:
            host.open_dump(os.fspath(dump), settings.get("dump_format", "auto"))
        starting = {DIRECTIVES[name].name: value for name, value in settings.items()}
        Interpreter(host, starting).run("<script>", io.BytesIO(text.encode("utf-8", "replace")))
    return collector.results
