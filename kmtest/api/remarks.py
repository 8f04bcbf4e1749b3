"""Passing notes and warnings on to the user."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from kmtest.errors import strict_error
from kmtest.search.events import Listener


class Remarks(Listener):
    """Says each note and warning once, and keeps them in `said`. If `strict`, a warning is an error."""

    def __init__(self, say: Callable[[str], None], strict: bool) -> None:
        self.said: list[str] = []
        self._say = say
        self._strict = strict

    def note(self, message: str) -> None:
        self._say_once(f"note: {message}")

    def warned(self, message: str) -> None:
        if self._strict:
            raise strict_error(message)
        self._say_once(f"warning: {message}")

    def pass_on(self, notes: Iterable[str], warnings: Iterable[str] = ()) -> None:
        for note in notes:
            self.note(note)
        for warning in warnings:
            self.warned(warning)

    def _say_once(self, remark: str) -> None:
        if remark not in self.said:
            self.said.append(remark)
            self._say(remark)


def unsaid_remarks() -> Remarks:
    """Return remarks that go nowhere, for a second reading of files whose remarks have been said."""
    return Remarks(lambda _: None, strict=False)
