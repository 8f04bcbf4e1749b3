"""A setting is declared once, as a field of a dataclass. Its keyword, its directive and its flag follow from that."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from functools import cache
from typing import Any, NamedTuple, TypeVar

from kmtest.data.value_kinds import Text, ValueKind
from kmtest.errors import one_of


class Setting(NamedTuple):
    name: str
    default: Any
    kind: ValueKind
    help: str
    unset: str = ""  # what a default of None comes to
    topic: str = ""  # the section of `kmtest help`, if not the usual one of its class
    directive: bool = True
    flag: bool = True
    rare: bool = False  # its flag is left out of --help

    def check(self, value: Any) -> Any:
        return self.kind.check(self.name, value)


def setting(default: Any, kind: ValueKind, help: str, **more: Any) -> Any:
    """A field of a `Declared` dataclass. `more` are `Setting`'s."""
    return field(default=default, metadata={"setting": Setting("", default, kind, help, **more)})


Self = TypeVar("Self", bound="Declared")


@dataclass(frozen=True, eq=False, repr=False)
class Declared:
    """Values are checked as they are set. Text is left to whoever uses it, as Python may give a list or a number."""

    def __post_init__(self) -> None:
        for name, declared in self.declared().items():
            value = getattr(self, name)
            if value is not declared.default and not isinstance(declared.kind, Text):
                object.__setattr__(self, name, declared.check(value))

    @classmethod
    @cache
    def declared(cls) -> dict[str, Setting]:
        return {each.name: each.metadata["setting"]._replace(name=each.name) for each in fields(cls)}

    @classmethod
    def flags(cls) -> list[str]:
        """The settings that the commands take, and so their functions."""
        return [name for name, each in cls.declared().items() if each.flag]

    @classmethod
    def from_keywords(cls: type[Self], **keywords: Any) -> Self:
        """For names that a user has typed."""
        for name in keywords:
            one_of("setting", name, cls.declared())
        return cls(**keywords)


def default_sentence(default: Any, unset: str = "") -> str:
    """For a setting's help."""
    if default is None:
        return unset and f"Default: {unset}."
    values = default if isinstance(default, tuple) else [default]
    return f"Default: {' '.join(f'{value:g}' if isinstance(value, float) else str(value) for value in values)}."
