"""Reads a column in which each cell is a whole vector.

Like any other column, it has one value in each row of a block: the vector's number. The vectors themselves wait in the
reader, in their own type, until `take` asks for them.
"""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from kmtest.data.codings import Coding
from kmtest.data.limits import MOST_DIMENSIONS
from kmtest.data.number_types import as_float_array, holds_numbers, working_type
from kmtest.errors import InputError
from kmtest.files.tables.cell_readers import CellReader
from kmtest.files.tables.cell_syntax import is_missing_mark
from kmtest.files.tables.growing_rows import GrowingRows

LIST_CELL = "[…]"  # In a sample of first cells, this stands for a list that its file stores as numbers.
LEAST_CLEAR_LENGTH = 8  # Shorter lists of unequal lengths may well be something else than vectors.
_NULL = re.compile(r"null|None|NA")
Place = Callable[[int], str]  # Names the cell at an index, for an error.


def looks_like_vectors(cells: Sequence[str]) -> bool:
    """Return whether the first cells of a column are lists."""
    first = next((cell.strip() for cell in cells if not is_missing_mark(cell.strip())), "")
    return first == LIST_CELL or re.match(r"\[\s*[-+.\dnN\]]", first) is not None


def are_vector_lengths(lengths: Iterable[int | None]) -> bool:
    """Return whether lists of these lengths are meant as vectors, even if a few are damaged. Null ones do not count."""
    counts = Counter(filter(None, lengths))
    if len(counts) <= 1:
        return True
    ((length, count),) = counts.most_common(1)
    return length >= LEAST_CLEAR_LENGTH and 2 * count >= counts.total()


def _numbers_in(cell: str) -> np.ndarray | None:
    """Return the numbers of a list as JSON, Python or numpy prints it, or None if the cell is no such list."""
    if not (cell.startswith("[") and cell.endswith("]")) or "_" in cell:
        return None
    inside = _NULL.sub("nan", cell[1:-1])
    try:
        return np.array(inside.split("," if "," in inside else None), np.float64)
    except ValueError:
        return None


class Vectors(CellReader):
    """Numbers the vectors in the order in which they come. A null or empty one has NaN for its number."""

    allows_strays = False
    repeats_cells = False

    def __init__(self) -> None:
        self.length: int | None = None
        self.nulls = 0  # How many rows `take` has found without a vector.
        self._waiting = GrowingRows()
        self._first = 0  # The number of the first vector that waits.

    def coding(self) -> Coding:
        return Coding()

    def read(self, cell: str) -> float | None:
        if is_missing_mark(cell):
            return math.nan
        numbers = _numbers_in(cell)
        if numbers is None or not self._fits(len(numbers)):
            return None
        return float(self._add(numbers[None])[0]) if len(numbers) else math.nan

    def fault(self, cell: str) -> str:
        numbers = _numbers_in(cell)
        if numbers is not None:
            return self._wrong_length(len(numbers))
        if "..." in cell:
            return "is a vector that was cut short when it was printed; save the vectors again, in full"
        return "is not a list of numbers, such as [0.5, 2]"

    def _fits(self, length: int) -> bool:
        """Return whether a vector may have this length. The first one settles it."""
        if self.length is None and 0 < length <= MOST_DIMENSIONS:
            self.length = length
        return length in (0, self.length)

    def _wrong_length(self, length: int) -> str:
        if self.length is None:
            return f"has {length:,} numbers, which is past the limit of {MOST_DIMENSIONS:,}"
        return f"has {length:,} numbers, but the vectors before it have {self.length:,}"

    def _add(self, vectors: np.ndarray) -> np.ndarray:
        start = self._first + self._waiting.count
        self._waiting.append(vectors.astype(working_type(vectors.dtype), copy=False))
        return np.arange(start, start + len(vectors))

    def _check_lengths(self, lengths: np.ndarray, place: Place) -> None:
        for index in np.flatnonzero(lengths)[:1].tolist():
            self._fits(int(lengths[index]))
        for index in np.flatnonzero((lengths != 0) & (lengths != (self.length or 0)))[:1].tolist():
            raise InputError(f"{place(index)}: the vector {self._wrong_length(int(lengths[index]))}")

    def read_arrow(self, column: Any, place: Place) -> np.ndarray:
        """Return the number of each vector in an Arrow array of lists."""
        import pyarrow

        column = getattr(column, "storage", column)
        lengths = np.nan_to_num(column.value_lengths().to_numpy(zero_copy_only=False)).astype(np.int64)
        self._check_lengths(lengths, place)
        numbers = np.full(len(column), np.nan)
        if lengths.any():
            values = column.flatten()
            if pyarrow.types.is_decimal(values.type):
                values = values.cast(pyarrow.float64())
            numbers[lengths > 0] = self._add(values.to_numpy(zero_copy_only=False).reshape(-1, self.length))
        return numbers

    def read_objects(self, items: Sequence[Any], place: Place) -> np.ndarray:
        """Return the number of each vector among Python's lists, numpy's arrays or texts."""
        numbers = np.full(len(items), np.nan)
        for index, item in enumerate(items):
            if isinstance(item, str):
                number = self.read(item.strip())
                if number is None:
                    raise InputError(f"{place(index)}: the cell {self.fault(item.strip())}")
                numbers[index] = number
            elif hasattr(item, "__len__") and len(item):
                vector = _as_vector(item)
                if vector is None:
                    raise InputError(f"{place(index)}: the cell is not a list of numbers")
                if not self._fits(len(vector)):
                    raise InputError(f"{place(index)}: the vector {self._wrong_length(len(vector))}")
                numbers[index] = self._add(vector[None])[0]
            elif isinstance(item, (int, float)) and item == item:
                raise InputError(f"{place(index)}: the cell is one number, and not a list")
        return numbers

    def take(self, numbers: np.ndarray) -> np.ndarray:
        """Return the vectors with these rising numbers, none of them NaN. They and all before them stop waiting."""
        if not len(numbers):
            return np.empty((0, self.length or 1), np.float32)
        places = numbers.astype(np.int64) - self._first
        waiting = self._waiting.take_all()
        self._first += int(places[-1]) + 1
        self._waiting.append(waiting[places[-1] + 1 :])
        return waiting[: len(places)] if places[-1] + 1 == len(places) else waiting[places]


def _as_vector(item: Any) -> np.ndarray | None:
    try:
        vector = np.asarray(item)
        if vector.dtype.kind == "O":  # None becomes NaN.
            vector = vector.astype(np.float64)
    except (TypeError, ValueError):
        return None
    return vector if vector.ndim == 1 and holds_numbers(vector.dtype) else None


def with_vectors(values: np.ndarray, readers: Sequence[CellReader | None]) -> np.ndarray:
    """Return rows in which each vector's number is replaced by its coordinates. No vector may be null."""
    parts = [
        reader.take(values[:, place]) if isinstance(reader, Vectors) else values[:, place, None]
        for place, reader in enumerate(readers)
    ]
    return parts[0] if len(parts) == 1 else np.hstack([as_float_array(part) for part in parts])
