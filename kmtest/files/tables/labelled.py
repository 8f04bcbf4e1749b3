"""The input's own rows again, each with its cluster and its distance, as text, a workbook or Parquet."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from kmtest.errors import InputError, import_extra
from kmtest.files.encoding import decode_line
from kmtest.files.spool import chunks_of, spooled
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

_WRITERS = {
    ".csv": ("kmtest.files.tables.labelled:TextRows", None),
    ".tsv": ("kmtest.files.tables.labelled:TextRows", None),
    ".xlsx": ("kmtest.files.tables.labelled_workbook:WorkbookRows", "xlsxwriter"),
    ".parquet": ("kmtest.files.tables.labelled_parquet:ParquetRows", "pyarrow"),
}


def table_format(path: FilePath) -> str:
    """The format that a name asks for ("-" is CSV). Call it before the work: it also checks for the library."""
    name = os.fspath(path)
    suffix = suffix_of(name) or ".csv" * is_stream(name)
    if suffix not in _WRITERS:
        raise write_refusal(name, f"a table's name ends in one of {', '.join(_WRITERS)}")
    if library := _WRITERS[suffix][1]:
        import_extra(library, "tables", f"writing {suffix}")
    return suffix


class LabelledRows:
    """A format's writer. `names` are the input's, and then ours, under others if those are taken."""

    def __init__(self, file: Any, suffix: str, layout: Layout, stack: ExitStack) -> None:
        self.file, self.layout, self.width = file, layout, len(layout.targets)
        self.names = list(layout.names or map(layout.name_of, range(self.width)))
        taken = {name.casefold() for name in self.names}
        ending = next(
            end
            for end in ("", *(f"_{n}" for n in range(2, self.width + 3)))
            if not taken & {name + end for name in ANSWER_COLUMNS}
        )
        self.names += [name + ending for name in ANSWER_COLUMNS]

    def go_on_with(self, layout: Layout, name: str) -> None:
        """The file that the next rows are from."""
        if (layout.names, len(layout.targets)) != (self.layout.names, self.width):
            raise InputError(f"one table needs the same columns in {name} as in the first file")
        self.layout = layout

    def add(self, written: list[Written], labels: np.ndarray, distances: np.ndarray) -> None:
        """A label, and a squared distance, for each row of the data in these runs."""
        done = 0
        for run in written:
            some = slice(done, done := done + run.count)
            self.add_run(run, labels[some], np.sqrt(distances[some]))

    def add_run(self, run: Written, labels: np.ndarray, distances: np.ndarray) -> None:
        raise NotImplementedError

    def rows_of(
        self, run: Written, labels: np.ndarray, distances: np.ndarray
    ) -> Iterator[tuple[list[str], int, float]]:
        """Cells, as many as the table is wide. A line that is no row has the label -1 too."""
        ours = zip(labels.tolist(), distances.tolist())
        for cells in run.cells():
            fitted = cells if len(cells) == self.width else [*cells, *[""] * self.width][: self.width]
            yield (fitted, -1, 0.0) if isinstance(cells, Aside) else (fitted, *next(ours))

    def finish(self) -> None:
        pass


class TextRows(LabelledRows):
    def __init__(self, file: Any, suffix: str, layout: Layout, stack: ExitStack) -> None:
        super().__init__(file, suffix, layout, stack)
        self._mark = "\t" if suffix == ".tsv" else ","
        self._needs_care = re.compile(rf'[{self._mark}"\r\n]|^[ \n]*[-=+@\t]').search
        # A sign that may begin a cell, and that no plain number follows.
        plain = rf"(?<![^{self._mark}\n ].)(?!(?:\d+\.?\d*(?:[eE][-+]?\d+)?)?(?:[{self._mark}\n]|\Z))".encode()
        self._sign_before_text = {sign: re.compile(re.escape(sign) + plain).search for sign in (b"-", b"+")}
        self._write([self._mark.join(map(self._cell, self.names))])

    def _cell(self, cell: str) -> str:
        if not self._needs_care(cell):
            return cell
        if cell.strip("- ") and not is_number(cell.strip(" ")):
            cell = csv_text(cell)
        return '"' + cell.replace('"', '""') + '"' if re.search(f'[{self._mark}"\r\n]', cell) else cell

    def _write(self, lines: list[str]) -> None:
        self.file.write("\n".join([*lines, ""]).encode(errors="backslashreplace"))

    def _as_they_are(self, run: WrittenLines) -> list[str] | None:
        """The lines with our separator, if no cell needs quotes or could be a formula."""
        text, theirs, ours = run.text, run.splitter.mark.encode(), self._mark.encode()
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
        if isinstance(run, WrittenLines) and (lines := self._as_they_are(run)):
            rows: Any = zip(lines, labels.tolist(), distances.tolist())
        else:
            rows = ((mark.join(map(self._cell, cells)), *ours) for cells, *ours in self.rows_of(run, labels, distances))
        self._write(
            [
                f"{line}{mark}{label}{mark}{distance!r}" if label >= 0 else line + 2 * mark
                for line, label, distance in rows
            ]
        )


@contextmanager
def labelled_table(path: FilePath, layout: Layout) -> Iterator[LabelledRows]:
    """The file takes an old one's place only if the block succeeds."""
    suffix = table_format(path)
    with binary_output(path) as file, ExitStack() as stack:
        draft = stack.enter_context(spooled()) if is_pipe(path) else file
        rows = load_code(_WRITERS[suffix][0])(draft, suffix, layout, stack)
        yield rows
        rows.finish()
        for chunk in chunks_of(draft) if draft is not file else ():
            file.write(chunk)
