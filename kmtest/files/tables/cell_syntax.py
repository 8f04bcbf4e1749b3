"""Lines cut into cells, and what a cell holds."""

from __future__ import annotations

import re
from enum import Enum

SEPARATOR_MARKS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "blank": " "}
BLANKS = " \t\f\v"

# Fortran writes D for E, and drops the letter before an exponent of three digits.
_EXPONENT = r"(?:[eEdD][+-]?[0-9]+)?"
_FORTRAN_WIDE_EXPONENT = re.compile(r"([+-]?[0-9]?\.[0-9]{4,})([+-][0-9]{3})")
_SPACES = " \xa0\u202f\u2009"
_GROUP_MARKS = _SPACES + "'’"
_TO_PYTHON = {"d": "e", "D": "e", "−": "-", "–": "-"} | dict.fromkeys(_GROUP_MARKS, "")
_SPREADSHEET_ERROR = r"#(?:N/A|NV|NULL!|DIV/0!|VALUE!|REF!|NAME\?|NUM!|WERT!|ZAHL!)"
_MISSING = re.compile(
    rf"(?i:[+-]?(?:nan(?:\(\w*\))?|inf|infinity|∞|1\.#[a-z]+0*)|n/a|<na>|n\.a\.|null|none|missing)|NA|na|\\N|[?.–—-]|--|\*+|#+"
    rf"|{_SPREADSHEET_ERROR}|"
)
_CURRENCY = r"(?:[$€£¥₹₩₽]|R\$|US\$|USD|EUR|GBP|CHF)"
_DIGITS = rf"[.,]?\d[\d.,{_GROUP_MARKS}]*(?:[eE][+-]?\d+)?"
_OPENING, _CLOSING = r"""(?:['<>~≤≥]|="|[\[{]+)""", r"""[)\]}"';-]"""
_DECORATED = re.compile(rf"{_OPENING}?[(+−-]?(?:{_CURRENCY}\s?)?[(+−-]?{_DIGITS}(?:{_CURRENCY}|[%‰])?{_CLOSING}*")
_DOTTED_TEXT = re.compile(r"\d+(?:\.\d+){2,}\.?")  # a date, a version or an address
_COMMENT = re.compile(rf"""[{BLANKS}]*(?:(?!{_SPREADSHEET_ERROR}|##+[,;|\t])#|%|//|```|"# )""")
_OPEN_QUOTE = re.compile(r' *"[^"]*(?:""[^"]*)*\Z')
_NUMBER_THEN_COMMENT = re.compile(r"([+-]?[0-9.,]*[0-9.](?:[eEdD][+-]?[0-9]+)?)\s*#(?!INF|IND|QNAN|SNAN).*")


class Quoted(str):
    """A cell that stood in quotes."""


class Kind(Enum):
    """What a cell holds."""

    NUMBER = "a number under some decimal mark"
    MISSING = "nothing, or a word for a value that is missing or not finite"
    DECORATED = "a number with a currency, a percent sign or misplaced marks"
    TEXT = "anything else"


class NumberFormat:
    """Numbers with one decimal mark. The other mark, a space or an apostrophe may group thousands."""

    def __init__(self, mark: str, other: str) -> None:
        self.mark = mark
        groups = rf"[1-9][0-9]{{0,2}}([{other}{_GROUP_MARKS}])[0-9]{{3}}(?:\1[0-9]{{3}})*"
        lakhs = r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}" if other == "," else ""
        whole = rf"(?:[0-9]+|{groups}{lakhs})"
        self.matches = re.compile(rf"[+−–-]?(?:{whole}(?:[{mark}][0-9]*)?|[{mark}][0-9]+){_EXPONENT}").fullmatch
        self._to_python = str.maketrans(_TO_PYTHON | {other: "", mark: "."})

    def value(self, cell: str) -> float | None:
        """The cell's value, or None if it is no number in this format."""
        if self.matches(cell):
            return float(cell.translate(self._to_python))
        wide = self.mark == "." and _FORTRAN_WIDE_EXPONENT.fullmatch(cell)
        return float(f"{wide[1]}e{wide[2]}") if wide else None


