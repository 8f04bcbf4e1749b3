"""Declaring settings. A setting is declared once, and its keyword, its directive and its flag follow from that."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, fields
from functools import cache
from typing import Any, NamedTuple, TypeVar

from kmtest.data.value_kinds import Choice, Text, ValueKind
from kmtest.errors import one_of
from kmtest.runtime.registry import Code

YES_OR_NO = Choice(("yes", "no"), "yes|no")


class Setting(NamedTuple):
    """One setting: its name, its default, the values that it takes and its help."""

    name: str
    default: Any
    kind: ValueKind
    help: str
    unset: str = ""  # What a default of None means, for the help.
    topic: str = ""  # The section of `kmtest help`, if it is not the usual one of the setting's class.
    directive: bool = True  # Whether scripts have it as a directive.
    flag: bool = True  # Whether the commands have it as a flag.
    repeats: bool = False  # Whether its flag and its directive may be given several times, to make a list.
    joins: bool = False  # Whether its flag may be given several times, for one list with commas.
    rare: bool = False  # Whether --help leaves its flag out.

    @property
    def is_switch(self) -> bool:
        """Whether the setting is True or False in Python, `yes` or `no` in a script, and a flag without a value."""
        return self.default is False

    def check(self, value: Any) -> Any:
        """Return the value in its usual type, or raise `InputError`."""
        if not isinstance(self.default, bool):
            return self.kind.check(self.name, value)
        if isinstance(value, str):
            return self.kind.check(self.name, value) == "yes"
        return bool(value)


def switch(name: str, help: str) -> Setting:
    """Declare a setting that is off until it is asked for."""
    return Setting(name, False, YES_OR_NO, help)


def setting(default: Any, kind: ValueKind, help: str, **more: Any) -> Any:
    """Declare a field of a `Declared` dataclass. `more` are further fields of `Setting`."""
    return field(default=default, metadata={"setting": Setting("", default, kind, help, **more)})


Self = TypeVar("Self", bound="Declared")


@dataclass(frozen=True, eq=False, repr=False)
class Declared:
    """The base of a group of settings, whose values are checked when the group is made.

    A setting of the kind `Text` is checked by the code that uses it, since Python may give a list or a number for it.
    """

    def __post_init__(self) -> None:
        for name, declared in self.declared().items():
            value = getattr(self, name)
            if value is not declared.default and not isinstance(declared.kind, Text):
                object.__setattr__(self, name, declared.check(value))

    @classmethod
    @cache
    def declared(cls) -> dict[str, Setting]:
        """Return the group's settings by name."""
        return {each.name: each.metadata["setting"]._replace(name=each.name) for each in fields(cls) if each.metadata}

    @classmethod
    def flags(cls) -> list[str]:
        """Return the names of the settings that the commands, and the functions behind them, take."""
        return [name for name, each in cls.declared().items() if each.flag]

    @classmethod
    def from_keywords(cls: type[Self], **keywords: Any) -> Self:
        """Make the group from keywords that a user has typed. An unknown one gets an error that names the nearest."""
        for name in keywords:
            one_of("setting", name, cls.declared())
        return cls(**keywords)


Options = Mapping[str, Any]  # The checked values of the options that a user has given, by name.


@dataclass(frozen=True, eq=False, repr=False)
class OptionalStep:
    """The record of a transform, an assignment rule or an evaluation.

    Its options are settings of its own. To give one of them is to ask for the step.
    """

    name: str
    code: Code
    _: KW_ONLY
    options: tuple[Setting, ...] = ()

    def is_asked_for(self, given: Options) -> bool:
        return any(option.name in given for option in self.options)


def default_sentence(default: Any, unset: str = "") -> str:
    """Return the sentence of a setting's help that gives its default."""
    if default is None:
        return f"Default: {unset}." if unset else ""
    values = default if isinstance(default, tuple) else [default]
    words = [f"{value:g}" if isinstance(value, float) else str(value) for value in values]
    return f"Default: {' '.join(words)}."
