"""Reading the rows of files for a model a block at a time, so that memory does not grow with the files."""

from __future__ import annotations

from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np

from kmtest.api.remarks import Remarks
from kmtest.data.cell_error import CellError
from kmtest.data.metrics import COSINE
from kmtest.errors import InputError
from kmtest.files.source import open_source
from kmtest.files.tables.column_tally import Tally
from kmtest.files.tables.formats import is_bare_matrix, open_table
from kmtest.files.tables.npy import is_empty_array
from kmtest.files.tables.open_table import LAST_ROWS, Block, OpenTable, Wanted, Written
from kmtest.files.tables.reader import notes_and_warnings, split_block, table_in
from kmtest.files.tables.settled_columns import refuse_missing
from kmtest.files.tables.total_rows import TotalRows
from kmtest.model import Model
from kmtest.output.advice import percent_warnings
from kmtest.preparation.usable_rows import usable_points


class FileBlock(NamedTuple):
    """Some rows of a file. A total row has NaN for all its coordinates."""

    path: str
    layout: Any  # None for a bare matrix, which is one block.
    written: list[Written]
    points: Any
    weights: np.ndarray | None
    classes: list[str] | None
    totals: Sequence[int] = ()  # The places of the total rows.


def read_blocks(
    paths: Sequence[str], model: Model, wanted: Wanted, remarks: Remarks
) -> Generator[FileBlock, None, None]:
    """Yield the blocks of all the files in order, with the model's columns. A file's remarks follow its last block."""
    for path in paths:
        if len(paths) == 1 or not is_empty_array(path):
            yield from _blocks_of_file(path, model, wanted, remarks)


def _blocks_of_file(path: str, model: Model, wanted: Wanted, remarks: Remarks) -> Iterator[FileBlock]:
    with open_source(path) as source, ExitStack() as stack:
        if is_bare_matrix(source.head):
            matrix = table_in(source, path, wanted.request, wanted.keeps_cells).points
            if matrix.shape[1] != model.known.dim:
                raise InputError(f"the model has {model.known.dim} columns, but the matrix has {matrix.shape[1]}")
            if wanted.request.missing == "error":
                usable_points(matrix, None, "error")  # It refuses a missing value.
            yield FileBlock(path, None, [], matrix, None, None)
            return
        table = stack.enter_context(open_table(source, wanted))
        if model.known.names and not table.layout.names and wanted.request.columns is None:
            table.layout.notes.append("the columns have no names, so they are taken in the model's order")
        coordinates = list(range(model.known.dim))
        tally = Tally(table)
        encoding, done = model.known.encoding, 0
        for block, totals in _blocks_without_totals(table, tally):
            points, weights, classes = split_block(block, table.layout, coordinates)
            if encoding and not wanted.request.allows_missing:
                try:
                    refuse_missing(points, encoding.is_missing_code(points), table.layout.places(), table.layout)
                except CellError as error:
                    raise error.at_row(done + error.row) from None
            done += len(points)
            yield FileBlock(path, table.layout, block.written, points, weights, classes, totals.tolist())
        tally.note_missing_values(tally.coordinates(), wanted.request.missing)
        if model.metric != COSINE:  # Centers of length 1 say nothing of a column's size.
            firsts = np.searchsorted(model.known.sources(), coordinates)  # A category's first coordinate stands for it.
            centers = model.centers[:, firsts] if encoding else model.centers
            table.layout.warnings += percent_warnings(model.known, centers, table.layout, tally.magnitudes())
    remarks.pass_on(*notes_and_warnings(table, path))


def _blocks_without_totals(table: OpenTable, tally: Tally) -> Iterator[tuple[Block, np.ndarray]]:
    """Yield a table's blocks with NaN in each total row, and the places of those rows.

    The last rows of a table have rules of their own, so a block is held back until it is known to have none of them.
    """
    totals = TotalRows(tally)
    held: list[tuple[Block, np.ndarray]] = []  # Each block with the places of its totals.
    for block in table.blocks():
        held.append((block, totals.find_in_block(block.values)))
        while sum(len(later.values) for later, _ in held[1:]) >= LAST_ROWS:
            yield _with_blank_rows(*held.pop(0))
    if not held:
        raise InputError("the table has no rows")
    values = np.empty((0, table.layout.size), held[0][0].values.dtype)
    found = np.empty(0, np.int64)
    for block, places in held:
        found = np.concatenate([found, len(values) + places])
        values = np.concatenate([values, block.values])
    last = Block(values, [run for block, _ in held for run in block.written])
    yield _with_blank_rows(last, totals.add_footer(values, found))


def _with_blank_rows(block: Block, rows: np.ndarray) -> tuple[Block, np.ndarray]:
    if len(rows):
        block.values[rows] = np.nan
    return block, rows
