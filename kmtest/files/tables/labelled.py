"""Writes the output of `--table`: the input's own rows, each with its cluster and its distance to the center.

This module has the base class of the writers, and the writer for CSV and TSV. Workbooks and Parquet have their own.
"""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from math import isnan
from typing import Any

import numpy as np

from kmtest.errors import InputError, import_extra
from kmtest.files.encoding import decode_line
from kmtest.files.spool import chunks_of, open_spool
from kmtest.files.tables.answer_columns import ANSWER_COLUMNS
from kmtest.files.tables.cell_syntax import is_number
from kmtest.files.tables.layout import Layout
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

# The added columns: each row's cluster, its distance, and any more. A row whose distance is NaN has no answer at all.
Answers = Sequence[np.ndarray]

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

    `names` are the input's column names, followed by `cluster`, `distance` and the names of any `more` answers.
    If the input already has such a column, the new ones get an ending such as `_2`.
    """

    def __init__(self, file: Any, suffix: str, layout: Layout, stack: ExitStack, more: Sequence[str]) -> None:
        added = (*ANSWER_COLUMNS, *more)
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
            raise InputError(f"one table needs the same columns in {name} as in the first file, in the same order")
        self.layout = layout

    def add(self, written: list[Written], answers: Answers) -> None:
        """Add runs of lines. The answers have one entry for each row of data in them."""
        done = 0
        for run in written:
            some = slice(done, done + run.count)
            done += run.count
            self.add_run(run, [column[some] for column in answers])

    def add_run(self, run: Written, answers: Answers) -> None:
        """Add one run of lines."""
        raise NotImplementedError

    def rows_of(self, run: Written, answers: Answers) -> Iterator[tuple[list[str], tuple[Any, ...]]]:
        """Yield each line's cells, padded or cut to the table's width, with its answers.

        A line that is not a row of data gets the distance NaN, like a row that cannot be measured. A trimmed row has
        the label -1 and a distance.
        """
        none = tuple(np.nan if column.dtype.kind == "f" else -1 for column in answers)
        by_row = zip(*(column.tolist() for column in answers))
        for cells in run.cells():
            fitted = cells if len(cells) == self.width else [*cells, *[""] * self.width][: self.width]
            yield fitted, none if isinstance(cells, Aside) else next(by_row)

    def add_sheet(self, name: str, make_rows: Callable[[], list[list[Any]]]) -> None:
        """Add a further table, whose first row is its header, if the format can hold one."""

    def finish(self) -> None:
        """Write whatever has been held back. This is called once, after the last rows."""


class TextRows(LabelledRows):
    """Writes labelled rows as CSV or TSV."""

    def __init__(self, file: Any, suffix: str, layout: Layout, stack: ExitStack, more: Sequence[str]) -> None:
        super().__init__(file, suffix, layout, stack, more)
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

    def add_run(self, run: Written, answers: Answers) -> None:
        mark = self._mark
        lines = self._reuse_input_lines(run) if isinstance(run, WrittenLines) else None
        if lines:
            rows: Any = zip(lines, zip(*(column.tolist() for column in answers)))
        else:
            rows = ((mark.join(map(self._escape_cell, cells)), ours) for cells, ours in self.rows_of(run, answers))
        blanks, form = mark * len(answers), f"{mark}%r" * len(answers)
        self._write([line + (blanks if isnan(ours[1]) else form % ours) for line, ours in rows])


@contextmanager
def labelled_table(path: FilePath, layout: Layout, more: Sequence[str] = ()) -> Iterator[LabelledRows]:
    """Yield a writer of labelled rows. Its file replaces an existing one only if the `with` block succeeds."""
    suffix = table_format(path)
    with binary_output(path) as file, ExitStack() as stack:
        # What is written to a pipe cannot be taken back, so the table is held until it is complete.
        draft = stack.enter_context(open_spool()) if is_pipe(path) else file
        rows = load_code(_WRITERS[suffix][0])(draft, suffix, layout, stack, more)
        yield rows
        rows.finish()
        if draft is not file:
            for chunk in chunks_of(draft):
                file.write(chunk)
