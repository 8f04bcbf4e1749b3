"""Flags, made from the declarations of settings."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from functools import reduce
from typing import Any

import click

from kmtest.data.declarations import YES_OR_NO, Declared, Setting, default_sentence
from kmtest.data.generators.recipe import SEED
from kmtest.data.missing_rules import MISSING
from kmtest.data.value_kinds import Choice, Number, ValueKind
from kmtest.engines import AUTO
from kmtest.errors import InputError, printable, to_stderr
from kmtest.files.tables.read_settings import ReadSettings
from kmtest.search.settings import OWN_SETTINGS, Settings


class Checked(click.ParamType):
    """Lets click check a flag's value in the way that scripts and Python check it."""

    def __init__(self, kind: ValueKind) -> None:
        self.kind = kind
        self.name = kind.placeholder

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            number = float(value) if isinstance(self.kind, Number) else value
        except ValueError:
            number = value
        try:
            return self.kind.check(param.name if param and param.name else "value", number)
        except InputError as error:
            self.fail(f"'{value}' is not {self.kind}" if isinstance(self.kind, Number) else str(error), param, ctx)


Decorator = Callable[[Any], Any]

RARE_FLAGS = "A search's other settings of one value (`kmtest help`) are flags too, as in --damp-factor 0.5."


def flag_of(setting: Setting, flag: str | None = None, **attributes: Any) -> Decorator:
    """Return a setting's flag, which is named after it unless `flag` is given. Its value is None if it is not used."""
    flag = flag or f"--{setting.name.replace('_', '-')}"
    sentences = [setting.help]
    if setting.is_switch:
        attributes |= {"is_flag": True, "default": None}
    else:
        if isinstance(setting.kind, Choice):
            sentences.append(f"One of {', '.join(setting.kind.names)}.")
        sentences.append(default_sentence(attributes.get("default", setting.default), setting.unset))
        attributes["type"] = Checked(setting.kind)
    if setting.repeats:
        attributes |= {"multiple": True, "callback": lambda context, parameter, values: values or None}
    if setting.joins:
        attributes |= {"multiple": True, "callback": lambda context, parameter, values: ",".join(values) or None}
    attributes.setdefault("help", " ".join(filter(None, sentences)).replace("`", ""))
    return click.option(flag, hidden=setting.rare, **attributes)


def together(flags: Iterable[Decorator]) -> Decorator:
    """Return one decorator that adds all these flags, in their order."""
    last_first = list(flags)[::-1]
    return lambda command: reduce(lambda decorated, flag: flag(decorated), last_first, command)


def flags_of(settings: type[Declared], but: Collection[str] = ()) -> Decorator:
    """Return the flags of a group of settings, except those named in `but`."""
    return together(flag_of(each) for each in settings.declared().values() if each.flag and each.name not in but)


def given(flags: dict[str, Any]) -> dict[str, Any]:
    """Return the flags that the user has given."""
    return {name: value for name, value in flags.items() if value is not None}


def reading_flags(usual_rule: str, but: Collection[str] = ()) -> Decorator:
    """Return the flags that say how to read a file. `usual_rule` describes the default of --missing."""
    return together(
        [flags_of(ReadSettings, but=["missing", *but]), flag_of(MISSING._replace(default=None, unset=usual_rule))]
    )


table_flag = click.option(
    "--table",
    metavar="FILE",
    help="Write the rows there with their cluster and distance: *.csv, *.tsv, *.xlsx or *.parquet.",
)


def _load_plugins(paths: Iterable[str]) -> None:
    from kmtest.plugins.plugin_files import run_plugin_file
    from kmtest.search import print_redirection

    earlier: set[tuple[str, str]] = set()
    for path in dict.fromkeys(paths):
        print_redirection.is_command = True
        shown = printable(path, 300)
        keys = run_plugin_file(path)
        if not keys:
            to_stderr(f"note: the plug-in {shown} has not called kmtest.register_method, _seeding or _engine")
        for role, name in earlier.intersection(keys):
            to_stderr(f"note: the plug-in {shown} replaces the {role} {name} of an earlier one")
        earlier.update(keys)


def with_answers(arguments: list[str], questions: Iterable[str]) -> list[str]:
    """Return the arguments with `yes` after each flag that stands alone for one of these settings of yes or no."""
    flags, answered = {f"--{name.replace('_', '-')}" for name in questions}, []
    for argument, following in zip(arguments, [*arguments[1:], ""]):
        answered.append(argument)
        if argument in flags and following not in YES_OR_NO.names:
            answered.append("yes")
    return answered


class CommandWithPlugins(click.Command):
    """A command that runs its plug-ins before it parses its other flags, which may name what they register."""

    def parse_args(self, context: click.Context, arguments: list[str]) -> list[str]:
        if any(argument.startswith("--plugin") for argument in arguments):
            lenient = click.Context(self, ignore_unknown_options=True, resilient_parsing=True)
            paths = self.make_parser(lenient).parse_args(list(arguments))[0].get("plugin")
            context.meta["plugins"] = paths if isinstance(paths, list) else []
            _load_plugins(context.meta["plugins"])
        questions = [name for name, each in OWN_SETTINGS.items() if each.kind == YES_OR_NO]
        return super().parse_args(context, with_answers(arguments, questions))


class SearchCommand(CommandWithPlugins):
    """A command that also has a flag for each setting of a plug-in."""

    def get_params(self, context: click.Context) -> list[click.Parameter]:
        if "own flags" not in context.meta or len(context.meta["own flags"]) != len(OWN_SETTINGS):
            settings = [each._replace(default="no") if each.is_switch else each for each in OWN_SETTINGS.values()]
            holder = click.Command("")
            context.meta["own flags"] = together(map(flag_of, settings))(holder).params
        return [*super().get_params(context), *context.meta["own flags"]]


plugin_flag = click.option(
    "--plugin",
    metavar="FILE.py",
    multiple=True,
    expose_value=False,
    help="Run this file first, for the methods, seedings and engines that it registers. May be repeated.",
)
strict_flag = click.option("--strict", is_flag=True, help="Make warnings errors.")
dump_flag = click.option(
    "--dump", metavar="FILE", help="Write every stage there: JSON Lines, or a table if named *.csv."
)
# For every command that starts a search without a script. Each has an --init of its own.
search_flags = together(
    [
        flags_of(Settings, but=("init", "engine")),
        flag_of(Settings.declared()["engine"], default=AUTO.name),
        flag_of(SEED._replace(help="The same seed gives the same result."), default=1),
        plugin_flag,
        dump_flag,
        *(flag_of(Settings.declared()[name]) for name in ("dump_format", "dump_centers")),
        strict_flag,
    ]
)
