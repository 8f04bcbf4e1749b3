"""The command `kmtest help [NAME]`, which prints the reference of the script language."""

from __future__ import annotations

import click

from kmtest.cli.file_checks import print_text
from kmtest.cli.flags import CommandWithPlugins, plugin_flag
from kmtest.cli.main import COMMANDS, run
from kmtest.errors import InputError
from kmtest.script import reference


@click.command(cls=CommandWithPlugins)
@click.argument("directive", metavar="[NAME]", required=False)
@click.option("--markdown", is_flag=True, help="Print the whole reference as Markdown.")
@plugin_flag
def command(directive: str | None, markdown: bool) -> None:
    """Describe a directive, a method, an engine, a seeding or a distribution. Without NAME, list all directives."""
    if directive in COMMANDS:
        run([directive, "--help"])
        return
    try:
        text = reference.markdown() if markdown else reference.help_text(directive)
    except InputError as error:
        raise click.UsageError(str(error)) from None
    print_text(text)
