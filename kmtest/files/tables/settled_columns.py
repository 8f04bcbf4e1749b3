"""Settles what only a whole table can show: which columns `auto` takes, and which values each category has."""

from __future__ import annotations

import numpy as np

from kmtest.data.cell_error import CellError
from kmtest.data.codings import CATEGORY, Coding, Encoding
from kmtest.data.identifiers import is_identifier
from kmtest.errors import InputError, printable
from kmtest.files.tables.answer_columns import earlier_answer
from kmtest.files.tables.cell_readers import (
    MOST_AUTO_VALUES,
    MOST_VALUES,
    KnownCategories,
    NewCategories,
    PossibleCategories,
)
from kmtest.files.tables.column_choice import describe_columns
from kmtest.files.tables.layout import Layout
from kmtest.files.tables.read_settings import ReadSettings, option

_MOST_NAMED = 3
_ROWS_FOR_IDENTIFIERS = 20_000


def _present(values: np.ndarray) -> np.ndarray:
    return values[~np.isnan(values)]


def _used_codes(codes: np.ndarray) -> np.ndarray:
    """Return the places of a category's values that occur among these codes."""
    return np.flatnonzero(np.bincount(_present(codes).astype(np.int64)))


def without_unfit_categories(values: np.ndarray, kept: list[int], layout: Layout) -> list[int]:
    """Return `kept` without the columns that `categories auto` tried, but that have too many values or too few."""
    places = layout.places()
    fit: list[int] = []
    unfit: list[int] = []
    for place in kept:
        reader = layout.readers.get(places[place])
        is_fit = True
        if isinstance(reader, PossibleCategories):
            count = len(_used_codes(values[:, place]))
            are_names = count == len(values) > 2
            is_fit = not reader.has_too_many and not are_names and 2 <= count <= MOST_AUTO_VALUES
        (fit if is_fit else unfit).append(place)
    if unfit:
        noun = "columns" if len(unfit) > 1 else "column"
        layout.notes.append(
            f"left out text {noun} {describe_columns([places[place] for place in unfit], layout.names)}: too many "
            f"values or too few. `auto` takes categories with 2 to {MOST_AUTO_VALUES} values that repeat"
        )
    if not fit:
        raise InputError(f"no column is left for the points: none holds numbers, or 2 to {MOST_AUTO_VALUES} values")
    return fit


def useless_places(values: np.ndarray, kept: list[int], layout: Layout) -> list[int]:
    """Return those of `kept` that `auto` leaves out: identifiers, constant columns and an earlier answer.

    It never leaves out all.
    """
    places = layout.places()
    answer_count = earlier_answer([layout.name_of(places[place]) for place in kept])
    answers = kept[len(kept) - answer_count :]
    useless = []
    for place in kept:
        column = places[place]
        if place in answers:
            useless.append(place)
        elif column not in layout.readers:
            present = _present(values[:, place])
            name = layout.names[column] if layout.names else ""
            is_constant = not len(present) or present.min() == present.max()
            if is_constant or is_identifier(present[:_ROWS_FOR_IDENTIFIERS].astype(np.float64), name, column == 0):
                useless.append(place)
    return useless if len(useless) < len(kept) else []


def _natural_order(word: str) -> tuple[float, str]:
    """Return a key that puts whole numbers first, by their value, and then other words."""
    return (int(word) if word.isascii() and word.isdecimal() and len(word) < 19 else np.inf), word


