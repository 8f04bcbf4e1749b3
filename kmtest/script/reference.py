"""Writes the reference of the directives: as text for `kmtest help`, and as Markdown for docs/directives.md."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Mapping

from kmtest.data.declarations import default_sentence
from kmtest.data.generators.recipe import DISTRIBUTIONS
from kmtest.data.point_kinds import Algorithm
from kmtest.data.value_kinds import Choice, Number
from kmtest.engines import ENGINES
from kmtest.errors import InputError, nearest_name
from kmtest.script.directives import ALIASES, DIRECTIVES, SECTIONS, Directive, unknown_directive
from kmtest.search.methods import METHODS
from kmtest.search.seeding import SEEDINGS
from kmtest.search.settings import OWN_SETTINGS

_INTRODUCTION = """\
A script is a stream of words: directives and their arguments. A comment begins with `#` and runs to the end of its
line. Otherwise, line ends count as blanks. Directives run as they are read, and a setting holds until it is set again.
Names are case-sensitive. File names are relative to the working directory, and `-` means standard input or output. An
unknown word causes a warning."""


def _usage(directive: Directive) -> str:
    """Return the name of a directive with a placeholder for each argument, such as "kcenters N"."""
    return " ".join([directive.name, *(kind.placeholder for kind in directive.arguments)])


def _description(directive: Directive) -> str:
    """Return what a directive does, which methods use it, what it allows, its default and its other spellings."""
    sentences = [directive.help]
    methods = [f"`{each.name}`" for each in METHODS.values() if each.is_endless and directive.name in each.shown]
    if methods:
        sentences.append(f"For {' and '.join(methods)}.")
    if directive.arguments:
        kind = directive.arguments[0]
        # A placeholder such as yes|no already lists its choices, and a number without limits needs no sentence.
        has_unlisted_choices = isinstance(kind, Choice) and "|" not in kind.placeholder
        has_limits = isinstance(kind, Number) and kind != Number()
        if has_unlisted_choices or has_limits:
            sentences.append(f"{kind.placeholder} is {kind}.")
    sentences.append(default_sentence(directive.default, directive.unset))
    sentences += [f"Also spelt `{alias}`." for alias, name in ALIASES.items() if name == directive.name]
    return " ".join(filter(None, sentences))


def _indented(text: str) -> str:
    return textwrap.fill(text, 80, initial_indent=" " * 6, subsequent_indent=" " * 6, break_on_hyphens=False)


def _terminal_entry(directive: Directive) -> str:
    return f"  {_usage(directive)}\n{_indented(_description(directive))}"


def help_text(name: str | None = None) -> str:
    """Return the help on a directive, a method, an engine, a seeding or a distribution, or else on all directives."""
    if name is None:
        sections = ("\n".join([title, *map(_terminal_entry, directives)]) for title, directives in SECTIONS.items())
        return "\n\n".join([textwrap.fill(_INTRODUCTION, 80), *sections])
    entries = [_value_entry(directive, name) for directive, values in _values().items() if name in values]
    if name in DIRECTIVES:
        listed = [f"      {value:<17}{help}" for value, help in _values().get(name, {}).items()]
        entries.insert(0, "\n".join([_terminal_entry(DIRECTIVES[name]), *listed]))
    if not entries:
        raise InputError(unknown_directive(name, nearest_name(name, help_topics())))
    return "\n\n".join(entries)


def _values() -> dict[str, Mapping[str, str]]:
    """Return the help on each value of the directives whose values have their own."""
    registries: dict[str, Mapping[str, Algorithm]] = {"run_kmeans": METHODS, "engine": ENGINES, "init": SEEDINGS}
    described = {name: {each.name: each.help for each in records.values()} for name, records in registries.items()}
    return {**described, "distribution": DISTRIBUTIONS}


def help_topics() -> list[str]:
    return [*DIRECTIVES, *(value for values in _values().values() for value in values)]


def _value_entry(directive: str, name: str) -> str:
    """Return the help on a method, an engine, a seeding or a distribution, and on the settings that it uses."""
    help = _values()[directive][name]
    used = [*re.findall("`(\\w+)`", help)]
    if directive == "run_kmeans":
        used += METHODS[name].shown
        help += f" In a script, its default engine is `{METHODS[name].engine}`, and its seeding `{METHODS[name].init}`."
    used += [setting.name for setting in OWN_SETTINGS.values() if setting.help.endswith(f" {name}.")]
    settings = [DIRECTIVES[each] for each in dict.fromkeys(used) if each in DIRECTIVES and each != "engine"]
    return "\n".join([f"  {directive} {name}\n{_indented(help)}", *map(_terminal_entry, settings)])


def markdown() -> str:
    """Return the text of docs/directives.md."""
    lines = [
        "# Directives",
        "",
        "`kmtest help --markdown` writes this page from the parser's own table.",
        "",
        _INTRODUCTION,
    ]
    for title, directives in SECTIONS.items():
        lines += ["", f"## {title}", "", "| Directive | Meaning |", "|---|---|"]
        for directive in directives:
            usage = _usage(directive).replace("|", "\\|")
            lines.append(f"| `{usage}` | {_description(directive)} |")
    return "\n".join(lines)
