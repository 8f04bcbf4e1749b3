"""Flags that take the same values as a directive."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import click

from kmtest.data.value_kinds import Choice, Kind, Number
from kmtest.errors import InputError
from kmtest.script.directives import DIRECTIVES


class Checked(click.ParamType):
    def __init__(self, kind: Kind) -> None:
        self.kind, self.name = kind, kind.placeholder

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            number = float(value) if isinstance(self.kind, Number) else value
        except ValueError:
            number = value
        try:
            return self.kind.check((param and param.name) or "value", number)
        except InputError as error:
            self.fail(f"'{value}' is not {self.kind}" if isinstance(self.kind, Number) else str(error), param, ctx)


def directive_option(name: str, help: str, flag: str | None = None, **attributes: Any) -> Callable[[Any], Any]:
    """`--name`, or `flag`, checked like the first argument of the directive `name`."""
    kind = DIRECTIVES[name].arguments[0]
    listed = f" One of {', '.join(kind.names)}." if isinstance(kind, Choice) else ""
    return click.option(flag or f"--{name.replace('_', '-')}", type=Checked(kind), help=help + listed, **attributes)
