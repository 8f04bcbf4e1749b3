"""Reads the lines of a text table into numbers.

Plain lines go to one of two fast parsers: numpy's for a small file, and a compiled one for a large file. Every other
line goes to the careful parser, `TextTable._read_record`, which also reports errors.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from itertools import islice

import numpy as np

from kmtest.data.limits import MOST_POINTS
from kmtest.errors import InputError, printable
from kmtest.files.encoding import decode_line
from kmtest.files.source import Source
from kmtest.files.tables.cell_readers import PossibleCategories
from kmtest.files.tables.cell_syntax import is_missing_mark, is_number
from kmtest.files.tables.cell_values import CellValues
from kmtest.files.tables.header import later_header_remark
from kmtest.files.tables.layout import EMPTY
from kmtest.files.tables.open_table import LAST_ROWS, Aside, Block, OpenTable, Wanted, Written, WrittenCells
from kmtest.files.tables.read_settings import option
from kmtest.files.tables.text.dialect import Sample
from kmtest.files.tables.text.line_splitting import Splitter, is_comment, is_empty, read_record
from kmtest.files.tables.text.loadtxt_parser import parse_block
from kmtest.files.tables.text.text_plan import plan_reading
from kmtest.files.tables.total_labels import may_hold_a_total
from kmtest.files.text_lines import Lines
from kmtest.runtime.memory import require_memory

# The file size from which the compiled parser is used. A smaller file is read in less time than loading llvmlite
# takes. If llvmlite is already loaded, the compiled parser pays from a sixteenth of this size.
KERNEL_BYTES = 2**23
# About how many times slower the careful parser is than numpy's, which cannot read missing values.
_CAREFUL_SLOWNESS = 32


class WrittenLines(Written):
    """A run of lines that a fast parser has read, kept as bytes. Each line is a row of data or is blank."""

    def __init__(self, text: bytes, count: int, splitter: Splitter, keeps_blanks: bool) -> None:
        self.text = text
        self.count = count
        self.splitter = splitter
        self._keeps_blanks = keeps_blanks

    def cells(self) -> list[list[str]]:
        lines = (decode_line(line) for line in self.text.split(b"\n") if self._keeps_blanks or line.strip())
        return [self.splitter.as_written(line) if line.strip() else Aside() for line in lines]


class TextTable(OpenTable):
    """A text table. Its values are read into one flat array, `numbers`, which grows in place."""

    has_lines = True

    def __init__(self, source: Source, wanted: Wanted, stack: ExitStack) -> None:
        super().__init__(wanted)
        self.lines = Lines(source, self.request.encoding)
        self.file_size = source.size
        sample = Sample(self.lines, self.request)
        self.splitter, self.layout = plan_reading(sample, self.request, self.known)
        self.values = CellValues(self.layout, self.request.header == "auto")
        # Blank lines are noted and written again, except where they are a normal part of the file.
        self._records_blanks = not (self.layout.is_stream or sample.is_double_spaced())
        self.numbers = np.empty(0)
        self.count = 0  # how many entries of `numbers` are filled
        self._rows_given = 0  # the rows in the blocks that have already been yielded
        self._has_joined_rows = False  # whether the warning about a quote that joins rows has been given
        self._written: list[Written] = []
        # The empty lines and remarks since the last row. They are inside the table only if another row follows.
        self._pending_asides: list[tuple[int, Aside]] = []
        limit = self.request.limit
        # Reading stops at this many values. That is one row more than the limit, which shows that the file has more.
        self.value_limit = (min(limit or MOST_POINTS, MOST_POINTS) + 1) * self.layout.size
        self.odd_line: tuple[int, int] | None = None  # the first line of a stream that is not one point, and its width
        self._next_check = 0  # the line at which to estimate the memory again
        while self.lines.number < self.layout.first_line and self.lines.more():
            number, text = self.lines.number, self.lines.take()
            if not is_empty(text):
                self._pending_asides = []
            elif text.strip() and self.layout.names:  # a row of empty cells under the header
                self._pending_asides.append((number, Aside()))

    def blocks(self) -> Iterator[Block]:
        while self.lines.more():
            self._read_block()
            if self.count:
                yield Block(self.numbers[: self.count].reshape(-1, self.layout.size).copy(), self._written)
                self._rows_given += self.count // self.layout.size
                self.count = 0
                self._written = []
        self._note_the_end()

    def read_all(self) -> Block:
        lines, size, limit = self.lines, self.layout.size, self.request.limit
        while self.count < self.value_limit and lines.more():
            self._read_block()
            self._check_memory_ahead()
        self.truncated = self.count >= self.value_limit
        if self.truncated and (limit is None or limit > MOST_POINTS):
            raise InputError(f"line {lines.number}: past the limit of {MOST_POINTS:,} points")
        if not self.truncated and self.count % size:
            raise InputError(
                f"line {self._last_rows[-1][0]}: the last point has only {self.count % size} of its {size} numbers "
                f"(the file holds {self.count:,} numbers, and dim is {size})"
            )
        self._note_the_end()
        self.numbers.resize(self.value_limit - size if self.truncated else self.count, refcheck=False)
        return Block(self.numbers.reshape(-1, size), self._written)

    def last_rows(self) -> list[tuple[int, list[str]]]:
        """Return the last rows. Lines that a fast parser has read are split into cells only here."""
        return [
            (number, self.splitter.split(decode_line(row))[0] if isinstance(row, bytes) else row)
            for number, row in self._last_rows
        ]

    def _note_the_end(self) -> None:
        """Add the notes and warnings that can be given only after the last line."""
        if self.odd_line:
            line, width = self.odd_line
            size = self.layout.size
            numbers = "number" if width == 1 else "numbers"
            self.layout.warnings.append(
                f"line {line} has {width} {numbers}, but dim is {size}; "
                f"the file is read as a stream of numbers, {size} to a point"
            )
        self.note_remarks(self._pending_asides)
        if not self.truncated:
            self.note_asides()

    def _read_block(self) -> None:
        """Read the rest of the current block of lines, with the fastest parser that can read each line."""
        lines, block = self.lines, self.lines.block
        threshold = KERNEL_BYTES // 16 if "kmtest.runtime.kernels" in sys.modules else KERNEL_BYTES
        size = min(max(self.file_size or 0, lines.bytes_read), 16 * self.value_limit)
        rows = parse_block(block[lines.position :], self.splitter, self.layout) if size < threshold else None
        if rows is not None:
            if self.layout.is_stream and rows.shape[1] != self.layout.size:
                self.odd_line = self.odd_line or (next(n for n, text in lines.peek() if text.strip()), rows.shape[1])
            self._append(rows.reshape(-1))
            self._pass_plain_lines(len(block), len(rows))
        compiled = size * (_CAREFUL_SLOWNESS if self.layout.allows_missing or self.layout.readers else 1) >= threshold
        while lines.block is block and lines.position < len(block) and self.count < self.value_limit:
            if compiled:
                self._read_compiled()
            if lines.position < len(block) and self.count < self.value_limit:
                self._read_record()

    def _read_compiled(self) -> None:
        """Read the plain lines that come next with the compiled parser."""
        from kmtest.files.tables.text.compiled_parser import scan_lines

        lines, layout = self.lines, self.layout
        before = self.count
        # A number takes at least two bytes with its separator, and a missing value at least one.
        self._reserve(
            (len(lines.block) - lines.position) // (1 if layout.allows_missing or layout.readers else 2) + layout.size
        )
        stop, self.count, has_stem = scan_lines(
            lines.block, lines.position, self.splitter, layout, self.odd_line is not None, self.numbers, self.count
        )
        rows = -((before - self.count) // layout.size)  # rounded up, since a stream may stop inside a point
        if layout.readers and rows:
            self._read_words(self.numbers[before : self.count].reshape(rows, layout.size))
        self._pass_plain_lines(stop, rows, has_stem)

    def _read_words(self, rows: np.ndarray) -> None:
        """Replace the spans that the compiled parser has left in these rows by the numbers for those cells."""
        from kmtest.files.tables.text.compiled_parser import SPAN_LENGTHS

        lines = self.lines
        block = lines.block
        for column, reader in self.layout.readers.items():
            spans = rows[:, self.layout.targets[column]]
            if isinstance(reader, PossibleCategories) and reader.has_too_many:
                spans[:] = 0
                continue
            begins, lengths = np.divmod(spans.astype(np.int64), SPAN_LENGTHS)
            cells = [block[begin:end] for begin, end in zip(begins.tolist(), (begins + lengths).tolist())]
            spans[:] = self.values.column_values(cells, column, partial(self._line_at, begins))

    def _line_at(self, positions: np.ndarray, index: int) -> int:
        """Return the number of the line at one of these positions in the block, which lie after the cursor."""
        return self.lines.number + self.lines.block.count(b"\n", self.lines.position, positions[index])

    def _pass_plain_lines(self, stop: int, rows: int, may_have_totals: bool = True) -> None:
        """Move the cursor to `stop`, past lines that a fast parser has read. `rows` of them are rows, the rest blank.

        This records the same things about those lines as the careful parser would.
        """
        lines = self.lines
        first = lines.number
        text = lines.block[lines.position : stop]
        lines.position = stop
        lines.number += text.count(b"\n")
        body = text[: text.index(b"\n", len(text.rstrip()))] if rows else b""  # without the blank lines at the end
        last = first + body.count(b"\n") if rows else first - 1
        if rows:
            self._flush_asides()
            self._last_rows.extend(reversed(list(islice(self._lines_in_reverse(body, last), min(rows, LAST_ROWS)))))
            self._remember_possible_totals(body, first, rows, may_have_totals)
            blanks = last + 1 - first - rows
            if self._records_blanks and blanks:
                self.count_asides(first + [line.strip() for line in body.split(b"\n")].index(b""), blanks)
            if self.keeps_cells:
                self._written.append(WrittenLines(body, rows, self.splitter, self._records_blanks))
        if self._records_blanks:
            self._pending_asides += [(line, Aside()) for line in range(last + 1, lines.number)]

    def _rows_read(self) -> int:
        return self._rows_given + self.count // self.layout.size

    def _remember_possible_totals(self, body: bytes, first_line: int, rows: int, may_have_totals: bool) -> None:
        """Call `remember_possible_total` for the rows that a fast parser has just read."""
        if self.layout.is_stream:
            return
        first_row = self._rows_read() - rows
        has_words = may_have_totals and self.may_have_labels and self.layout.has_text
        has_words = has_words and may_hold_a_total(body.decode(errors="replace"))
        if not has_words and first_row:
            return
        lines = ((number, line) for number, line in enumerate(body.split(b"\n"), first_line) if line.strip())
        most = None if has_words else 1  # the table's first row is remembered even if it has no such word
        for row, (number, line) in enumerate(islice(lines, most), first_row):
            text = decode_line(line)
            if not row or may_hold_a_total(text):
                self.remember_possible_total(row, number, self.splitter.split(text)[0])

    def _lines_in_reverse(self, body: bytes, number: int) -> Iterator[tuple[int, bytes]]:
        """Yield the lines that are not blank with their numbers, last line first. `number` is the last line's."""
        end = len(body)
        while end > 0:
            start = body.rfind(b"\n", 0, end) + 1
            line = body[start:end]
            if line.strip():
                yield number, line
            end = start - 1
            number -= 1

    def _flush_asides(self) -> None:
        """Record the waiting empty lines and remarks as being inside the table, because a row follows them."""
        if self._pending_asides:
            self.count_asides(self._pending_asides[0][0], len(self._pending_asides))
            if self.keeps_cells:
                self._written.append(WrittenCells([cells for _, cells in self._pending_asides]))
            self._pending_asides = []

    def _reserve(self, extra: int) -> None:
        """Make room in `numbers` for `extra` more values."""
        if self.count + extra > len(self.numbers):
            capacity = max(self.count + extra, len(self.numbers) * 9 // 8)
            if self.file_size is None:  # a pipe or a compressed file gives no estimate beforehand
                require_memory(8.0 * capacity, f"reading on from line {self.lines.number:,}")
            self.numbers.resize(capacity, refcheck=False)

    def _append(self, values: np.ndarray | list[float]) -> None:
        self._reserve(len(values))
        self.numbers[self.count : self.count + len(values)] = values
        self.count += len(values)

    def _check_memory_ahead(self) -> None:
        """Refuse the file early if the rest of it, estimated from what has been read, cannot fit in memory."""
        if self.file_size and self.lines.bytes_read and self.lines.number >= self._next_check:
            self._next_check = 2 * self.lines.number
            expected = min(self.value_limit, self.count * self.file_size / self.lines.bytes_read)
            rows = f"about {expected / self.layout.size:,.0f} points of dimension {self.layout.size}"
            require_memory(8.0 * (expected - self.count), f"reading {rows}", "read fewer rows or columns")

    def _read_record(self) -> None:
        """Read the next line, or several that a quoted cell joins. This is the careful parser."""
        lines, layout = self.lines, self.layout
        number, text = lines.number, lines.take()
        # In a table of one column, pandas writes a missing value as "". That line is a row.
        if is_empty(text) and not (text == '""' and len(layout.targets) == 1):
            if self._records_blanks or (text.strip() and not layout.is_stream):
                self._pending_asides.append((number, Aside()))
            return
        if is_comment(text) and not self._is_row(number, text):
            return
        if not layout.is_stream and self.count + layout.size == self.value_limit:
            self.count = self.value_limit  # a row past the limit is only counted, so it may have errors
            return
        record = read_record(text, self.splitter, lines.peek(), lambda: lines.take() if lines.more() else None)
        text, cells = record.text, record.cells
        advice = f"if it is a plain character, give {option('quotes', 'no')}"
        if record.is_open:
            raise InputError(f"line {number}: a quote opens and is never closed; {advice}")
        if record.joins_rows and not self._has_joined_rows:
            self._has_joined_rows = True
            joined = f"line {number}: a quote joins the lines up to {lines.number - 1}, each of which looks like a row"
            layout.warnings.append(f"{joined}; {advice}")
        if layout.is_stream:
            if len(cells) != layout.size:
                self.odd_line = self.odd_line or (number, len(cells))
            self._append(
                [self.values.value(cell, number, c) for c, cell in enumerate(cells[: self.value_limit - self.count])]
            )
        elif not any(cells) and len(cells) != 1:
            self._pending_asides.append((number, Aside()))
            return
        elif self.values.is_remark(cells, bool(self._pending_asides)):
            self._pending_asides.append((number, Aside(cells)))
            return
        else:
            self._check_width(cells, number)
            self._append(self.values.row(cells, number))
            self._flush_asides()
            self.remember_possible_total(self._rows_read() - 1, number, cells)
            if self.keeps_cells:
                self._written.append(WrittenCells([self.splitter.as_written(text)]))
        self._last_rows.append((number, cells))

    def _is_row(self, number: int, text: str) -> bool:
        """Return whether a line that begins like a comment is a row, as `# 7 bus,1,2` is if rows begin with text."""
        layout, targets = self.layout, self.layout.targets
        if not layout.starts_with_text or not text.lstrip("#%/ \t"):
            return False
        cells, _ = self.splitter.split("x" + text.lstrip())
        wanted = [cell for cell, column in zip(cells, range(len(targets))) if layout.holds_numbers(column)]
        if len(wanted) < layout.size - len(layout.readers) or any(cells[len(targets) :]) or not any(cells[1:]):
            return False
        fits = all(is_number(cell) or (layout.allows_missing and is_missing_mark(cell)) for cell in wanted)
        if self.splitter.separator != "blank":
            return fits
        if fits and not cells[0][1:].strip("#%/"):  # the mark is a word of its own, as in a list of word vectors
            return True
        if fits and not text.lstrip().lstrip("#%/")[0].isspace():
            raise InputError(
                f"line {number}: '{printable(text)}' may be a comment or a row; "
                "put a blank after the comment's mark, or quotes around the first cell"
            )
        return False

    def _advice_on_width(self, line: int) -> str:
        """Return the advice to append to the error about a line of the wrong width, or "" if there is none."""
        if self.layout.later_header:
            return f"; {later_header_remark(self.layout.later_header)}"
        if line == self.layout.first_line and not self.request.header_row:
            return f"; if the table begins further down, give {option('header_row', 'N')} or make this line a comment"
        return ""

    def _check_width(self, cells: list[str], line: int) -> None:
        """Refuse a row that has too many cells, or that lacks a cell which it needs."""
        layout = self.layout
        width = len(layout.targets)
        may_be_absent = (
            target == EMPTY or (layout.allows_missing and column >= layout.usual_cells)
            for column, target in enumerate(layout.targets[len(cells) :], len(cells))
        )
        if any(cells[width:]) or not (all(may_be_absent) or layout.takes_short_rows):
            found = "1 cell" if len(cells) == 1 else f"{len(cells)} cells"
            expected = f"{width} columns" if width > 1 else f"{width} column"
            raise InputError(
                f"line {line}: {found} ('{printable(self.splitter.mark.join(cells))}'), but the table has {expected}, "
                f"separated by {self.splitter.separator}s{self._advice_on_width(line)}"
            )
