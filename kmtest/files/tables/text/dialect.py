"""Takes a sample of a text file's first lines, and decides from it which separator the file uses."""

from __future__ import annotations

import re
from collections import deque

from kmtest.errors import InputError, printable
from kmtest.files.tables.cell_syntax import Kind, is_number
from kmtest.files.tables.read_settings import ReadSettings, option
from kmtest.files.tables.sample_rows import SAMPLE_ROWS, Row, usual_width
from kmtest.files.tables.table_shape import numeric_columns
from kmtest.files.tables.text.line_splitting import SEPARATOR_MARKS, Line, Splitter, is_comment, is_empty, read_record
from kmtest.files.text_lines import Lines

# The sample ends after this many characters, or after 8 times as many if it has too few lines with numbers by then.
_SAMPLE_CHARACTERS = 2**15
_LEAST_SAMPLE_LINES = 5
_MOST_SAMPLE_LINES = 20_000
_LINES_TO_SCORE = 40  # how many of the sample's last rows are used to score a separator
_DECLARATION = re.compile(r'"?sep=([,;|\t ])"?[,;\s]*', re.IGNORECASE)  # Excel's line `sep=;`
_ANY_SEPARATOR = re.compile(r'[\s,;|"]+')
_STARTS_AS_NUMBER = re.compile(r'(?:^|[\s,;|"])[($€£+-]{0,2}\.?\d')  # finds a cell that begins like a number
_MAY_BE_A_ROW = re.compile(r"[,;|\t] *[-+.]?\d")  # a comment that has a number after a separator may be a row


class Sample:
    """The first lines of a text file.

    Creating a sample moves the cursor past the comments and empty lines at the top. The sampled lines are not used up.
    """

    def __init__(self, lines: Lines, request: ReadSettings) -> None:
        self._allows_missing = request.allows_missing
        self._header_row = request.header_row
        self.declared: str | None = None  # the separator that a line such as `sep=;` declares
        self.comment: Line | None = None  # the last comment at the top, which may hold the columns' names
        while lines.more():
            number, text = next(lines.peek())
            if declaration := _DECLARATION.fullmatch(text):
                self.declared = next(name for name, mark in SEPARATOR_MARKS.items() if mark == declaration[1])
            elif self._header_row:
                if number >= self._header_row:
                    break
            elif is_comment(text):
                self.comment = number, text
                if _MAY_BE_A_ROW.search(text):
                    break
            elif not is_empty(text):
                break
            lines.take()
        self.lines: list[Line] = []
        self.content: list[Line] = []  # the lines that are neither empty nor comments
        characters = with_numbers = 0
        for number, text in lines.peek():
            if number == self._header_row and is_comment(text):
                text = text.lstrip("#%/ ")
            self.lines.append((number, text))
            characters += len(text) + 1
            if not is_empty(text) and not is_comment(text):
                self.content.append((number, text))
                with_numbers += bool(_STARTS_AS_NUMBER.search(text))
            elif is_comment(text) and not self.content:
                self.comment = number, text
            if with_numbers >= SAMPLE_ROWS or (len(self.lines) >= _MOST_SAMPLE_LINES and self.content):
                break
            # If the rows are very wide, a header and two more rows must be enough.
            if characters > _SAMPLE_CHARACTERS * (1 if with_numbers >= _LEAST_SAMPLE_LINES else 8) and with_numbers > 2:
                break
            if characters > 2**20 and len(self.content) > 2:
                break
        if not self.content:
            if self._header_row:
                raise InputError(f"--header-row asks for line {self._header_row}, but the table ends before it")
            if self.comment:
                raise InputError(
                    f"line {self.comment[0]}: the file holds no data, only comments (lines that begin with #, % or //)"
                )
            raise InputError("line 1: the file is empty")

    def rows(self, splitter: Splitter) -> list[Row]:
        """Split the sample into rows, without empty lines and comments. A "comment" that fits the table is a row."""
        rows: list[Row] = []
        marked = []  # lines that begin with a comment's mark but may be rows
        lines = deque(self.lines)
        while lines:
            number, text = lines.popleft()
            if is_comment(text):
                if splitter.separator != "blank" and (rows or _MAY_BE_A_ROW.search(text)):
                    marked.append(Row(number, text, splitter.split(text)[0], self._allows_missing))
            elif not is_empty(text):
                text, cells, *_ = read_record(
                    text, splitter, iter(lines), lambda: lines.popleft()[1] if lines else None
                )
                if any(cells):
                    rows.append(Row(number, text, cells, self._allows_missing))
        if marked and rows and not any(is_number(row.cells[0]) for row in rows):
            width = usual_width(rows) or len(rows[-1].cells)
            fitting = (row for row in marked if len(row.cells) == width and row.filled > 1)
            rows += [row for row in fitting if row.has_number or (self._allows_missing and Kind.MISSING in row.kinds)]
        return sorted(rows, key=lambda row: row.number)

    def is_double_spaced(self) -> bool:
        """Return whether an empty line follows every line, so that empty lines deserve no note."""
        inner = "".join("x" if text.strip() else " " for _, text in self.lines).strip()
        return inner.count(" ") > 1 and inner.count(" ") >= len(self.content) - 1


