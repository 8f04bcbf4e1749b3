"""Lines to values. The careful parser here defines what a line means; the quick ones take only what is plain."""

from __future__ import annotations

import sys

import numpy as np

from kmtest.data.limits import LARGEST_VALUE, MOST_POINTS
from kmtest.errors import InputError, printable
from kmtest.files.source import Lines
from kmtest.files.tables.cell_syntax import COMMA, POINT, Kind, is_comment, is_empty, is_number, kind_of
from kmtest.files.tables.layout import EMPTY, SKIPPED, Layout
from kmtest.files.tables.read_settings import option
from kmtest.files.tables.text.dialect import read_record, two_ways
from kmtest.files.tables.text.loadtxt_parser import parse_block
from kmtest.runtime.memory import require_memory

# A smaller file is read sooner than llvmlite is loaded; if that has been done, a sixteenth of this size pays.
KERNEL_BYTES = 2**23
_TOTALS = ("total", "totals", "grand total", "sum", "mean", "average", "summe", "gesamt")


class RowReader:
    """Reads the body of a file into one array, which grows in place."""

    def __init__(self, lines: Lines, layout: Layout, limit: int | None, file_size: int | None) -> None:
        self.lines, self.layout, self.limit, self.file_size = lines, layout, limit, file_size
        self.values = np.empty(0)
        self.count = 0
        self.enough = (min(limit or MOST_POINTS, MOST_POINTS) + 1) * layout.size  # one point more shows truncation
        self.odd_line: tuple[int, int] | None = None  # the first line of a stream that is not one point, and its width
        self.last_line = layout.first_line
        self._next_check = 0  # the line at which to estimate the memory again
        self.targets = np.array(layout.targets, dtype=np.int64)

    def read(self) -> tuple[np.ndarray, bool]:
        """The rows, and whether the limit cut some off."""
        lines, size = self.lines, self.layout.size
        while lines.number < self.layout.first_line and lines.more():
            lines.take()
        while self.count < self.enough and lines.more():
            block = lines.block
            self._read_block()
            self._check_memory_ahead()
        truncated = self.count >= self.enough
        if truncated and (self.limit is None or self.limit > MOST_POINTS):
            raise InputError(f"line {lines.number}: past the limit of {MOST_POINTS:,} points")
        if not truncated and self.count % size:
            raise InputError(
                f"line {self.last_line}: the last point has only {self.count % size} of its {size} numbers "
                f"(the file holds {self.count:,} numbers, and dim is {size})"
            )
        if self.odd_line:
            line, width = self.odd_line
            self.layout.warnings.append(
                f"line {line} has {width} number{'s' * (width != 1)}, but dim is {size}; "
                f"the file is read as a stream of numbers, {size} to a point"
            )
        if self.count and not truncated:
            self._warn_of_totals(block)
        self.values.resize(self.enough - size if truncated else self.count, refcheck=False)
        return self.values.reshape(-1, size), truncated

    def _read_block(self) -> None:
        lines, block = self.lines, self.lines.block
        threshold = KERNEL_BYTES // 16 if "kmtest.runtime.kernels" in sys.modules else KERNEL_BYTES
        compiled = min(max(self.file_size or 0, lines.bytes_read), 16 * self.enough) >= threshold
        if not compiled and (rows := parse_block(block[lines.position :], self.layout)) is not None:
            if self.layout.is_stream and rows.shape[1] != self.layout.size:
                self.odd_line = self.odd_line or (next(n for n, text in lines.peek() if text.strip()), rows.shape[1])
            self._append(rows.reshape(-1))
            self.last_line = lines.number + block.rstrip().count(b"\n", lines.position)
            lines.number += block.count(b"\n", lines.position)
            lines.position = len(block)
        while lines.block is block and lines.position < len(block) and self.count < self.enough:
            if compiled:
                self._scan()
            if lines.position < len(block) and self.count < self.enough:
                self._read_record()

    def _scan(self) -> None:
        """Let the kernel take the plain lines that come next."""
        from kmtest.files.tables.text.compiled_parser import scan_lines

        lines = self.lines
        self._reserve((len(lines.block) - lines.position) // 2 + self.layout.size)
        lines.position, passed, self.count, last = scan_lines(
            lines.block, lines.position, self.layout, self.targets, self.odd_line is not None, self.values, self.count
        )
        if last >= 0:
            self.last_line = lines.number + last
        lines.number += passed

    def _reserve(self, extra: int) -> None:
        if self.count + extra > len(self.values):
            capacity = max(self.count + extra, len(self.values) * 9 // 8)
            if self.file_size is None:  # a pipe or a compressed file gives no estimate beforehand
                require_memory(8.0 * capacity, f"reading on from line {self.lines.number:,}")
            self.values.resize(capacity, refcheck=False)

    def _append(self, values: np.ndarray | list[float]) -> None:
        self._reserve(len(values))
        self.values[self.count : self.count + len(values)] = values
        self.count += len(values)

    def _check_memory_ahead(self) -> None:
        """Refuse a file whose rest, if it is like what has been read, cannot fit."""
        if self.file_size and self.lines.bytes_read and self.lines.number >= self._next_check:
            self._next_check = 2 * self.lines.number
            expected = min(self.enough, self.count * self.file_size / self.lines.bytes_read)
            rows = f"about {expected / self.layout.size:,.0f} points of dimension {self.layout.size}"
            require_memory(8.0 * (expected - self.count), f"reading {rows}", "read fewer rows or columns")

    def _read_record(self) -> None:
        lines, layout = self.lines, self.layout
        number, text = lines.number, lines.take()
        # pandas writes a lone column's missing value as ""
        if is_empty(text) and not (text == '""' and len(layout.targets) == 1):
            return
        if is_comment(text):
            self._check_comment(number, text)
            return
        if not layout.is_stream and self.count + layout.size == self.enough:
            self.count = self.enough  # a row past the limit need not be sound
            return
        text, cells, is_open = read_record(text, layout.splitter, lambda: lines.take() if lines.more() else None)
        if is_open:
            raise InputError(f"line {number}: a quote opens and is never closed")
        self.last_line = number
        if layout.is_stream:
            if len(cells) != layout.size:
                self.odd_line = self.odd_line or (number, len(cells))
            self._append([self._value(cell, number, c) for c, cell in enumerate(cells[: self.enough - self.count])])
        elif any(cells) or len(cells) == 1:
            self._append(self._row(cells, number))

    def _check_comment(self, number: int, text: str) -> None:
        """In a table whose rows begin with text, `#7 bus,1,2` may be a row."""
        if self.layout.starts_with_text and text.lstrip("#%/ \t") and not text.lstrip().lstrip("#%/")[0].isspace():
            cells, _ = self.layout.splitter.split("x" + text.lstrip())
            wanted = [cell for cell, target in zip(cells, self.layout.targets) if target >= 0]
            if len(wanted) == self.layout.size and all(map(is_number, wanted)):
                raise InputError(
                    f"line {number}: '{printable(text)}' may be a comment or a row; "
                    "put a blank after the comment's mark, or quotes around the first cell"
                )

    def _row(self, cells: list[str], line: int) -> list[float]:
        targets = self.layout.targets
        width = len(targets)
        if len(cells) != width and (any(cells[width:]) or any(target != EMPTY for target in targets[len(cells) :])):
            raise InputError(
                f"line {line}: {len(cells)} cell{'s' * (len(cells) != 1)} "
                f"('{printable(self.layout.splitter.mark.join(cells))}'), but the table has {width} "
                f"column{'s' * (width > 1)}, parted by {self.layout.splitter.separator}s"
            )
        row = [0.0] * self.layout.size
        for column, (cell, target) in enumerate(zip(cells, targets)):
            if target >= 0:
                row[target] = self._value(cell, line, column)
            elif target == EMPTY and cell:
                if is_number(cell):
                    where = self._place(self.layout.first_line, column)
                    raise InputError(f"{where}: the cell is empty, but line {line} has a number in this column")
                targets[column] = self.targets[column] = SKIPPED
                if not (self.layout.names and self.layout.names[column]):
                    self.layout.notes.append(f"left out text column {column + 1}")
        if self.layout.weighted and row[-1] < 0:
            raise InputError(f"{self._place(line, targets.index(len(row) - 1))}: the weight {row[-1]:g} is negative")
        return row

    def _place(self, line: int, column: int) -> str:
        name = self.layout.names[column] if self.layout.names else ""
        return f"line {line}, column {column + 1}" + (f" ('{printable(name)}')" if name else "")

    def _value(self, cell: str, line: int, column: int) -> float:
        layout = self.layout
        value = layout.numbers.value(cell)
        if value is None or not abs(value) <= LARGEST_VALUE:
            raise InputError(f"{self._place(line, column)}: {self._fault(cell, value, line)}")
        if not layout.decimal_known and "," in cell and COMMA.matches(cell):
            raise two_ways(line, column, cell)
        return value

    def _fault(self, cell: str, value: float | None, line: int) -> str:
        """Why a cell cannot be used, and what to do about it."""
        layout, shown, kind = self.layout, f"'{printable(cell)}'", kind_of(cell)
        if value is not None:
            return f"{shown} is too large: values must be within ±{LARGEST_VALUE:g}, or their squares overflow"
        if kind is Kind.NUMBER:
            used, other = ("point", "comma") if layout.numbers is POINT else ("comma", "point")
            return (
                f"{shown} is not a number with a decimal {used}, which is how this file is read; "
                f"use one mark throughout, or give {option('decimal', other)}"
            )
        if kind is Kind.MISSING:
            fault = f"{shown} is not a finite number" if cell else "the cell is empty"
        elif kind is Kind.DECORATED:
            fault = f"{shown} is not a plain number; remove currency and percent signs, brackets and stray marks"
        else:
            fault = f"{shown} is not a number"
        if line == layout.first_line and layout.names is None and kind is not Kind.MISSING:
            return f"{fault}. If this line is a header, give {option('header', 'yes')}"
        return (
            f"{fault}. {option('columns', 'LIST')} can leave a column out"
            if layout.size > 1 and not layout.is_stream
            else fault
        )

    def _warn_of_totals(self, last_block: bytes) -> None:
        """A spreadsheet's closing row of sums looks like any other point."""
        if SKIPPED in self.layout.targets:
            text = last_block.rstrip(b" \t\n,;|").rpartition(b"\n")[2].decode(errors="replace")
            for cell in self.layout.splitter.split(text)[0]:
                if cell.lower().rstrip(":") in _TOTALS:
                    self.layout.warnings.append(f"line {self.last_line} is labelled '{cell}', but is read as a point")
