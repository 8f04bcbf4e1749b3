"""Keeps running counts and sums of a table's columns.

They show what the first rows cannot: how many values are missing, and which columns are text or empty after all.
"""

from __future__ import annotations

import math

import numpy as np

from kmtest.data.limits import EXACT_INTEGERS, rounding_warning
from kmtest.data.number_types import as_float_array, largest_magnitude
from kmtest.errors import InputError
from kmtest.files.tables.column_choice import describe_columns
from kmtest.files.tables.layout import note_text_columns
from kmtest.files.tables.open_table import VALUES_AT_ONCE, OpenTable

_MOST_LISTED = 12  # how many columns the notes and warnings name one by one
_SAMPLED_ROWS = 64  # about how many rows of a block are sampled to estimate the range of its values
_FEW_STEPS = 2**20  # if a column's range has fewer float64 values than this, their rounding may show in a result


class Tally:
    """Counts the missing values of each column and adds up its numbers, a block at a time."""

    def __init__(self, table: OpenTable) -> None:
        self.table = table
        self.layout = table.layout
        self.rows = self._removed = 0
        self.missing_counts = np.zeros(self.layout.size, np.int64)
        self.sums = np.zeros(self.layout.size)
        self._low = self._high = np.full(self.layout.size, np.nan)  # each column's range in the sampled rows
        # Otherwise every cell is a number, so no value is missing, no row has a label, and no sums are needed.
        self._may_be_labelled = self.layout.has_text or self.layout.allows_missing

    def add(self, values: np.ndarray) -> None:
        """Add the rows of the next block."""
        step = 1 + VALUES_AT_ONCE // values.shape[1]
        self.rows += len(values)
        some = as_float_array(values[:: max(len(values) // _SAMPLED_ROWS, 1)])
        self._low = np.fmin(self._low, np.fmin.reduce(some))
        self._high = np.fmax(self._high, np.fmax.reduce(some))
        # Sums are needed only to recognize a total, and a row without any text is never taken for one.
        if not self._may_be_labelled or (self.layout.has_only_numbers and not math.isnan(largest_magnitude(values))):
            return
        for start in range(0, len(values), step):
            part = as_float_array(values[start : start + step])
            if self.layout.allows_missing and np.isnan(part.min()):
                is_missing = np.isnan(part)
                self.missing_counts += is_missing.sum(axis=0)
                part = np.where(is_missing, 0, part)
            self.sums += np.einsum("ij->j", part, dtype=np.float64)

    def magnitudes(self) -> np.ndarray:
        """Return the largest absolute value of each column, among the sampled rows."""
        return np.fmax(self._high, -self._low)

    def remove(self, rows: np.ndarray) -> None:
        """Take out rows that have been added but are not points, such as totals."""
        self.rows -= len(rows)
        self._removed += len(rows)
        rows = as_float_array(rows)
        self.missing_counts -= np.isnan(rows).sum(axis=0)
        self.sums -= np.nansum(rows, axis=0)

    def coordinates(self) -> list[int]:
        """Return the positions in a row of values that are coordinates. Call this once, after the last block.

        It adds notes on the columns that are left out, and warnings about stray cells, to the layout.
        """
        layout = self.layout
        places = layout.places()
        strays = self.table.values.strays
        kept, text, empty = [], [], []
        for place in range(layout.size - layout.weighted):
            numbers = self.rows - self.missing_counts[place]
            if (
                layout.is_stream
                or not layout.is_guessed
                or places[place] in layout.readers
                or numbers >= max(strays[places[place]], 1)
            ):
                kept.append(place)
            elif strays[places[place]]:
                text.append(places[place])
            elif layout.names and layout.names[places[place]]:
                empty.append(places[place])
        note_text_columns(text, layout)
        if empty:
            columns = "columns" if len(empty) > 1 else "column"
            layout.notes.append(f"left out {columns} {describe_columns(empty, layout.names)}, with no numbers")
        if not kept:
            cause = f": {self.table.values.stray_warning(text[0])}" if text else ""
            raise InputError(f"no column of numbers is left for the points{cause}")
        warned = [column for column in sorted(strays) if column not in text]
        layout.warnings += map(self.table.values.stray_warning, warned[:_MOST_LISTED])
        if more := warned[_MOST_LISTED:]:
            layout.warnings.append(
                f"cells that are not numbers are taken for missing values in {describe_columns(more, layout.names)} too"
            )
        layout.warnings += self.table.values.margin_warnings()
        if layout.announced_rows not in (None, self.rows + self._removed) and not self.table.truncated:
            layout.warnings.append(f"the first line announces {layout.announced_rows:,} rows, but {self.rows:,} follow")
        self._note_rounding(kept)
        return kept

    def _note_rounding(self, kept: list[int]) -> None:
        """Report the first column whose values may be 64-bit integers that float64 cannot hold exactly."""
        layout = self.layout
        sizes = self.magnitudes()[kept]
        too_large = np.flatnonzero((sizes >= EXACT_INTEGERS) & (sizes <= 2.0**64))
        if not len(too_large):
            return
        place = kept[too_large[0]]
        size = sizes[too_large[0]]
        where = "" if layout.is_stream else f"{self._shown_column(layout.places()[place])}: "
        if self._high[place] - self._low[place] < _FEW_STEPS * np.spacing(size):
            layout.warnings.append(where + rounding_warning(size))
        else:
            layout.notes.append(where + rounding_warning(size))

    def note_missing_values(self, kept: list[int], missing: str) -> None:
        """Add notes that count the missing values in the columns `kept`, and say what the rule `missing` does."""
        layout = self.layout
        places = layout.places()
        counts = self.missing_counts
        incomplete = [place for place in kept if counts[place]]
        if incomplete:
            listed = [
                f"{counts[place]:,} in {self._shown_column(places[place])}" for place in incomplete[:_MOST_LISTED]
            ]
            if len(incomplete) > _MOST_LISTED:
                listed.append(f"more in {len(incomplete) - _MOST_LISTED:,} other columns")
            rule = "a row counts by the cells that it has" if missing == "partial" else "such rows get no cluster"
            if missing == "zero":
                rule = "they count as 0"
            layout.notes.append(f"missing values: {', '.join(listed)}; {rule}")
        if layout.weighted and counts[-1]:
            layout.notes.append(
                f"missing values: {counts[-1]:,} in the weights; such a row gets a label, and moves no center"
            )

    def _shown_column(self, column: int) -> str:
        """Return a column's name in quotes, or "column N" if it has no name."""
        shown = describe_columns([column], self.layout.names)
        return shown if shown[0] == "'" else f"column {shown}"
