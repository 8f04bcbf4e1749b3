"""The layout of a table: what becomes of each of its columns, and what has been noticed while reading them."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field

from kmtest.data.codings import numbers_among
from kmtest.files.tables.cell_readers import CellReader
from kmtest.files.tables.cell_syntax import POINT, NumberFormat
from kmtest.files.tables.column_choice import describe_columns
from kmtest.files.tables.read_settings import option
from kmtest.files.tables.vector_cells import Vectors

# What `Layout.targets` holds for a column that is not used. An EMPTY column has had no content so far, and its later
# cells are checked for numbers. The cells of a SKIPPED column may hold anything.
SKIPPED, EMPTY = -1, -2


@dataclass(eq=False, repr=False)
class Layout:
    """Says how to turn a row of cells into a row of `size` values. If there is a weight, it is the last value."""

    first_line: int  # the line on which the data begin
    size: int
    targets: list[int]  # for each column of the file: its position in a row of values, or SKIPPED or EMPTY
    numbers: NumberFormat = POINT
    decimal_known: bool = False  # False if the decimal point is only assumed
    is_stream: bool = False  # the file is one sequence of numbers, as kmltest reads it, and line ends mean nothing
    weighted: bool = False
    starts_with_text: bool = False  # the first column does not hold numbers
    allows_missing: bool = False  # a missing value becomes NaN, and is not an error
    takes_short_rows: bool = False  # some programs leave out the missing values at the end of a row
    usual_cells: int = 0  # the number of columns up to the last one that the first rows fill
    is_guessed: bool = False  # nobody named the columns, so one that turns out to be text or empty is left out
    truth: int | None = None  # the file's column of true classes
    names: list[str] | None = None  # the names of all the file's columns
    with_percent: Collection[int] = ()  # the file's columns that have percent signs in the first rows
    declares_text: Collection[int] = ()  # the columns in which the file says of each cell whether it is a number
    announced_rows: int | None = None  # the number of rows, if a first line gives the table's size
    later_header: int | None = None  # a line among the first rows that looks like a header
    margin: Collection[int] = ()  # EMPTY columns after the last name; a number there has probably slipped sideways
    readers: dict[int, CellReader] = field(default_factory=dict)  # for the used columns that do not hold numbers
    missing_codes: tuple[str, ...] = ()  # the user's own marks for a missing value
    has_only_numbers: bool = False  # the file is an array, and so no cell can label a total
    texts: dict[str, int] = field(default_factory=dict)  # the columns of `by` and `describe`, by the setting's name
    possible_categories: list[int] = field(default_factory=list)  # unused columns of text that begin with few values
    currencies: dict[int, dict[str, str]] = field(default_factory=dict)  # each column's, with their first places
    coded_weights: int = 0  # how many weights so far were one of `missing_codes`
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def places(self) -> list[int]:
        """Return the file's column for each value of a row."""
        used = sorted((target, column) for column, target in enumerate(self.targets) if target >= 0)
        return [column for _, column in used]

    @property
    def missing_numbers(self) -> list[float]:
        return numbers_among(self.missing_codes)

    @property
    def has_text(self) -> bool:
        """Whether any column is not read as plain numbers."""
        return self.size < len(self.targets) or bool(self.readers)

    def vector_readers(self) -> dict[int, Vectors]:
        return {column: reader for column, reader in self.readers.items() if isinstance(reader, Vectors)}

    def coordinate_columns(self, columns: list[int]) -> tuple[list[int], list[str] | None]:
        """Return these columns with a vector's repeated for each of its coordinates, and a name for each."""
        lengths = {column: reader.length or 1 for column, reader in self.vector_readers().items()}
        repeated = [column for column in columns for _ in range(lengths.get(column, 1))]
        if not self.names:
            return repeated, None
        endings = {column: [f".{number}" for number in range(1, length + 1)] for column, length in lengths.items()}
        return repeated, [self.name_of(column) + ending for column in columns for ending in endings.get(column, [""])]

    def holds_numbers(self, column: int) -> bool:
        """Return whether a column is used, and its cells are read as plain numbers."""
        return self.targets[column] >= 0 and column not in self.readers

    def number_places(self) -> list[int]:
        """Return those of `places` that hold plain numbers."""
        return [column for column in self.places() if column not in self.readers]

    def percent_signs(self, columns: list[int]) -> list[bool] | None:
        """Return whether each of these columns has percent signs, or None if no used column has any."""
        return [column in self.with_percent for column in columns] if self.with_percent else None

    def currencies_of(self, columns: list[int]) -> list[list[str]] | None:
        """Return the currencies in each of these columns, or None if no used column has any."""
        return [[*self.currencies.get(column, ())] for column in columns] if self.currencies else None

    def name_of(self, column: int) -> str:
        """Return a column's name, or "column N" if it has none."""
        return (self.names[column] if self.names else "") or f"column {column + 1}"


def identifier_note(name: str) -> str:
    """Return the note for a used column that seems to identify the rows."""
    advice = option("exclude", "LIST")
    return f"column {name} looks like a row number or an identifier, but is used; {advice} leaves it out"


def note_text_columns(columns: list[int], layout: Layout) -> None:
    """Add a note that these columns are left out as text, if there are any."""
    if columns:
        noun = "columns" if len(columns) > 1 else "column"
        layout.notes.append(f"left out text {noun} {describe_columns(columns, layout.names)}")