POINT, COMMA = NumberFormat(".", ","), NumberFormat(",", ".")


def is_number(cell: str) -> bool:
    """Whether the cell is a number under either decimal mark. `1,` is a number and a separator."""
    return bool(POINT.matches(cell) or (COMMA.matches(cell) and cell[-1] != ",") or POINT.value(cell) is not None)


def kind_of(cell: str) -> Kind:
    """What a cell holds."""
    if is_number(cell):
        return Kind.NUMBER
    if _MISSING.fullmatch(cell):
        return Kind.MISSING
    return Kind.DECORATED if _DECORATED.fullmatch(cell) and not _DOTTED_TEXT.fullmatch(cell) else Kind.TEXT


def is_comment(line: str) -> bool:
    """Whether a line begins with #, %, // or a Markdown fence. A spreadsheet's #N/A is a cell."""
    return bool(_COMMENT.match(line))


def is_empty(line: str) -> bool:
    """Whether a line holds only blanks and separators, as a spreadsheet writes an empty row."""
    return not line.strip(BLANKS + _SPACES + ',;|"\x1a') and line.count('"') % 2 == 0


class Splitter:
    """Cuts lines at one separator. The csv module cannot say which cells were quoted, nor take runs of blanks."""

    def __init__(self, separator: str) -> None:
        self.separator = separator
        self.mark = SEPARATOR_MARKS[separator]
        quoted = r'"([^"]*(?:""[^"]*)*)"'
        if separator == "blank":
            self._cell = re.compile(rf"(?:{quoted}(?![^{BLANKS}])|([^{BLANKS}]+))([{BLANKS}]+)?")
        else:
            pad, mark = f"[{BLANKS.replace(self.mark, '')}]*", f"[{self.mark}]"
            self._cell = re.compile(rf"(?:{pad}{quoted}{pad}(?={mark}|\Z)|([^{self.mark}]*))({mark})?")

    def split(self, line: str) -> tuple[list[str], bool]:
        """The cells, trimmed and without a closing comment; and whether a quote is still open at the end."""
        blank = self.separator == "blank"
        if '"' in line:
            cells, is_open = self._split_quoted(line.strip(BLANKS) if blank else line)
        elif blank:
            cells, is_open = line.split() if line.isascii() else re.findall(f"[^{BLANKS}]+", line), False
        else:
            cells, is_open = [cell.strip() for cell in line.split(self.mark)], False
        if line.endswith(";") and self.separator in ("blank", "comma") and is_number(cells[-1][:-1].rstrip()):
            cells[-1] = cells[-1][:-1].rstrip()  # MATLAB ends a row so
        if "#" in line:
            for place, cell in enumerate(cells):
                if isinstance(cell, Quoted) or "#" not in cell:
                    continue
                if blank and cell[0] == "#" and is_comment(cell):
                    return cells[:place], False
                if (match := _NUMBER_THEN_COMMENT.fullmatch(cell)) and not any(map(is_number, cells[place + 1 :])):
                    return [*cells[:place], match[1]], False
                if match and (blank or "# " in cell):
                    return [*cells[:place], match[1]], False
        return cells, is_open

    def _split_quoted(self, line: str) -> tuple[list[str], bool]:
        cells: list[str] = []
        position, is_open = 0, False
        while match := self._cell.match(line, position):
            quoted, bare, separator = match.groups()
            if quoted is None:
                cells.append(bare.strip())
                is_open = is_open or bool(_OPEN_QUOTE.match(line, position))
            else:
                cells.append(Quoted(quoted.replace('""', '"').strip()))
            if not separator:
                break
            position = match.end()
        return cells, is_open
