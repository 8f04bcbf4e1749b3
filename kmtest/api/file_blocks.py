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
from kmtest.files.source import NoRows, open_source
from kmtest.files.tables.column_tally import Tally
from kmtest.files.tables.currencies import note_currencies_for_model
from kmtest.files.tables.formats import is_bare_matrix, open_table
from kmtest.files.tables.open_table import Wanted, Written
from kmtest.files.tables.reader import is_vector_place, notes_and_warnings, refuse_missing_in_new_rows, table_in
from kmtest.files.tables.split_rows import blocks_and_totals, split_block
from kmtest.model import Model
from kmtest.output.advice import percent_warnings
from kmtest.preparation.usable_rows import usable_points


class FileBlock(NamedTuple):
    """Some rows of a file. A total, or a row with a null vector, has NaN for all its coordinates."""

    path: str
    layout: Any  # None for a bare matrix, which is one block.
    written: list[Written]
    points: Any
    weights: np.ndarray | None
    classes: list[str] | None
    totals: Sequence[int] = ()  # The places of those rows.


def read_blocks(
    paths: Sequence[str], model: Model, wanted: Wanted, remarks: Remarks
) -> Generator[FileBlock, None, None]:
    """Yield the blocks of all the files in order, with the model's columns. A file's remarks follow its last block."""
    for path in paths:
        try:
            yield from _blocks_of_file(path, model, wanted, remarks)
        except NoRows:
            if len(paths) == 1:
                raise


def _blocks_of_file(path: str, model: Model, wanted: Wanted, remarks: Remarks) -> Iterator[FileBlock]:
    with open_source(path) as source, ExitStack() as stack:
        if is_bare_matrix(source):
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
        layout, tally = table.layout, Tally(table)
        coordinates = list(range(layout.size - layout.weighted))
        encoding, done = model.known.encoding, 0
        for block, totals in blocks_and_totals(table, tally):
            rows = split_block(block, layout, coordinates, totals)
            if not wanted.request.allows_missing:
                try:
                    refuse_missing_in_new_rows(rows.points, model.known, layout)
                except CellError as error:
                    in_block = np.delete(np.arange(len(block.values)), rows.left_out)[error.row]
                    raise error.at_row(done + int(in_block)) from None
            done += len(block.values)
            rows = rows.with_blank_rows(model.known.dim)
            yield FileBlock(
                path, layout, block.written, rows.points, rows.weights, rows.texts.get("truth"), rows.left_out
            )
        plain = [place for place in tally.coordinates() if not is_vector_place(layout, place)]
        tally.note_missing_values(plain, wanted.request.missing)
        note_currencies_for_model(layout, model.known)
        # Centers of length 1 say nothing of a column's size, and vectors have no percent signs.
        if model.metric != COSINE and not layout.vector_readers():
            firsts = np.searchsorted(model.known.sources(), coordinates)  # A category's first coordinate stands for it.
            centers = model.centers[:, firsts] if encoding else model.centers
            table.layout.warnings += percent_warnings(model.known, centers, table.layout, tally.magnitudes())
    remarks.pass_on(*notes_and_warnings(table, path))