def settle_encoding(rows: np.ndarray, columns: list[int], layout: Layout) -> Encoding | None:
    """Return the encoding of these columns of the file, or None if they are plain numbers.

    Each category gets the values that occur in `rows`, sorted, and its codes in `rows` are changed to match.
    """
    if not layout.missing_codes and not (layout.readers.keys() - layout.vector_readers().keys()) & {*columns}:
        return None
    codings = []
    for place, column in enumerate(columns):
        coding = layout.readers[column].coding() if column in layout.readers else Coding()
        if coding.kind == CATEGORY:
            codes = rows[:, place]
            used = sorted(_used_codes(codes).tolist(), key=lambda code: _natural_order(coding.words[code]))
            if not used:
                raise InputError(f"column {describe_columns([column], layout.names)} has no value; leave it out")
            new_codes = np.full(len(coding.words) + 1, np.nan)  # The last entry is for missing values.
            new_codes[used] = np.arange(len(used))
            rows[:, place] = new_codes[np.nan_to_num(codes, nan=-1).astype(np.int64)]
            coding = Coding(CATEGORY, tuple(coding.words[code] for code in used))
        codings.append(coding)
    return Encoding(tuple(codings), layout.missing_codes)


def refuse_missing(rows: np.ndarray, is_missing: np.ndarray, columns: list[int], layout: Layout) -> None:
    """Raise the error for the first cell that `is_missing`, if there is one."""
    for row, place in np.argwhere(is_missing)[:1].tolist():
        cell = "the cell" if np.isnan(rows[row, place]) else f"{rows[row, place]:g}"
        advice = f"{option('missing', 'partial')} allows that, and --missing drop leaves such rows out"
        raise CellError(row, describe_columns([columns[place]], layout.names), f"{cell} is a missing value; {advice}")


def check_missing_codes(
    rows: np.ndarray, encoding: Encoding, columns: list[int], layout: Layout, request: ReadSettings
) -> None:
    """Note how many cells hold a missing code, or refuse the first missing value if the rule allows none."""
    is_code = encoding.is_missing_code(rows) if encoding.missing_codes else np.zeros((1, len(columns)), bool)
    if not request.allows_missing:
        refuse_missing(rows, is_code | np.isnan(rows), columns, layout)
    counts = is_code.sum(axis=0)
    if counts.any():
        shown = describe_columns([columns[place] for place in np.flatnonzero(counts)], layout.names)
        layout.notes.append(f"codes that are taken for missing values: {counts.sum():,}, in {shown}")


def note_null_vectors(layout: Layout) -> None:
    """Add a note for each column of vectors in which rows have had none since the last such note."""
    for column, reader in layout.vector_readers().items():
        if reader.nulls:
            rows_have = "1 row has" if reader.nulls == 1 else f"{reader.nulls:,} rows have"
            shown = describe_columns([column], layout.names)
            layout.notes.append(f"{rows_have} no vector in column {shown}; such a row is left out, with the label -1")
            reader.nulls = 0


def note_missing_weights(layout: Layout) -> None:
    if layout.coded_weights:
        layout.notes.append(
            f"codes that are taken for missing values: {layout.coded_weights:,}, in the weights; such a row gets a "
            "label, and moves no center"
        )


def note_doubtful_marks(layout: Layout) -> None:
    """Add a note for each category in which `NA` stands among other codes in capitals."""
    for column, reader in layout.readers.items():
        if isinstance(reader, NewCategories) and reader.has_na and 0 < len(reader.places) < MOST_VALUES:
            if all(len(word) > 1 and word.isupper() for word in reader.places):
                layout.notes.append(
                    f"column {describe_columns([column], layout.names)}: 'NA' is taken for a missing value; if it is "
                    "a value like the others, spell it out in the file"
                )
            reader.has_na = False


def note_unseen_values(layout: Layout) -> None:
    """Add a note for each category in which new rows have values that the model never saw."""
    for column, reader in layout.readers.items():
        if isinstance(reader, KnownCategories) and reader.unseen:
            listed = ", ".join(f"'{printable(word)}'" for word in list(reader.unseen)[:_MOST_NAMED])
            if len(reader.unseen) > _MOST_NAMED:
                listed += " and others"
            layout.notes.append(
                f"column {describe_columns([column], layout.names)}: the model never saw {listed}, "
                "and takes such a cell for a missing value"
            )
