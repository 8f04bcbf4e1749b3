"""The main command, `kmtest [SCRIPT...]`, which runs scripts in the language of kmltest."""

from __future__ import annotations

import os
import sys
from typing import Any

import click

from kmtest import __version__
from kmtest.cli.file_checks import plugin_files
from kmtest.cli.flags import dump_flag, given, plugin_flag, strict_flag
from kmtest.cli.main import COMMANDS
from kmtest.cli.script_flags import ScriptCommand, setting_flags
from kmtest.engines import REMOTE
from kmtest.errors import InputError, nearest_name, printable

_MORE_FLAGS = "Every other setting of a script (`kmtest help`) is a flag too, as in --data-size 1000."
_OTHER_COMMANDS = "\b\nOther commands (kmtest COMMAND --help):\n" + "\n".join(
    f"  {name:<12}{purpose}" for name, purpose in COMMANDS.items()
)


@click.command(cls=ScriptCommand, epilog=f"{_MORE_FLAGS}\n\n{_OTHER_COMMANDS}")
@click.argument("scripts", nargs=-1, metavar="[SCRIPT]...")
@click.option("-i", "--input", "script", metavar="SCRIPT", help="The script to run, in place of standard input.")
@click.option("-o", "--output", "report", metavar="REPORT", default="-", help="Where the report goes.")
@setting_flags
@plugin_flag
@dump_flag
@strict_flag
@click.version_option(__version__, message="kmtest %(version)s")
def command(
    scripts: tuple[str, ...], script: str | None, report: str, dump: str | None, strict: bool, **settings: Any
) -> None:
    """Run k-means scripts in the language of kmltest, each with fresh settings:

    \b
      kmtest < test.input > test.output

    The options give the settings that a script starts with, and its directives override them. The file name - means
    standard input or output. On a terminal, the command without a script gives a prompt.
    """
    paths = list(scripts)
    if script is not None:
        paths.insert(0, script)
    if not paths:
        paths = ["-"]
    _check_scripts(paths)

    from kmtest.cli.progress import terminal_progress
    from kmtest.script.foresight import writes_files
    from kmtest.script.host import Host
    from kmtest.script.interpreter import Interpreter, open_script

    scheduler = settings.pop("scheduler")
    if scheduler is not None:
        settings["engine"] = settings["engine"] or REMOTE.name
    with terminal_progress() as listeners, Host(strict, listeners=listeners) as host:
        for path in [*paths, *plugin_files()]:
            host.will_read("/dev/stdin" if path == "-" else path)
        host.stdin_is_script = "-" in paths
        host.open_report(report)
        if dump is not None:
            host.open_dump(dump, settings["dump_format"] or "auto")
        first_dump = host.dump
        are_writers = [writes_files(path) for path in paths[1:]]
        for place, path in enumerate(paths):
            host.later_scripts_write_files = any(are_writers[place:])
            host.dump = first_dump  # The script before this one may have opened a dump of its own.
            interpreter = Interpreter(host, given(settings))
            interpreter.given["scheduler"] = scheduler
            if path == "-" and sys.stdin.isatty():
                from kmtest.cli.prompt import run_prompt

                run_prompt(interpreter)
            elif path == "-":
                interpreter.run("<stdin>", sys.stdin.buffer)
            else:
                with open_script(path) as file:
                    interpreter.run(path, file, path)


def _check_scripts(paths: list[str]) -> None:
    """Raise if a script is missing, before any of them runs. A missing name may be a misspelt or misplaced command."""
    for path in paths:
        if path != "-" and not os.path.exists(path):
            if path in COMMANDS:
                raise click.UsageError(f"the command '{path}' must come first, before any option")
            hint = nearest_name(path, COMMANDS) if path.isalpha() else ""
            raise InputError(f"cannot read the script {printable(path, 300)}: there is no such file{hint}")
    if "-" in paths and sys.stdin is None:
        raise InputError("cannot read a script from standard input: it is closed")
