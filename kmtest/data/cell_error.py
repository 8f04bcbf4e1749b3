"""The error for one bad cell that is found only after the rows have been read."""

from __future__ import annotations

from typing import Any

from kmtest.errors import InputError


class CellError(InputError):
    """It keeps its row as a number from 0, so that a caller which knows where those rows begin can correct it."""

    def __init__(self, row: int, column: str, fault: str) -> None:
        super().__init__(f"row {row + 1} of the data, column {column}: {fault}")
        self.row = row
        self.column = column
        self.fault = fault

    def at_row(self, row: int) -> CellError:
        return CellError(int(row), self.column, self.fault)

    def __reduce__(self) -> tuple[Any, ...]:
        return CellError, (self.row, self.column, self.fault)
