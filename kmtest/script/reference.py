"""Writes the reference of the directives: as text for `kmtest help`, and as Markdown for docs/directives.md."""

from __future__ import annotations

import textwrap

from kmtest.data.declarations import default_sentence
from kmtest.data.value_kinds import Choice, Number
from kmtest.errors import InputError
from kmtest.runtime.registry import Registry
from kmtest.script.directives import ALIASES, DIRECTIVES, SECTIONS, Directive, unknown_directive
from kmtest.search.methods import METHODS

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


def _terminal_entry(directive: Directive) -> str:
    text = textwrap.fill(
        _description(directive), 80, initial_indent=" " * 6, subsequent_indent=" " * 6, break_on_hyphens=False
    )
    return f"  {_usage(directive)}\n{text}"


def help_text(name: str | None = None) -> str:
    """Return the help on the directive `name`, or on all directives if it is None."""
    if name is None:
        sections = ("\n".join([title, *map(_terminal_entry, directives)]) for title, directives in SECTIONS.items())
        return "\n\n".join([textwrap.fill(_INTRODUCTION, 80), *sections])
    if name not in DIRECTIVES:
        raise InputError(unknown_directive(name))
    lines = [_terminal_entry(DIRECTIVES[name])]
    for kind in DIRECTIVES[name].arguments:
        if isinstance(kind, Choice) and isinstance(kind.names, Registry):
            lines += [f"      {record.name:<17}{record.help}" for record in kind.names.values()]
    return "\n".join(lines)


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
