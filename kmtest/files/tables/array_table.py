"""Reads an array of numbers as a table. `files/arrays/` has the formats."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from kmtest.data.limits import MOST_POINTS
from kmtest.data.number_types import as_float_array, holds_numbers, is_narrow, largest_magnitude, working_type
from kmtest.errors import InputError
from kmtest.files.arrays.stored_array import HeldArray, StoredArray
from kmtest.files.tables.arrangement import arrange_declared
from kmtest.files.tables.cell_syntax import cell_of
from kmtest.files.tables.cell_values import CellValues
from kmtest.files.tables.column_choice import check_width, describe_columns
from kmtest.files.tables.open_table import VALUES_AT_ONCE, Block, OpenTable, Wanted, Written
from kmtest.runtime.memory import require_memory

_VALUES_IN_A_BLOCK = 2**20  # Numbers need no parsing, so their blocks are larger than those of text.


class _WrittenArray(Written):
    """A run of rows of an array, which become cells only when they are needed."""

    def __init__(self, rows: np.ndarray) -> None:
        self._rows = rows
        self.count = len(rows)

    def cells(self) -> list[list[str]]:
        return self.data_cells()

    def data_cells(self, rows: Sequence[int] | None = None) -> list[list[str]]:
        some = self._rows if rows is None else self._rows[list(rows)]
        if some.dtype.name in ("float16", "bfloat16"):  # Their shortest digits would read as other numbers.
            some = as_float_array(some)
        return [[cell_of(value) for value in row] for row in some]

    def column_cells(self, column: int) -> list[str]:
        fields = self._rows.dtype.names
        values = self._rows[fields[column]] if fields else self._rows[:, column]
        return [cell_of(value).strip() for value in values]


class ArrayTable(OpenTable):
    """An open array. The fields of a record array are named columns. `rows` may choose a range of its rows."""

    def __init__(self, array: StoredArray, wanted: Wanted, rows: slice | None = None) -> None:
        super().__init__(wanted)
        fields = array.dtype.names
        names = list(fields) if fields else None
        # A flat array is one column. As in `Model.predict`, it is one row if its length is the model's dimension.
        if len(array.shape) == 1 and not names and self.known and array.shape[0] == self.known.dim:
            array = HeldArray(array.read(0, array.shape[0])[None])
        self.stored = array
        self._rows = range(array.shape[0])[rows or slice(None)]
        width = len(names) if names else (*array.shape, 1)[1]
        check_width(width, None)
        others = {column for column, name in enumerate(names or []) if not holds_numbers(array.dtype[name])}
        self.layout = arrange_declared(names, width, set(range(width)) - others, self.request, self.known)
        self.layout.declares_text = others
        self.layout.has_only_numbers = True
        self.values = CellValues(self.layout)
        self._columns = self.layout.places()
        if refused := sorted(others.intersection(self._columns)):
            raise InputError(f"column {describe_columns(refused, names)} does not hold numbers")
        self._uses_all = not names and self._columns == list(range(width))
        is_plain = self._uses_all and not self.layout.readers and not self.layout.weighted
        keeps_type = is_plain or (self._uses_all and not is_narrow(array.dtype) and not self.layout.readers)
        self._type = working_type(array.dtype) if keeps_type else np.dtype(np.float64)

    def _used_columns(self, stored: np.ndarray) -> np.ndarray:
        """Return the used columns of some stored rows, in C order. They are copied only if that is necessary."""
        fields = stored.dtype.names
        if fields:
            stored = np.column_stack([stored[fields[column]] for column in self._columns])
        elif not self._uses_all:
            stored = stored[:, self._columns]
        if stored.dtype != self._type or not (stored.flags.c_contiguous and stored.flags.aligned):
            require_memory(float(self._type.itemsize) * stored.size, f"converting {len(stored):,} points")
        with np.errstate(over="ignore", invalid="ignore"):
            return np.require(stored, self._type, ["C", "A"])

    def _block_of(self, stored: np.ndarray, first: int) -> Block:
        """Return stored rows as a block, after checking their values. `first` rows come before them."""
        if stored.ndim == 1 and not stored.dtype.names:
            stored = stored[:, None]
        step = 1 + VALUES_AT_ONCE // self.layout.size
        rows = self._used_columns(stored)
        if self.layout.readers:
            rows = np.array(rows, np.float64)
            for place, column in enumerate(self._columns):
                if column in self.layout.readers:
                    items = rows[:, place].tolist()
                    rows[:, place] = self.values.column_values(items, column, lambda row: first + row + 1)
        for start in range(0, len(rows), step):
            some = rows[start : start + step]
            is_stored = not rows.flags.writeable or rows is stored
            if (
                is_stored
                and self.layout.allows_missing
                and not largest_magnitude(some) < np.inf
                and np.isinf(some).any()
            ):
                rows = np.array(rows)  # a copy, in which the infinities can become NaN
            self.values.check_numbers(rows[start : start + step], first + start + 1)
        if not self.keeps_cells:
            return Block(rows, [])
        return Block(rows, [_WrittenArray(stored[start : start + step]) for start in range(0, len(rows), step)])

    def _blocks_of(self, rows: range) -> Iterator[Block]:
        step = 1 + _VALUES_IN_A_BLOCK // len(self.layout.targets)
        for start in range(rows.start, rows.stop, step):
            yield self._block_of(self.stored.read(start, min(start + step, rows.stop)), start)

    def blocks(self) -> Iterator[Block]:
        return self._blocks_of(self._rows)

    def read_all(self) -> Block:
        rows = self._rows[: self.request.limit]
        if len(rows) > MOST_POINTS:
            raise InputError(f"{len(rows):,} points are past the limit of {MOST_POINTS:,}")
        self.truncated = len(rows) < len(self._rows)
        whole = self.stored.in_place() if self._uses_all and self._type == self.stored.dtype else None
        if whole is not None:
            return self._block_of(whole[rows.start : rows.stop], rows.start)
        require_memory(float(self._type.itemsize) * len(rows) * self.layout.size, f"reading {len(rows):,} points")
        values = np.empty((len(rows), self.layout.size), self._type)
        written = []
        done = 0
        for block in self._blocks_of(rows):
            values[done : done + len(block.values)] = block.values
            done += len(block.values)
            written += block.written
        return Block(values, written)