def _holds_several_numbers(cell: str) -> bool:
    """Return whether a cell is several numbers with some other separator between them."""
    pieces = [piece for piece in _ANY_SEPARATOR.split(cell) if piece]
    return bool(pieces) and pieces != [cell] and not is_number(cell) and all(map(is_number, pieces))


def _misfit_share(rows: list[Row], separator: str) -> float | None:
    """Return the share of rows that make no sense with this separator, or None if it does not split them at all."""
    width = usual_width(rows)
    if not width or (width == 1 and separator != "blank"):
        return None
    scored = rows[-_LINES_TO_SCORE:]
    faults = 0.0
    for row in scored:
        bare = [cell for cell in row.cells[:100] if type(cell) is str]
        if not row.has_number or not row.filled <= width <= len(row.cells) or any(map(_holds_several_numbers, bare)):
            faults += 1
        elif separator == "comma" and any(" " in cell and is_number(cell) for cell in bare):
            faults += 0.5  # `1,5 100,25` is more likely two numbers than three
    first = next(place for place, row in enumerate(rows) if row.has_number)
    if first and width > 1 and rows[first - 1].filled == width:
        faults -= 0.25  # a header that fits settles a tie
    return faults / len(scored)


def _is_grid(rows: list[Row]) -> bool:
    """Return whether the later half of the rows all have the same number of cells, and more than one."""
    widths = {len(row.cells) for row in rows[len(rows) // 2 :]}
    return len(widths) == 1 and min(widths) > 1


def choose_separator(sample: Sample, decimal: str, quotes: str, may_be_all_words: bool) -> tuple[Splitter, list[Row]]:
    """Return a splitter for the separator that fits the sample best, and the rows that it gives."""
    text = "".join(line for _, line in sample.content)
    names = [name for name, mark in SEPARATOR_MARKS.items() if mark in text or name == "blank"]
    if decimal == "comma":
        names.sort(key=lambda name: name == "comma")
    candidates = [(splitter, sample.rows(splitter)) for splitter in (Splitter(name, quotes) for name in names)]
    if len(candidates) == 1:
        return candidates[0]
    if may_be_all_words:
        # Numbers cannot show the separator of a table that has none, so the widest grid of equal rows is taken.
        grids = [(splitter, rows) for splitter, rows in candidates if splitter.separator != "blank" and _is_grid(rows)]
        widest = max(grids, key=lambda grid: len(grid[1][-1].cells), default=None)
        if widest and not numeric_columns(widest[1], len(widest[1][-1].cells)):
            return widest
    misfits = [_misfit_share(rows, splitter.separator) for splitter, rows in candidates]
    blank = names.index("blank")
    another_fits = any(misfit is not None and misfit <= 0.5 for misfit in misfits[:blank])
    if decimal == "auto" and another_fits and usual_width(candidates[blank][1]) == 1:
        misfits[blank] = None  # `1,2` above `3` is a short row, not a column of decimal commas
    scored = [(misfit, place) for place, misfit in enumerate(misfits) if misfit is not None]
    best = min(scored)[1] if scored else 0
    if names[best] == "tab" and misfits[best] == misfits[blank]:
        _check_spaces(candidates[best][1])
    return candidates[best]


def _check_spaces(rows: list[Row]) -> None:
    """Refuse a file with lines such as `10 200<TAB>3`, which may be two numbers or three."""
    for row in rows:
        if any(" " in cell and type(cell) is str and is_number(cell) for cell in row.cells):
            raise InputError(
                f"line {row.number}: '{printable(row.text)}' can be read two ways. If spaces group thousands, give "
                f"{option('separator', 'tab')}; if they separate columns, {option('separator', 'blank')}"
            )


def check_commas(rows: list[Row], separator: str, under_title: bool, under_header: bool) -> None:
    """Refuse a file whose commas could equally be separators or decimal marks."""
    with_commas = [row for row in rows if any("," in cell and type(cell) is str for cell in row.cells)]
    if separator == "comma":
        # `5,5` is two columns, unless one name stands above it or a zero follows the comma.
        joined = [row.text.strip() for row in rows]
        hinted = under_title or any(re.search(r",0\d", text) for text in joined)
        doubtful = rows if hinted and not under_header and all(map(is_number, joined)) else []
    elif all(row.filled == 1 for row in rows):
        doubtful = [row for row in with_commas if row.has_number]
    else:
        lone_row = len(rows) == 1 and not under_header and all(kind is Kind.NUMBER for kind in rows[0].kinds)
        doubtful = with_commas if lone_row and not all("," in cell for cell in rows[0].cells) else []
    if doubtful:
        row = next((row for row in doubtful if "," in row.text), doubtful[0])
        raise InputError(
            f"line {row.number}: '{printable(row.text)}' can be read two ways. If commas are decimal marks, give "
            f"{option('decimal', 'comma')}; if they separate columns, {option('separator', 'comma')}; "
            "if they group thousands, --separator tab with --decimal point"
        )
