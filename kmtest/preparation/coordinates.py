"""Which column each coordinate comes from, so that a transform can find the columns that a user has named."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from kmtest.data.codings import NUMBER
from kmtest.errors import InputError, nearest_name, printable
from kmtest.files.tables.column_choice import KnownColumns, describe_columns, listed_columns


class Coordinates(NamedTuple):
    """The coordinates of the points that a transform is given."""

    columns: KnownColumns
    sources: Sequence[int]  # For each coordinate, its column's place among `columns`. Those of one column share it.

    def shown(self, axis: int) -> str:
        """Return how a message names a coordinate's column."""
        place = self.sources[axis]
        if self.columns.names:
            return describe_columns([place], self.columns.names)
        return str((self.columns.places[place] if self.columns.places else place) + 1)

    def plain_numbers(self) -> list[int]:
        """Return the coordinates whose columns hold plain numbers."""
        encoding = self.columns.encoding
        return [
            axis for axis, place in enumerate(self.sources) if not encoding or encoding.codings[place].kind == NUMBER
        ]

    def find(self, option: str, listed: Any) -> list[int]:
        """Return the coordinates of the columns of numbers that an option lists, by name or by number in the file."""
        known = self.columns
        places = known.places or list(range(known.dim))
        width = known.width or known.dim
        name_at = dict(zip(places, known.names or ()))
        names = [name_at.get(column, "") for column in range(width)] if known.names else None
        try:
            chosen = listed_columns(listed, names, width)
        except InputError as error:
            if not known.names or not str(error).startswith("no column is named"):
                raise InputError(f"{option}: {error}") from None
            words = listed.split(",") if isinstance(listed, str) else map(str, listed)
            word = next(word.strip() for word in words if word.strip() not in known.names)
            raise InputError(
                f"{option}: no column of numbers that is used is named '{printable(word)}' (there are: "
                f"{describe_columns(range(known.dim), known.names)}){nearest_name(word, known.names)}"
            ) from None
        axes = []
        for column in dict.fromkeys(chosen):
            if column not in places:
                raise InputError(f"{option}: column {column + 1} is not among the columns of numbers that are used")
            axes.append(self.sources.index(places.index(column)))
            if axes[-1] not in self.plain_numbers():
                raise InputError(f"{option}: column {self.shown(axes[-1])} does not hold plain numbers")
        return axes
