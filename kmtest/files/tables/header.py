"""Where the data begin, what the columns are called, and which of them hold numbers."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import dropwhile, pairwise, takewhile

from kmtest.errors import InputError, printable
from kmtest.files.tables.cell_syntax import Kind, Quoted, Splitter, is_number, kind_of
from kmtest.files.tables.column_choice import name_key
from kmtest.files.tables.read_settings import option
from kmtest.files.tables.sample_rows import Row, usual_width

_RULE = re.compile(r"[\s|+:,;]*[-=_]{3}[-=_\s|+:,;]*")
_BRACKETED = re.compile(r"\(.*\)|\[.*\]|-?")
_SYMBOL = (
    r"(?:[kMGcdmµμun]?(?:m|g|s|l|L|N|Pa|J|W|Wh|V|A|Hz|mol|B|cal|bar|rad)|t|h|hr|min|sec|d|yr|years?|days?|months?|ha|ft|in"
    r"|lbs?|oz|mi|mph|rpm|ppm|ppb|psi|dB|mmHg|deg|°|° ?[CF]|deg ?[CF]|K|%|‰|[$€£¥]|USD|EUR|GBP|CHF"
    r"|bpm|[Cc]elsius|[Kk]elvin|pcs|count|units?|1)"
    r"(?:\^?-?[23²³])?"
)
_UNIT = re.compile(rf"{_BRACKETED.pattern}|[–—]|{_SYMBOL}(?:[ */·]{_SYMBOL})*")


@dataclass(eq=False, repr=False)
class Outline:
    """The sample, parted into its header and its body."""

    body: list[Row]
    width: int
    numeric: list[int]
    names: list[str] | None
    under_title: bool  # a line of text stands above the body, and is no header
    notes: list[str]


def whole_numbers(cells: list[str]) -> list[int] | None:
    """The cells as integers, if all are written as digits alone."""
    return [int(cell) for cell in cells] if all(re.fullmatch("[0-9]{1,18}", cell) for cell in cells) else None


def counts_up(cells: list[str]) -> bool:
    """Whether the cells are consecutive integers."""
    values = whole_numbers(cells)
    return bool(values and values == list(range(values[0], values[0] + len(values))))


def _numeric_columns(rows: list[Row], width: int) -> list[int]:
    """The columns in which numbers are not outvoted by text. One of NaNs alone counts, so that it is refused."""
    voters = [row for row in rows if row.has_number and row.filled <= width]
    if voters and all(row.kinds.count(Kind.NUMBER) == width for row in voters):
        return list(range(width))
    numeric = []
    for column in range(width):
        votes = Counter(row.kinds[column] for row in voters if column < row.filled and row.cells[column])
        if votes and votes[Kind.NUMBER] + votes[Kind.DECORATED] >= votes[Kind.TEXT]:
            numeric.append(column)
    return numeric


def _is_year(cell: str) -> bool:
    return bool(re.fullmatch(r"(?:19|20)[0-9]{2}", cell))


def _may_be_names(cells: list[str], below: list[list[str]], beside_text: bool) -> bool:
    """Whether a first row's numbers look like years or like columns' numbers, and the rows below it do not."""
    if all(map(_is_year, cells)):
        in_order = sorted(set(cells)) in (cells, cells[::-1]) and (
            beside_text or len(cells) > 2 or (len(cells) == 2 and counts_up(cells))
        )
        return in_order and not all(map(_is_year, below[0]))
    if len(cells) < 2 or not counts_up(cells) or cells[0] not in ("0", "1"):
        return False
    long_and_wide = len(cells) > 2 and len(below) >= 10
    if not any(cell.lstrip("-").isdecimal() for row in below for cell in row):
        return cells[0] == "0" or long_and_wide
    return cells[0] == "0" and long_and_wide and not counts_up(below[0])


def _title_notes(rows: list[Row]) -> list[str]:
    return [f"line {row.number} is left out as a title: '{printable(row.text)}'" for row in rows[-3:]]


class _Judge:
    """Tells titles, headers and data apart, given the shape of most rows."""

    def __init__(self, rows: list[Row], separator: str | None) -> None:
        self.rows, self.separator = rows, separator
        self.width = usual_width(rows)
        self.numeric = _numeric_columns(rows, self.width)
        self.filled = max(row.filled for row in rows if row.has_number and len(row.cells) == self.width)

    def kinds(self, row: Row) -> list[Kind]:
        return [row.kinds[column] if column < row.filled else Kind.MISSING for column in self.numeric]

    def is_data(self, row: Row) -> bool:
        return row.filled <= self.width and all(kind is Kind.NUMBER for kind in self.kinds(row))

    def is_data_with_gaps(self, row: Row) -> bool:
        return row.filled <= self.width and Kind.NUMBER in self.kinds(row) and not self.is_partly_names(row)

    def is_partly_names(self, row: Row) -> bool:
        """Whether words stand beside numbers that may be names too, as in `total,2023,2024` or `min,25%,50%,max`."""
        cells = [
            (row.cells[column], kind) for column, kind in zip(self.numeric, self.kinds(row)) if column < row.filled
        ]
        words = [cell for cell, kind in cells if kind is Kind.TEXT and not cell[0].isdigit()]
        numbers = [cell for cell, kind in cells if kind is Kind.NUMBER]
        if not words or not numbers or row.filled < self.filled or len(set(numbers)) < len(numbers):
            return False
        return (len(numbers) > 1 and all(map(_is_year, numbers))) or len(set(words)) >= max(len(numbers), 2)

    def is_units(self, row: Row, above: Row) -> bool:
        """For the second of two rows without numbers."""
        if above.filled < max(row.filled, self.filled):
            return False
        cells = [row.cells[column] for column in self.numeric if column < row.filled]
        text_columns = set(range(above.filled)).difference(self.numeric)
        is_under_names = all(above.cells[: above.filled]) and all(not any(row.cells[c : c + 1]) for c in text_columns)
        if all(map(_UNIT.fullmatch, cells)) or (is_under_names and (bool(text_columns) or "-" in cells)):
            return True
        known = sum(bool(cell and _UNIT.fullmatch(cell)) for cell in cells)
        is_labelled = 0 in text_columns and row.cells[0].lower().strip("():") in ("unit", "units", "einheit")
        return self.names_each_column(above) and (is_labelled or (known > 1 and 2 * known > len(cells)))

    def names_each_column(self, row: Row) -> bool:
        cells = {row.cells[column] for column, kind in zip(self.numeric, self.kinds(row)) if kind is Kind.TEXT}
        return len(cells) == len(self.numeric) and row.filled >= self.filled

    def without_worded_rows(self, headers: list[int]) -> list[int]:
        """Under a full header, a row such as `Al,pending,` or `A,BDL,BDL` is data, although it has no number."""
        rows = self.rows
        full = next((place for place in headers if self.names_each_column(rows[place])), len(rows))
        return list(
            takewhile(
                lambda place: (
                    place <= full
                    or self.names_each_column(rows[place])
                    or (place == full + 1 and self.is_units(rows[place], rows[full]))
                    or not (rows[place].takes_gaps and rows[place].cells[0])
                ),
                headers,
            )
        )

    def may_be_numbered(self, row: Row, below: list[Row]) -> bool:
        """Whether a first row such as `region,1,2,3` goes in even steps beside a word, and the next does not."""

        def steps_evenly(row: Row) -> bool:
            values = whole_numbers([row.cells[column] for column in self.numeric if column < row.filled]) or []
            return len(values) > 2 and len({b - a for a, b in pairwise(values)}) == 1 and values[0] != values[1]

        return len(self.numeric) < row.filled and bool(below) and steps_evenly(row) and not steps_evenly(below[0])

    def is_header(self, row: Row) -> bool:
        kinds = self.kinds(row) if row.filled >= self.filled else row.kinds
        if Kind.TEXT not in kinds or Kind.NUMBER in kinds or Kind.DECORATED in kinds or _RULE.fullmatch(row.text):
            return False
        return row.filled > 1 or self.filled == 1

    def is_title(self, row: Row) -> bool:
        """For a line above data that have no header. What may be a damaged row of data is no title."""
        if _RULE.fullmatch(row.text):
            return True
        if row.filled <= self.width and self.filled <= len(row.cells):
            return row.filled == 1 < self.filled and 0 in self.numeric and row.kinds[0] is Kind.TEXT
        if Kind.TEXT in row.kinds and 2 < 2 * len(row.cells) < self.width and row is self.rows[0]:
            return True  # such as scikit-learn's line of counts and classes
        return row.kinds.count(Kind.TEXT) > row.kinds.count(Kind.NUMBER) and (
            self.separator == "blank" or not row.has_number
        )

    def has_numbers_as_names(self, row: Row, below: list[Row]) -> bool:
        """Whether a first row of numbers is a header. Raises if it may be."""
        if not below or row.filled < self.filled:
            return False
        cells = [row.cells[column] if column < row.filled else "" for column in self.numeric]
        others = [[each.cells[c] for c in self.numeric if c < each.filled] for each in below]
        needlessly_quoted = all(isinstance(cell, Quoted) and not ("," in cell and is_number(cell)) for cell in cells)
        if needlessly_quoted and not any(isinstance(cell, Quoted) for each in others for cell in each):
            return True
        if not row.cells[0] and self.numeric[0] == 0:  # pandas: `,0,1` above rows that count from 0
            counter = [each.cells[0] for each in below]
            return (counts_up(counter) and counter[0] == "0") or (cells[1:2] == ["0"] and counts_up(cells[1:]))
        beside_text = len(cells) < self.filled
        if len(cells) > 1 and _is_year(cells[0]) and _may_be_names(cells, others, beside_text):
            if beside_text or self.separator != "blank":
                return True
        elif self.separator != "blank" and len(below) > 1 and _may_be_names(cells, others, beside_text):
            raise InputError(
                f"line {row.number}: '{printable(row.text)}' may be a header or a point; "
                f"give {option('header', 'yes')} or {option('header', 'no')}"
            )
        return False

    def names(self, header: Row, body: list[Row]) -> list[str] | None:
        """One name for each column, or None if the line is only a title."""
        cells = [" ".join(cell.split()) for cell in header.cells]
        if header.filled <= self.width and self.filled <= len(cells):
            return (cells + [""] * self.width)[: self.width]
        if header.filled == self.filled - 1:  # R leaves its row names without a heading
            first = [row.cells[0] for row in body]
            labels = 0 not in self.numeric or (counts_up(first) and first[0] in ("0", "1"))
            if self.separator == "comma":  # where the extra cell may as well come from a decimal comma
                labels = labels and 0 in self.numeric and len(first) > 2
            if labels or all(isinstance(cell, Quoted) for cell in first):
                return (["", *cells] + [""] * self.width)[: self.width]
        if self.separator == "blank" or self.filled == 1:
            spaced = re.split(r"\s{2,}|\t", header.text.strip())
            return spaced if len(spaced) == self.width else None
        if header.filled > self.width and len({len(row.cells) for row in body}) > 1:
            return cells[: header.filled]  # the rows are short, and the first of them will be named
        raise InputError(
            f"line {body[0].number}: {self.filled} cells, but the header on line {header.number} has {header.filled}. "
            f"Numbers that hold the separator need quotes; if line {header.number} is a title, "
            f"give {option('header', 'no')}"
        )


def _under_header(judge: _Judge, place: int, start: int, notes: list[str]) -> Outline:
    """The outline, given the header's place among the rows and the first place at which data may begin."""
    rows = judge.rows
    body = list(dropwhile(lambda row: _RULE.fullmatch(row.text), rows[start:]))
    if not body:
        raise InputError(f"line {rows[place].number}: no data follow the header")
    notes += _title_notes([row for row in rows[:place] if row.kinds[0] is Kind.NUMBER])
    names = judge.names(rows[place], body)
    if names is None:
        notes += _title_notes([rows[place]])
    width = len(names) if names else judge.width
    return Outline(body, width, _numeric_columns(body, width) or judge.numeric, names, names is None, notes)


