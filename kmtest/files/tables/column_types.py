"""Decides which columns are read as categories, ordered answers, true or false, or dates, and gives each its reader."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from kmtest.data.codings import CATEGORY, DATE, NUMBER, ORDINAL, TRUE_FALSE, Coding
from kmtest.errors import InputError, printable
from kmtest.files.tables.cell_readers import (
    TRUTH_VALUES,
    CellReader,
    Dates,
    KnownCategories,
    NewCategories,
    OrderedAnswers,
    PossibleCategories,
    TrueOrFalse,
    answer_key,
)
from kmtest.files.tables.cell_syntax import cell_of, is_missing_mark
from kmtest.files.tables.column_choice import Chosen, KnownColumns, describe_columns, listed_columns, single_column
from kmtest.files.tables.dates import fitting_orders
from kmtest.files.tables.read_settings import AUTO, ReadSettings, option
from kmtest.files.tables.vector_cells import Vectors, looks_like_vectors

Samples = Mapping[int, Sequence[str]]  # The first cells of each column that does not hold numbers.
_ENOUGH_CELLS = 12  # So many different cells show whether a column holds dates.


def _present(cells: Sequence[str]) -> list[str]:
    """Return the different cells that are not missing values."""
    return [cell for cell in dict.fromkeys(cell.strip() for cell in cells) if not is_missing_mark(cell)]


def kind_of_column(cells: Sequence[str]) -> str | None:
    """Return TRUE_FALSE or DATE if a column's first cells are such, and None for other text."""
    present = _present(cells)
    words = {cell.lower() for cell in present}
    if words and words <= TRUTH_VALUES.keys() and words != {"f"}:  # F alone more likely stands for female.
        return TRUE_FALSE
    with_digits = [cell for cell in present[:_ENOUGH_CELLS] if any(map(str.isdecimal, cell))]
    return DATE if 2 * len(with_digits) >= len(present[:_ENOUGH_CELLS]) and fitting_orders(with_digits) else None


def _date_reader(cells: Sequence[str], shown: str, request: ReadSettings, models_order: str | None = None) -> Dates:
    """Return the reader for a column of dates, whose order is given, or plain from its first cells, or a model's."""
    if request.dates != AUTO:
        return Dates(request.dates)
    present = _present(cells)
    orders = fitting_orders(present)
    if len(orders) == 1 and orders[0]:
        return Dates(orders[0])
    if len(orders) < 2 or models_order:
        return Dates(models_order)
    raise InputError(
        f"column {shown}: '{printable(present[0])}' can be read two ways; give {option('dates', 'dmy')} if the day "
        "comes first, or --dates mdy"
    )


def _ordinal_lists(given: Any) -> list[tuple[Any, list[str]]]:
    """Return each column with its answers, from a mapping or from texts such as `size=S,M,L;speed=slow,fast`."""
    if isinstance(given, Mapping):
        pairs = list(given.items())
        if any(isinstance(answers, (set, frozenset)) for _, answers in pairs):
            raise InputError("ordinal needs the answers in their order, which a set does not have; give a list")
    else:
        texts = given if isinstance(given, (list, tuple)) else [given]
        pairs = []
        for text in (part for each in texts for part in _split_at_semicolons(str(each))):
            column, equals, answers = text.partition("=")
            if not equals:
                raise InputError(f"ordinal takes a column and its answers, as in size=S,M,L; got '{printable(text)}'")
            pairs.append((column, answers))
    return [(column, words_in(answers)) for column, answers in pairs]


def _split_at_semicolons(text: str) -> list[str]:
    """Split a text into several lists of answers, unless its semicolons belong to the answers themselves."""
    parts = text.split(";")
    return parts if all("=" in part for part in parts) else [text]


def words_in(given: Any) -> list[str]:
    """Return the words of a sequence, or of a text in which commas separate them. Quotes keep a comma in a word."""
    if isinstance(given, str):
        import csv

        words = next(csv.reader([" ".join(given.splitlines())], skipinitialspace=True))
    else:
        words = [cell_of(word) for word in (given if hasattr(given, "__iter__") else [given])]
    return [str(word).strip() for word in words if word.strip()]


def _named_readers(request: ReadSettings, names: Sequence[str] | None, width: int) -> dict[int, CellReader]:
    """Return the readers of the columns that `categories` and `ordinal` name."""
    readers: dict[int, CellReader] = {}
    if request.categories is not None and not request.takes_any_categories:
        readers = {column: NewCategories() for column in listed_columns(request.categories, names, width)}
    for name, answers in [] if request.ordinal is None else _ordinal_lists(request.ordinal):
        column = single_column("ordered answers", name, names, width)
        assert column is not None
        shown = describe_columns([column], names)
        if isinstance(readers.get(column), NewCategories):
            raise InputError(f"column {shown} is named both in categories and in ordinal; choose one")
        if len(answers) < 2 or len(set(map(answer_key, answers))) < len(answers):
            raise InputError(f"ordinal needs two or more answers for column {shown}, and each only once")
        readers[column] = OrderedAnswers(answers)
    return readers


def _readers_for_model(
    request: ReadSettings, names: Sequence[str] | None, columns: list[int], samples: Samples, known: KnownColumns
) -> dict[int, CellReader]:
    """Return the readers that read these columns as a model's own were read."""
    readers: dict[int, CellReader] = {}
    for column, coding in zip(columns, known.encoding.codings if known.encoding else [Coding()] * known.dim):
        cells = samples.get(column, ())
        if coding.kind == NUMBER and (looks_like_vectors(cells) or coding.is_vector):
            readers[column] = Vectors()
        elif coding.kind == CATEGORY:
            readers[column] = KnownCategories(coding.words)
        elif coding.kind == ORDINAL:
            readers[column] = OrderedAnswers(coding.words)
        elif coding.kind == DATE:
            readers[column] = _date_reader(cells, describe_columns([column], names), request, coding.date_order)
        elif coding.kind == TRUE_FALSE or (coding.kind == NUMBER and cells and kind_of_column(cells) == TRUE_FALSE):
            readers[column] = TrueOrFalse()
    return readers


def choose_readers(
    request: ReadSettings,
    names: Sequence[str] | None,
    width: int,
    chosen: Chosen,
    samples: Samples,
    known: KnownColumns | None,
) -> dict[int, CellReader]:
    """Return a reader for each column that is used and does not hold plain numbers."""
    if known:
        if chosen.coordinates is None and known.has_words:
            raise InputError(
                f"the columns have no names, and are {width} where the model's data had {known.width or known.dim}; "
                f"give the model's columns in its order with {option('columns', 'LIST')}"
            )
        return _readers_for_model(request, names, chosen.coordinates or [], samples, known)
    readers = _named_readers(request, names, width)
    for column in sorted(chosen.left_out & readers.keys()):
        raise InputError(f"column {describe_columns([column], names)} is to be used, but another option leaves it out")
    if chosen.coordinates is None and not request.takes_any_categories:
        return readers
    for column, cells in samples.items():
        is_named = column in (chosen.coordinates or ())
        if column in readers or column in chosen.left_out or not (is_named or chosen.coordinates is None):
            continue
        kind = kind_of_column(cells)
        if looks_like_vectors(cells):
            if is_named:
                readers[column] = Vectors()
        elif kind == DATE or (is_named and request.dates != AUTO and not _present(cells)):
            if is_named:
                readers[column] = _date_reader(cells, describe_columns([column], names), request)
        elif request.takes_any_categories:
            readers[column] = NewCategories() if is_named else PossibleCategories()
        elif kind == TRUE_FALSE:
            readers[column] = TrueOrFalse()
    return readers
