"""Records that are looked up by name. A record's code is imported only when it runs, so `kmtest help` is quick."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Mapping
from importlib import import_module
from typing import Any, Protocol, TypeVar

from kmtest.runtime.clock import stopped_clock

Code = str | Callable[..., Any]  # A function or a class, or its address, as in "package.module:Name".


def import_untimed(module: str) -> None:
    """Import a module with the clock stopped, so that no search is charged for it."""
    if module not in sys.modules:
        with stopped_clock():
            import_module(module)


def load_code(code: Code) -> Any:
    """Return the function or class that `code` is, or that it is the address of."""
    if not isinstance(code, str):
        return code
    module, _, name = code.partition(":")
    import_untimed(module)
    return getattr(import_module(module), name)


class _Named(Protocol):
    @property
    def name(self) -> str: ...


Record = TypeVar("Record", bound=_Named)


class Registry(Mapping[str, Record]):
    """Records by name, in the order in which they were added. `what` is the word for one of them in a message."""

    def __init__(self, what: str) -> None:
        self.what = what
        self._records: dict[str, Record] = {}

    def add(self, record: Record) -> Record:
        """Add a record whose name is new, and return it."""
        if record.name in self._records:
            raise ValueError(f"there is a {self.what} named {record.name} already")
        return self.replace(record)

    def replace(self, record: Record) -> Record:
        """Add a record in place of any that has its name, and return it."""
        self._records[record.name] = record
        return record

    def __getitem__(self, name: str) -> Record:
        return self._records[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._records)

    def __len__(self) -> int:
        return len(self._records)
