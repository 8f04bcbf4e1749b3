"""`kmtest [SCRIPT...]`: the main command."""

from __future__ import annotations

import os
import sys
from typing import Any

import click

from kmtest import __version__
from kmtest.cli.file_checks import plugin_files
from kmtest.cli.flags import RARE_FLAGS, dump_and_strict, flag_of, given, plugin_flag, together
from kmtest.cli.main import COMMANDS
from kmtest.data.generators.recipe import RNG
from kmtest.engines import REMOTE
from kmtest.errors import InputError, nearest_name, printable
from kmtest.search.settings import Settings

_STARTING_SETTINGS = [
    *(
        setting._replace(rare=setting.name not in ("engine", "threads", "scheduler"))
        for setting in Settings.declared().values()
        if setting.directive or setting.name == "scheduler"
    ),
    RNG._replace(help="The platform whose random numbers to use."),
]
_OTHER_COMMANDS = "\b\nOther commands (kmtest COMMAND --help):\n" + "\n".join(
    f"  {name:<12}{purpose}" for name, purpose in COMMANDS.items()
)


@click.command(epilog=f"{RARE_FLAGS}\n\n{_OTHER_COMMANDS}")
@click.argument("scripts", nargs=-1, metavar="[SCRIPT]...")
@click.option("-i", "--input", "script", metavar="SCRIPT", help="The script to run, in place of standard input.")
@click.option("-o", "--output", "report", metavar="REPORT", default="-", help="Where the report goes.")
@together(map(flag_of, _STARTING_SETTINGS))
@plugin_flag
@dump_and_strict
@click.version_option(__version__, message="kmtest %(version)s")
def command(
    scripts: tuple[str, ...], script: str | None, report: str, dump: str | None, strict: bool, **settings: Any
) -> None:
    """Run k-means scripts in the language of kmltest, each with fresh settings:

    \b
      kmtest < test.input > test.output

    Options give a script its starting settings; its directives override them. - is standard input or output.
    """
    paths = [*([] if script is None else [script]), *scripts] or ["-"]
    for path in paths:
        if path != "-" and not os.path.exists(path):
            hint = nearest_name(path, COMMANDS) if path.isalpha() else ""
            if path in COMMANDS:
                raise click.UsageError(f"the command '{path}' must come first, before any option")
            raise InputError(f"cannot read the script {printable(path, 300)}: there is no such file{hint}")
    if "-" in paths and sys.stdin is None:
        raise InputError("cannot read a script from standard input: it is closed")
    if "-" in paths and sys.stdin.isatty() and sys.stderr.isatty():
        click.echo("Type directives; Ctrl-D ends. `kmtest --help` and `kmtest help` say more.", err=True)

    from kmtest.cli.progress import terminal_progress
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
            host.open_dump(dump)
        first_dump = host.dump
        for path in paths:
            host.dump = first_dump
            interpreter = Interpreter(host, given(settings))
            interpreter.given["scheduler"] = scheduler
            if path == "-":
                interpreter.run("<stdin>", sys.stdin.buffer)
            else:
                with open_script(path) as file:
                    interpreter.run(path, file, path)
