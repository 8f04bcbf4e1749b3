"""What only the whole of a table can show: columns that are no coordinates after all, and missing values."""

from __future__ import annotations

import numpy as np

from kmtest.data.limits import EXACT_INTEGERS, rounded_integers
from kmtest.errors import InputError
from kmtest.files.tables.column_choice import describe
from kmtest.files.tables.open_table import VALUES_AT_ONCE, OpenTable

_MOST_LISTED = 12
_LOOKED_AT = 64  # rows of a block, for the size of its values
_FEW_STEPS = 2**20  # of float64, across a column: its rounding may then show in a result


class Tally:
    """Counts a table's gaps and adds up its columns, a block at a time."""

    def __init__(self, table: OpenTable) -> None:
        self.table, self.layout = table, table.layout
        self.rows = self._removed = 0
        self.gaps, self.sums = np.zeros(self.layout.size, np.int64), np.zeros(self.layout.size)
        self._low = self._high = np.full(self.layout.size, np.nan)  # of some rows
        self._may_be_labelled = self.layout.size < len(self.layout.targets) or self.layout.allows_missing

    def add(self, values: np.ndarray) -> None:
        step = 1 + VALUES_AT_ONCE // values.shape[1]
        self.rows += len(values)
        some = values[:: max(len(values) // _LOOKED_AT, 1)]
        self._low, self._high = np.fmin(self._low, np.fmin.reduce(some)), np.fmax(self._high, np.fmax.reduce(some))
        for start in range(0, len(values) if self._may_be_labelled else 0, step):
            part = values[start : start + step]
            if self.layout.allows_missing and np.isnan(part.min()):
                is_missing = np.isnan(part)
                self.gaps += is_missing.sum(axis=0)
                part = np.where(is_missing, 0, part)
            self.sums += np.einsum("ij->j", part, dtype=np.float64)

    def magnitudes(self) -> np.ndarray:
        """The largest in each column, among some of the rows."""
        return np.fmax(self._high, -self._low)

    def remove(self, rows: np.ndarray) -> None:
        """Take out rows that have been added and are no points."""
        self.rows -= len(rows)
        self._removed += len(rows)
        self.gaps -= np.isnan(rows).sum(axis=0)
        self.sums -= np.nansum(rows, axis=0)

    def coordinates(self) -> list[int]:
        """The places in a row that are coordinates. Remarks on the others, and on stray values."""
        layout, places, strays = self.layout, self.layout.places(), self.table.values.strays
        kept, text, empty = [], [], []
        for place in range(layout.size - layout.weighted):
            numbers = self.rows - self.gaps[place]
            if layout.is_stream or not layout.is_guessed or numbers >= max(strays[places[place]], 1):
                kept.append(place)
            elif strays[places[place]]:
                text.append(places[place])
            elif layout.names and layout.names[places[place]]:
                empty.append(places[place])
        for columns, remark in (
            (text, "left out text column{} {}"),
            (empty, "left out column{} {}, with no numbers"),
        ):
            layout.notes += [remark.format("s" * (len(columns) > 1), describe(columns, layout.names))] * bool(columns)
        if not kept:
            raise InputError("no column of numbers is left for the points")
        warned = [column for column in sorted(strays) if column not in text]
        layout.warnings += map(self.table.values.stray_warning, warned[:_MOST_LISTED])
        if more := warned[_MOST_LISTED:]:
            layout.warnings.append(
                f"cells that are no numbers are taken for gaps in {describe(more, layout.names)} too"
            )
        layout.warnings += self.table.values.margin_warnings()
        if layout.announced_rows not in (None, self.rows + self._removed) and not self.table.truncated:
            layout.warnings.append(f"the first line announces {layout.announced_rows:,} rows, but {self.rows:,} follow")
        self._note_rounding(kept)
        return kept

    def _note_rounding(self, kept: list[int]) -> None:
        """Of the first column whose values are of the size of 64-bit integers that float64 cannot hold."""
        sizes = self.magnitudes()[kept]
        for at in np.flatnonzero((sizes >= EXACT_INTEGERS) & (sizes <= 2.0**64))[:1].tolist():
            place, layout = kept[at], self.layout
            is_narrow = self._high[place] - self._low[place] < _FEW_STEPS * np.spacing(sizes[at])
            where = "" if layout.is_stream else f"{self._named(layout.places()[place])}: "
            (layout.warnings if is_narrow else layout.notes).append(where + rounded_integers(sizes[at]))

    def note_missing_values(self, kept: list[int], missing: str) -> None:
        layout, places = self.layout, self.layout.places()
        incomplete = [place for place in kept if self.gaps[place]]
        if incomplete:
            listed = [f"{self.gaps[place]:,} in {self._named(places[place])}" for place in incomplete[:_MOST_LISTED]]
            listed += [f"more in {len(incomplete) - _MOST_LISTED:,} other columns"] * (len(incomplete) > _MOST_LISTED)
            rule = "a row counts by the cells that it has" if missing == "partial" else "such rows get no cluster"
            layout.notes.append(f"gaps: {', '.join(listed)}; {rule}")
        if layout.weighted and self.gaps[-1]:
            layout.notes.append(f"gaps: {self.gaps[-1]:,} in the weights; such a row gets a label, and moves no center")

    def _named(self, column: int) -> str:
        shown = describe([column], self.layout.names)
        return shown if shown[0] == "'" else f"column {shown}"
