"""The command `kmtest help [DIRECTIVE]`, which prints the reference of the script language."""

from __future__ import annotations

import click

from kmtest.cli.file_checks import print_text
from kmtest.cli.main import COMMANDS, run
from kmtest.errors import InputError
from kmtest.script import reference


@click.command()
@click.argument("directive", required=False)
@click.option("--markdown", is_flag=True, help="Print the whole reference as Markdown.")
def command(directive: str | None, markdown: bool) -> None:
    """Describe one directive of a script, or all of them."""
    if directive in COMMANDS:
        run([directive, "--help"])
        return
    try:
        text = reference.markdown() if markdown else reference.help_text(directive)
    except InputError as error:
        raise click.UsageError(str(error)) from None
    print_text(text)
