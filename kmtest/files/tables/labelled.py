"""Writes the output of `--table`: the input's own rows, each with its cluster and its distance to the center.

This module has the base class of the writers, and the writer for CSV and TSV. Workbooks and Parquet have their own.
"""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from math import isnan
from typing import Any

import numpy as np

from kmtest.data.cluster_extents import ClusterExtents
from kmtest.errors import InputError, import_extra
from kmtest.files.encoding import decode_line
from kmtest.files.spool import chunks_of, open_spool
from kmtest.files.tables.cell_syntax import is_number
from kmtest.files.tables.layout import ANSWER_COLUMNS, Layout
from kmtest.files.tables.open_table import Aside, Written
from kmtest.files.tables.text.row_reader import WrittenLines
from kmtest.files.writer import (
    FilePath,
    binary_output,
    csv_text,
    is_pipe,
    is_stream,
    suffix_of,
    write_refusal,
)
from kmtest.runtime.registry import load_code

FarBeyond = ClusterExtents | None

# For each suffix: the class that writes it, and the optional library that the class needs.
_WRITERS = {
    ".csv": ("kmtest.files.tables.labelled:TextRows", None),
    ".tsv": ("kmtest.files.tables.labelled:TextRows", None),
    ".xlsx": ("kmtest.files.tables.labelled_workbook:WorkbookRows", "xlsxwriter"),
    ".parquet": ("kmtest.files.tables.labelled_parquet:ParquetRows", "pyarrow"),
}


def table_format(path: FilePath) -> str:
    """Return the suffix of the format that a name asks for ("-" is CSV).

    Call this before the search, because it also checks that the format's library is installed.
    """
    name = os.fspath(path)
    suffix = suffix_of(name)
    if not suffix and is_stream(name):
        suffix = ".csv"
    if suffix not in _WRITERS:
        raise write_refusal(name, f"a table's name ends in one of {', '.join(_WRITERS)}")
    if library := _WRITERS[suffix][1]:
        import_extra(library, "tables", f"writing {suffix}")
    return suffix


class LabelledRows:
    """The base class of the writers, one for each format.

    `names` are the input's column names, followed by `cluster` and `distance`, and by `far` if the extents
    `far_beyond` are given. If the input already has such a column, the new ones get an ending such as `_2`.
    """

    def __init__(self, file: Any, suffix: str, layout: Layout, stack: ExitStack, far_beyond: FarBeyond) -> None:
        self.far_beyond = far_beyond
        added = (*ANSWER_COLUMNS, "far") if far_beyond else ANSWER_COLUMNS
        self.file = file
        self.layout = layout
        self.width = len(layout.targets)
        self.names = list(layout.names or map(layout.name_of, range(self.width)))
        taken = {name.casefold() for name in self.names}
        ending = next(
            end
            for end in ("", *(f"_{n}" for n in range(2, self.width + 3)))
            if not taken & {name + end for name in added}
        )
        self.names += [name + ending for name in added]

    def continue_with_file(self, layout: Layout, name: str) -> None:
        """Say that the next rows come from the file `name`, with this layout. It must have the first file's columns."""
        if (layout.names, len(layout.targets)) != (self.layout.names, self.width):
            raise InputError(f"one table needs the same columns in {name} as in the first file")
        self.layout = layout

    def add(self, written: list[Written], labels: np.ndarray, distances: np.ndarray) -> None:
        """Add runs of lines. `labels` and the squared `distances` have one entry for each row of data in them."""
        done = 0
        for run in written:
            some = slice(done, done + run.count)
            done += run.count
            self.add_run(run, labels[some], np.sqrt(distances[some]))

    def add_run(self, run: Written, labels: np.ndarray, distances: np.ndarray) -> None:
        """Add one run of lines. Here the distances are not squared."""
        raise NotImplementedError

    def rows_of(
        self, run: Written, labels: np.ndarray, distances: np.ndarray
    ) -> Iterator[tuple[list[str], int, float]]:
        """Yield each line's cells, padded or cut to the table's width, with its label and its distance.

        A line that is not a row of data gets the label -1 and the distance NaN, like a row that cannot be measured.
        A trimmed row has the label -1 and a distance.
        """
        answers = zip(labels.tolist(), distances.tolist())
        for cells in run.cells():
            fitted = cells if len(cells) == self.width else [*cells, *[""] * self.width][: self.width]
            yield (fitted, -1, np.nan) if isinstance(cells, Aside) else (fitted, *next(answers))

    def add_sheet(self, name: str, make_rows: Callable[[], list[list[Any]]]) -> None:
        """Add a further table, whose first row is its header, if the format can hold one."""

    def finish(self) -> None:
        """Write whatever has been held back. This is called once, after the last rows."""