def _outline_under(rows: list[Row], names: Sequence[str]) -> Outline | None:
    """The outline, if a row holds all of these names. That settles it even for one row of data, or one of gaps."""
    wanted = {name_key(name) for name in names}
    for place, row in enumerate(rows[:-1]):
        if wanted <= set(map(name_key, row.cells)):
            body, found = rows[place + 1 :], [" ".join(cell.split()) for cell in row.cells]
            if any(each.filled > len(found) for each in body):  # as under R's header, which is one short
                return None
            return Outline(body, len(found), _numeric_columns(body, len(found)), found, False, [])
    return None


def _find_outline(rows: list[Row], separator: str | None, header: str) -> Outline:
    """Part the sample. A line that is in doubt goes to the body, where a bad cell is an error."""
    if not any(row.has_number for row in rows):
        row = rows[min(1, len(rows) - 1)]
        raise InputError(f"line {row.number}: no column of numbers is found in '{printable(row.text)}' or below it")
    judge = _Judge(rows, separator)
    if not judge.numeric:
        raise InputError(f"line {rows[0].number}: no column holds mostly numbers")
    first_number = next(place for place, row in enumerate(rows) if row.has_number)
    first_data = next((place for place, row in enumerate(rows) if judge.is_data(row)), first_number)
    # Lines above a header are titles, unless they hold nothing but several numbers.
    top = takewhile(lambda row: not row.has_number or Kind.TEXT in row.kinds or row.filled == 1, rows[:first_data])
    headers = [place for place, row in enumerate(top) if judge.is_header(row)]
    if headers and header != "no":
        # Under a header, a row with gaps begins the data as well as a whole one does.
        begun = next((place for place in range(headers[0], first_data) if judge.is_data_with_gaps(rows[place])), None)
        if begun is not None and any(rows[place].filled >= judge.filled for place in headers if place < begun):
            headers = [place for place in headers if place < begun]
        last = (headers := judge.without_worded_rows(headers))[-1]
        if last - 1 in headers and judge.is_units(rows[last], rows[last - 1]):
            note = f"line {rows[last].number} is left out as a row of units: '{printable(rows[last].text)}'"
            return _under_header(judge, last - 1, last + 1, [note])
        if last - 1 not in headers or rows[last - 1].filled != rows[last].filled:
            return _under_header(judge, last, last + 1, [])
        if len(judge.numeric) == 1 < judge.filled and separator != "blank":
            return _under_header(judge, last - 1, last, [])  # the second line is a row whose one number is bad
        return _under_header(judge, last, last + 1, _title_notes([rows[last - 1]]))
    titles = list(takewhile(judge.is_title, rows[:first_data]))
    start = len(titles)
    first, below = rows[start], rows[start + 1 :]
    if header == "yes":
        return _under_header(judge, start, start + 1, [])
    if header == "auto" and ((below and judge.is_partly_names(first)) or judge.has_numbers_as_names(first, below)):
        note = f"line {first.number} is taken for the header; if it is a row, give {option('header', 'no')}"
        return _under_header(
            judge, start, start + 1, [note] * (judge.is_partly_names(first) or any(map(_is_year, first.cells)))
        )
    under_title = bool(titles) and titles[-1].number + 1 == rows[start].number
    notes = _title_notes(titles)
    if header == "auto" and judge.may_be_numbered(first, below):
        notes.append(f"line {first.number} is read as a point; if it is the header, give {option('header', 'yes')}")
    return Outline(rows[start:], judge.width, judge.numeric, None, under_title, notes)


def outline_for(rows: list[Row], separator: str | None, header: str, names: Sequence[str] | None) -> Outline:
    """`names` are those of a model's columns."""
    under_names = _outline_under(rows, names) if names and header != "no" else None
    try:
        outline = _find_outline(rows, separator, header)
    except InputError:
        if names and {*map(name_key, names)} <= {*map(name_key, rows[-1].cells)}:
            raise InputError(f"line {rows[-1].number}: no data follow the header") from None
        if under_names is None:
            raise
        return under_names
    return outline if under_names is None or outline.names == under_names.names else under_names


def names_in_comment(comment: tuple[int, str] | None, splitter: Splitter, width: int) -> list[str] | None:
    """The names in a comment such as numpy.savetxt's `# x,y`, if there is one for each column."""
    if comment:
        cells, _ = splitter.split(comment[1].lstrip("#%/ "))
        if len(cells) == width and all(kind_of(cell) is Kind.TEXT for cell in cells[1:]):
            return [cells[0] or "#", *cells[1:]]
    return None
