"""The flags of the main command that give a script's settings their starting values."""

from __future__ import annotations

import click

from kmtest.cli.flags import Checked, Decorator, SearchCommand, flag_of, together, with_answers
from kmtest.data.declarations import YES_OR_NO, Setting
from kmtest.data.generators.recipe import RNG
from kmtest.data.value_kinds import Number
from kmtest.script.directives import DIRECTIVES, Directive
from kmtest.search.settings import OWN_SETTINGS, Settings

_LISTED_IN_HELP = ("seed", "kcenters", "stats", "engine", "threads", "rng", "dump_format", "dump_centers")


def _formula(context: click.Context, parameter: click.Parameter, text: str | None) -> tuple[float, ...] | None:
    """Return the four numbers of a formula for a limit. One number alone is a fixed limit."""
    if text is None:
        return None
    numbers = [Checked(Number()).convert(word, parameter, context) for word in text.replace(",", " ").split()]
    if len(numbers) not in (1, 4):
        raise click.BadParameter('give one number, or four as in "100 0 0 0"')
    return (*numbers, 0.0, 0.0, 0.0)[:4]


def _flag(directive: Directive) -> Decorator:
    name = directive.name
    if len(directive.arguments) > 1:
        return click.option(f"--{name.replace('_', '-')}", callback=_formula, hidden=True)
    help = "The platform whose random numbers to use." if name == RNG.name else directive.help
    setting = Setting(name, directive.default, directive.arguments[0], help, directive.unset)
    return flag_of(setting._replace(rare=name not in _LISTED_IN_HELP, repeats=directive.repeats))


_SETTINGS = [each for name, each in DIRECTIVES.items() if name == each.name and name not in OWN_SETTINGS]
setting_flags = together(
    [*(_flag(each) for each in _SETTINGS if not each.is_action), flag_of(Settings.declared()["scheduler"])]
)


class ScriptCommand(SearchCommand):
    """The main command. A flag may be spelt like its directive, and one for yes or no may stand alone for yes."""

    def parse_args(self, context: click.Context, arguments: list[str]) -> list[str]:
        spelt: list[str] = []
        for argument in arguments:
            flag, equals, value = argument.partition("=")
            directive = DIRECTIVES.get(flag[2:].replace("-", "_")) if flag.startswith("--") else None
            if directive is None or directive.is_action or "--" in spelt:
                spelt.append(argument)
                continue
            spelt.append(f"--{directive.name.replace('_', '-')}{equals}{value}")
        questions = [each.name for each in _SETTINGS if each.arguments == (YES_OR_NO,)]
        return super().parse_args(context, with_answers(spelt, questions))
