"""Splits a table's blocks into points, weights and texts, and finds the rows that are no points."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from kmtest.data.number_types import float_type_for
from kmtest.files.source import NoRows
from kmtest.files.tables.column_tally import Tally
from kmtest.files.tables.layout import Layout
from kmtest.files.tables.open_table import LAST_ROWS, Block, OpenTable
from kmtest.files.tables.total_rows import TotalRows
from kmtest.files.tables.vector_cells import with_vectors
from kmtest.runtime.memory import require_memory


class SplitRows(NamedTuple):
    """The parts of some rows. `points` and `weights` lack the rows that are no points, and `texts` have every row."""

    points: np.ndarray
    weights: np.ndarray | None
    texts: dict[str, list[str]]  # The cells of the columns `truth`, `by` and `describe`, by the setting's name.
    left_out: list[int]  # The places of the rows that are totals or have a null vector, in order.
    nulls: list[int]  # Those of the second kind.

    def with_blank_rows(self, width: int) -> SplitRows:
        """Return the rows with those that were left out in their places again, as NaN with the weight 0."""
        if not self.left_out:
            return self
        is_point = np.ones(len(self.points) + len(self.left_out), bool)
        is_point[self.left_out] = False
        shape = len(is_point), self.points.shape[1] if len(self.points) else width
        points = np.full(shape, np.nan, float_type_for(self.points.dtype))
        if len(self.points):
            points[is_point] = self.points
        weights = None
        if self.weights is not None:
            weights = np.zeros(len(points))
            weights[is_point] = self.weights
        return self._replace(points=points, weights=weights)


def without_rows(rows: Sequence[int], values: np.ndarray) -> np.ndarray:
    """Return `values` without these rows, which are sorted. If they are the last ones, nothing is copied."""
    if not rows:
        return values
    if rows[0] == len(values) - len(rows):
        return values[: rows[0]]
    return np.delete(values, rows, axis=0)


def split_block(block: Block, layout: Layout, kept: list[int], totals: Sequence[int] = ()) -> SplitRows:
    """Split a block. `kept` are the coordinates' places in a row of values, and `totals` the rows to leave out."""
    values, vectors = block.values, layout.vector_readers()
    nulls: list[int] = []
    for column, reader in vectors.items():
        own = {*np.flatnonzero(np.isnan(values[:, layout.targets[column]])).tolist()}.difference(totals)
        reader.nulls += len(own)
        nulls = sorted(own.union(nulls))
    left_out = sorted([*totals, *nulls])
    points = without_rows(left_out, values)
    weights = np.nan_to_num(points[:, -1].astype(np.float64)) if layout.weighted else None
    if weights is not None and layout.missing_codes:
        is_code = np.isin(weights, layout.missing_numbers) & (weights != 0)
        layout.coded_weights += int(is_code.sum())
        weights[is_code] = 0
    if kept != list(range(layout.size)):
        require_memory(points.nbytes, "separating the points from the other columns")
        points = points.take(kept, axis=1)
    if vectors:
        places = layout.places()
        points = with_vectors(points, [layout.readers.get(places[place]) for place in kept])
    columns = layout.texts if layout.truth is None else {"truth": layout.truth, **layout.texts}
    texts = {
        name: [cell for run in block.written for cell in run.column_cells(column)][: len(values)]
        for name, column in columns.items()
    }
    return SplitRows(points, weights, texts, left_out, nulls)


def blocks_and_totals(table: OpenTable, tally: Tally) -> Iterator[tuple[Block, list[int]]]:
    """Yield a table's blocks, each with the places of its total rows.

    The last rows of a table have rules of their own, so a block is held back until it is known to have none of them.
    """
    totals = TotalRows(tally)
    if table.layout.has_only_numbers:
        yield from ((block, totals.find_in_block(block.values).tolist()) for block in table.blocks())
        return
    held: list[tuple[Block, np.ndarray]] = []  # Each block with the places of its totals.
    for block in table.blocks():
        held.append((block, totals.find_in_block(block.values)))
        while sum(len(later.values) for later, _ in held[1:]) >= LAST_ROWS:
            block, places = held.pop(0)
            yield block, places.tolist()
    if not held:
        raise NoRows("the table has no rows")
    values = np.empty((0, table.layout.size), held[0][0].values.dtype)
    found = np.empty(0, np.int64)
    for block, places in held:
        found = np.concatenate([found, len(values) + places])
        values = np.concatenate([values, block.values])
    last = Block(values, [run for block, _ in held for run in block.written])
    yield last, sorted(totals.add_footer(values, found).tolist())