class TextRows(LabelledRows):
    """Writes labelled rows as CSV or TSV."""

    def __init__(self, file: Any, suffix: str, layout: Layout, stack: ExitStack, far_beyond: FarBeyond) -> None:
        super().__init__(file, suffix, layout, stack, far_beyond)
        self._mark = "\t" if suffix == ".tsv" else ","
        self._needs_care = re.compile(rf'[{self._mark}"\r\n]|^[ \n]*[-=+@\t]').search
        # This finds a + or - that may begin a cell and is not followed by a plain number, so it may begin a formula.
        plain = rf"(?<![^{self._mark}\n ].)(?!(?:\d+\.?\d*(?:[eE][-+]?\d+)?)?(?:[{self._mark}\n]|\Z))".encode()
        self._sign_before_text = {sign: re.compile(re.escape(sign) + plain).search for sign in (b"-", b"+")}
        self._write([self._mark.join(map(self._escape_cell, self.names))])

    def _escape_cell(self, cell: str) -> str:
        """Return a cell with quotes if it needs them, and with an apostrophe if it could be run as a formula."""
        if not self._needs_care(cell):
            return cell
        if cell.strip("- ") and not is_number(cell.strip(" ")):
            cell = csv_text(cell)
        return '"' + cell.replace('"', '""') + '"' if re.search(f'[{self._mark}"\r\n]', cell) else cell

    def _write(self, lines: list[str]) -> None:
        self.file.write("\n".join([*lines, ""]).encode(errors="backslashreplace"))

    def _reuse_input_lines(self, run: WrittenLines) -> list[str] | None:
        """Return the input's lines with the output's separator, or None if a cell may need quotes or be a formula.

        This is much faster than splitting the lines into cells.
        """
        text = run.text
        theirs, ours = run.splitter.mark.encode(), self._mark.encode()  # the input's separator, and the output's
        if theirs == b" " or text.count(b"\n") + 1 != run.count or text.count(theirs) != run.count * (self.width - 1):
            return None
        if any(mark != theirs and mark in text for mark in (b'"', b"\t", b"=", b"@", ours)):
            return None
        text = text.replace(theirs, ours)
        if any(sign in text and self._sign_before_text[sign](text) for sign in (b"-", b"+")):
            return None
        return text.decode().split("\n") if text.isascii() else [decode_line(line) for line in text.split(b"\n")]

    def add_run(self, run: Written, labels: np.ndarray, distances: np.ndarray) -> None:
        mark = self._mark
        lines = self._reuse_input_lines(run) if isinstance(run, WrittenLines) else None
        if lines:
            rows: Any = zip(lines, labels.tolist(), distances.tolist())
        else:
            rows = (
                (mark.join(map(self._escape_cell, cells)), *ours)
                for cells, *ours in self.rows_of(run, labels, distances)
            )
        if self.far_beyond:
            radii = [*self.far_beyond.radii.tolist(), -1.0]  # The last is for the label -1: a trimmed row is far.
            rows = ((line, label, x if isnan(x) else f"{x!r}{mark}{x > radii[label]:d}") for line, label, x in rows)
        blanks = mark * (len(self.names) - self.width)
        # Only NaN differs from itself.
        self._write([f"{line}{mark}{label}{mark}{x}" if x == x else line + blanks for line, label, x in rows])


@contextmanager
def labelled_table(path: FilePath, layout: Layout, far_beyond: FarBeyond = None) -> Iterator[LabelledRows]:
    """Yield a writer of labelled rows. Its file replaces an existing one only if the `with` block succeeds."""
    suffix = table_format(path)
    with binary_output(path) as file, ExitStack() as stack:
        # What is written to a pipe cannot be taken back, so the table is held until it is complete.
        draft = stack.enter_context(open_spool()) if is_pipe(path) else file
        rows = load_code(_WRITERS[suffix][0])(draft, suffix, layout, stack, far_beyond)
        yield rows
        rows.finish()
        if draft is not file:
            for chunk in chunks_of(draft):
                file.write(chunk)
