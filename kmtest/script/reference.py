"""The directive reference, as text for `kmtest help` and as the Markdown of docs/directives.md."""

from __future__ import annotations

import textwrap

from kmtest.data.value_kinds import Choice, Number
from kmtest.errors import InputError, nearest_name, printable
from kmtest.script.directives import ALIASES, DIRECTIVES, SECTIONS, Directive

_INTRODUCTION = """\
A script is a stream of words: directives and their arguments. Line ends mean nothing, except that they end a comment,
which `#` begins. Directives run as they are read, and a setting holds until it is set again. Names are case-sensitive.
File names are relative to the working directory, and `-` is standard input or output. An unknown word is a warning."""


def _usage(directive: Directive) -> str:
    return " ".join([directive.name, *(kind.placeholder for kind in directive.arguments)])


def _description(directive: Directive) -> str:
    sentences = [directive.help]
    for kind in directive.arguments[:1]:
        if (isinstance(kind, Choice) and "|" not in kind.placeholder) or (
            isinstance(kind, Number) and kind != Number()
        ):
            sentences.append(f"{kind.placeholder} is {kind}.")
    if (default := directive.default) is not None:
        values = default if isinstance(default, tuple) else [default]
        sentences.append(f"Default: {' '.join(f'{v:g}' if isinstance(v, float) else str(v) for v in values)}.")
    sentences += [f"Also spelt `{alias}`." for alias, name in ALIASES.items() if name == directive.name]
    return " ".join(sentences)


def _entry(directive: Directive) -> str:
    text = textwrap.fill(
        _description(directive), 80, initial_indent=" " * 6, subsequent_indent=" " * 6, break_on_hyphens=False
    )
    return f"  {_usage(directive)}\n{text}"


def help_text(name: str | None = None) -> str:
    if name is None:
        sections = ("\n".join([title, *map(_entry, directives)]) for title, directives in SECTIONS.items())
        return "\n\n".join([textwrap.fill(_INTRODUCTION, 80), *sections])
    if name not in DIRECTIVES:
        raise InputError(
            f"unknown directive '{printable(name)}' (`kmtest help` lists all){nearest_name(name, DIRECTIVES)}"
        )
    return _entry(DIRECTIVES[name])


def markdown() -> str:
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
