"""Collects blocks of rows in one array, without ever holding them twice."""

from __future__ import annotations

import numpy as np

from kmtest.data.limits import MOST_POINTS
from kmtest.data.number_types import as_float_array, float_type_for
from kmtest.errors import InputError
from kmtest.runtime.memory import require_memory


class GrowingRows:
    """An array that grows in place. Its type is that of the first block, or a wider one if a later block needs it."""

    def __init__(self) -> None:
        self.count = 0
        self._rows = np.empty((0, 0))

    def _make_room(self, like: np.ndarray, count: int) -> None:
        if count > MOST_POINTS:
            raise InputError(f"the rows are past the limit of {MOST_POINTS:,}")
        if not self.count:
            self._rows = np.empty((0, *like.shape[1:]), like.dtype)
        elif like.dtype != self._rows.dtype:
            common = np.promote_types(float_type_for(like.dtype), float_type_for(self._rows.dtype))
            if common != self._rows.dtype:
                require_memory(common.itemsize * self._rows.size, f"converting {self.count:,} rows to {common}")
                self._rows = self._rows.astype(common)
        if count > len(self._rows):
            capacity = max(count, len(self._rows) * 17 // 16)
            row_bytes = self._rows.itemsize * like[:1].size
            require_memory(float(capacity - len(self._rows)) * row_bytes, f"reading on from row {self.count:,}")
            self._rows.resize((capacity, *like.shape[1:]), refcheck=False)

    def append(self, rows: np.ndarray) -> None:
        if len(rows):
            self.put(slice(self.count, self.count + len(rows)), rows, self.count + len(rows))

    def put(self, places: slice | np.ndarray, rows: np.ndarray, count: int) -> None:
        """Write rows to these places. There are `count` rows afterwards."""
        self._make_room(rows, count)
        self._rows[places] = rows if rows.dtype == self._rows.dtype else as_float_array(rows)
        self.count = count

    def take_all(self) -> np.ndarray:
        """Return the rows, and start again with none."""
        rows, self._rows = self._rows, np.empty((0, 0))
        rows.resize((self.count, *rows.shape[1:]), refcheck=False)
        self.count = 0
        return rows
