"""The directive reference, as text for `kmtest help` and as the Markdown of docs/directives.md."""

from __future__ import annotations

import textwrap

from kmtest.data.declarations import default_sentence
from kmtest.data.value_kinds import Choice, Number
from kmtest.errors import InputError
from kmtest.runtime.registry import Registry
from kmtest.script.directives import ALIASES, DIRECTIVES, SECTIONS, Directive, unknown_directive
from kmtest.search.methods import METHODS

_INTRODUCTION = """\
A script is a stream of words: directives and their arguments. Line ends mean nothing, except that they end a comment,
which `#` begins. Directives run as they are read, and a setting holds until it is set again. Names are case-sensitive.
File names are relative to the working directory, and `-` is standard input or output. An unknown word is a warning."""


def _usage(directive: Directive) -> str:
    return " ".join([directive.name, *(kind.placeholder for kind in directive.arguments)])


def _description(directive: Directive) -> str:
    sentences = [directive.help]
    if users := [
        f"`{method.name}`" for method in METHODS.values() if method.is_endless and directive.name in method.shown
    ]:
        sentences.append(f"For {' and '.join(users)}.")
    for kind in directive.arguments[:1]:
        if (isinstance(kind, Choice) and "|" not in kind.placeholder) or (
            isinstance(kind, Number) and kind != Number()
        ):
            sentences.append(f"{kind.placeholder} is {kind}.")
    sentences.append(default_sentence(directive.default, directive.unset))
    sentences += [f"Also spelt `{alias}`." for alias, name in ALIASES.items() if name == directive.name]
    return " ".join(filter(None, sentences))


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
        raise InputError(unknown_directive(name))
    lines = [_entry(DIRECTIVES[name])]
    for kind in DIRECTIVES[name].arguments:
        if isinstance(kind, Choice) and isinstance(kind.names, Registry):
            lines += [f"      {record.name:<17}{record.help}" for record in kind.names.values()]
    return "\n".join(lines)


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
