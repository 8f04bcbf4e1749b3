"""Finds the rows of a table that are totals of other rows, and so are not points. docs/data-files.md has the rules."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kmtest.errors import printable
from kmtest.files.tables.cell_syntax import Kind, kind_of
from kmtest.files.tables.column_tally import Tally
from kmtest.files.tables.read_settings import option
from kmtest.files.tables.total_labels import is_statistic, is_summary, is_total, may_hold_a_total

_ROUNDING_TOLERANCE = 2e-3  # the relative error that a total may have, because its parts may have been rounded
_LEAST_UNLABELLED_ROWS = 5  # below fewer rows, or in a single column, an unlabelled row may be the sum by chance
_MOST_STARTS = 1000  # how many starts of a group are tried for one total, besides the top of the table
_MOST_NAMED = 3  # how many rows get a note of their own


class _LabelledRow(NamedTuple):
    """A row that is labelled as a total."""

    place: int  # the row's index in its block
    line: int
    cells: list[str]
    label: str


class _GroupStart(NamedTuple):
    """A place where a group of rows may begin: the table's top, or below a row that is labelled as a total."""

    sums: np.ndarray  # the column sums of the rows above, without the totals among them
    rows: int  # the number of those rows


def _labels_a_total(word: str, is_first_row: bool) -> bool:
    """Return whether a cell labels its row as a total.

    `All` does not count here. It labels a total only in the last rows, and elsewhere is more often a class.
    """
    return (is_total(word) and may_hold_a_total(word)) or (is_first_row and is_summary(word))


def _count_matching_sums(sums: np.ndarray, row: np.ndarray) -> np.ndarray:
    """Return how many of a row's cells equal these sums. If `sums` has a row for each group, count for each group."""
    return np.count_nonzero((np.abs(sums - row) <= _ROUNDING_TOLERANCE * np.abs(sums)) & (sums != 0), axis=-1)


class TotalRows:
    """Finds the totals in a table, and removes them from the tally so that it counts only points.

    Call `find_in_block` with each block in order, and then `add_footer` once.
    """

    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._table = tally.table
        self._layout = tally.layout
        self._choice = self._table.request.totals
        self._starts = [_GroupStart(np.zeros(self._layout.size), 0)]
        self._rows_seen = 0
        self._matches = self._misses = 0  # how many labelled rows were the sum of a group, and how many were not
        self._left_out: list[int] = []  # the line numbers of the rows that are left out
        self._kept: dict[int, str] = {}  # the labels of rows that look like totals but are points, by line number

    def find_in_block(self, values: np.ndarray) -> np.ndarray:
        """Add the next block to the tally, and return the indices of its rows that are labelled totals."""
        above = _GroupStart(self._tally.sums.copy(), self._tally.rows)
        self._tally.add(values)
        labelled = self._labelled_rows(len(values))
        if self._choice == "keep":
            return np.empty(0, np.int64)
        totals = labelled if self._choice == "drop" else self._confirm_totals(labelled, values, above)
        places = np.array([row.place for row in totals], np.int64)
        self._kept |= {row.line: row.label for row in labelled if self._is_point(row.cells)}
        for row in totals:
            self._kept.pop(row.line, None)
            self._leave_out(row.line, row.cells)
        self._tally.remove(values[places])
        return places

    def add_footer(self, values: np.ndarray, found: np.ndarray) -> np.ndarray:
        """Return `found` with the indices of the footer added, and write the notes on totals.

        `values` ends with the table's last rows, and `found` has the indices of the totals already found in it. The
        footer is a last total, together with the means and footnotes below it.
        """
        last = [] if self._table.truncated else self._table.last_rows()[-len(values) :]
        count = 0 if self._choice == "keep" else self._count_footer(last, values, found)
        footer = np.arange(len(values) - count, len(values))
        is_new = np.array([place not in found for place in footer], bool)
        totals = len(self._left_out)
        if count and is_new[0]:
            totals += 1  # only the footer's first row is a total
        for (line, cells), is_new_row in zip(last[len(last) - count :], is_new):
            if is_new_row:
                self._kept.pop(line, None)
                self._leave_out(line, cells)
        self._tally.remove(values[footer[is_new]])
        if self._choice != "keep":
            self._note_left_out(totals)
            self._note_kept([] if count else last)
        return np.concatenate([found, footer[is_new]])

    def _numbers_in(self, row: np.ndarray) -> np.ndarray:
        """Return a row with NaN in place of its categories, dates and the like, of which a total holds no sum."""
        if not self._layout.readers:
            return row
        return np.where([column in self._layout.readers for column in self._layout.places()], np.nan, row)

    def _is_point(self, cells: list[str]) -> bool:
        """Return whether a row has any coordinate. Otherwise it gets no cluster, whether it is a total or not."""
        columns = self._layout.places()[: self._layout.size - self._layout.weighted]
        return any(cells[column] for column in columns if column < len(cells))

    def _leave_out(self, line: int, cells: list[str]) -> None:
        self._left_out.append(line)
        self._table.values.forget_strays(line, cells)

    def _label_cells(self, cells: list[str]) -> list[str]:
        """Return the cells of a row that may be its label: those in unused columns, and a first cell of text."""
        columns = range(len(self._layout.targets))
        words = [cell for cell, column in zip(cells, columns) if not self._layout.holds_numbers(column)]
        # The label may stand in a first column of numbers, as `Total` does below a column of years.
        return words + [cell for cell in cells[:1] if kind_of(cell) is Kind.TEXT]

    def _labelled_rows(self, count: int) -> list[_LabelledRow]:
        """Return those of the next `count` rows that are labelled as totals."""
        first = self._rows_seen
        candidates = self._table.possible_totals
        labelled = []
        self._rows_seen += count
        while candidates and candidates[0][0] < self._rows_seen:
            number, line, cells = candidates.popleft()
            labels = (word for word in self._label_cells(cells) if _labels_a_total(word, is_first_row=number == 0))
            if label := next(labels, None):
                labelled.append(_LabelledRow(number - first, line, cells, label))
        return labelled

    def _confirm_totals(
        self, labelled: list[_LabelledRow], values: np.ndarray, above: _GroupStart
    ) -> list[_LabelledRow]:
        """Return the labelled rows that are sums of rows above them, or none if chance could explain that."""
        sums, rows = above
        done = 0
        totals = []
        is_telling = False  # whether one match is enough evidence by itself
        for row in labelled:
            sums = sums + np.nansum(values[done : row.place], axis=0)
            rows += row.place - done
            done = row.place + 1
            numbers = self._numbers_in(values[row.place])
            cells, grouped = self._match_group(numbers, _GroupStart(sums, rows))
            if cells:
                totals.append(row)
                is_only_number = np.count_nonzero(~np.isnan(numbers)) == 1
                is_telling |= grouped > 1 and (cells > 1 or (is_only_number and not is_summary(row.label)))
            else:
                sums = sums + np.nan_to_num(values[row.place])
                rows += 1
            self._starts.append(_GroupStart(sums, rows))
        self._matches += len(totals)
        self._misses += len(labelled) - len(totals)
        return totals if self._matches >= self._misses and (is_telling or self._matches > 1) else []

    def _match_group(self, row: np.ndarray, here: _GroupStart) -> tuple[int, int]:
        """Find a group of rows that ends here and whose sums the row holds.

        Return how many cells match and how many rows the group has, or (0, 0) if there is no such group. The starts
        inside the matching group are dropped, so that a total of a higher level can begin only where a subtotal began.
        """
        needed = max(np.count_nonzero(~np.isnan(row)) / 2, 1)  # some cells of a total may be means
        latest = len(self._starts) - 1
        earlier = range(latest - 1, max(latest - _MOST_STARTS, 0), -1) if self._matches >= self._misses else ()
        for places in ([latest], [*earlier, 0]):
            counts = _count_matching_sums(here.sums - np.array([self._starts[place].sums for place in places]), row)
            if counts.max() >= needed:
                del self._starts[places[counts.argmax()] + 1 :]
                return int(counts.max()), here.rows - self._starts[-1].rows
        return 0, 0

    def _count_footer(self, last: list[tuple[int, list[str]]], values: np.ndarray, found: np.ndarray) -> int:
        """Return how many of the last rows are the footer: a total, and whatever follows it."""
        sums, rows = self._tally.sums, self._tally.rows
        summaries = 0
        for count, (_, cells) in enumerate(reversed(last), 1):
            if len(values) - count in found:
                return count
            words = self._label_cells(cells)
            row = self._numbers_in(values[-count])
            sums = sums - np.nan_to_num(row)
            rows -= 1
            if _is_total_of_all_above(words, row, _GroupStart(sums, rows)):
                return count
            is_statistics = any(map(is_statistic, words))
            if self._choice == "drop" and (is_statistics or any(map(is_total, words))):
                summaries = count
            elif not (np.isnan(row).all() or is_statistics):
                break
        return summaries

    def _note_left_out(self, totals: int) -> None:
        """Add a note on the rows that are left out. `totals` of them are totals, and the rest stand below the last."""
        if not totals:
            return
        first = self._left_out[0]
        below = len(self._left_out) - totals
        if totals == 1:
            note = f"line {first} totals the others, and is left out"
        else:
            note = f"{totals:,} lines, from line {first} on, total other rows, and are left out"
        if below:
            note += f", with the {below} {'row' if below == 1 else 'rows'} below {'it' if totals == 1 else 'the last'}"
        if self._choice == "auto":
            note += f"; {option('totals', 'keep')} keeps such rows"
        self._layout.notes.append(note)

    def _note_kept(self, last: list[tuple[int, list[str]]]) -> None:
        """Add notes on rows that are labelled like totals but are read as points. The very last row gets a warning."""
        for line, cells in last:
            label = next(filter(is_summary, self._label_cells(cells)), None)
            if label and line not in self._left_out and self._is_point(cells):
                self._kept[line] = label
        if self._tally.rows < 2:
            return
        remarks = {
            line: f"line {line} is labelled '{printable(label)}', but is read as a point; "
            f"{option('totals', 'drop')} leaves such rows out"
            for line, label in sorted(self._kept.items())
        }
        if last and is_summary(self._kept.get(last[-1][0], "")):
            self._layout.warnings.append(remarks.pop(last[-1][0]))
        self._layout.notes += list(remarks.values())[:_MOST_NAMED]
        if len(remarks) > _MOST_NAMED:
            self._layout.notes.append(f"{len(remarks) - _MOST_NAMED:,} more rows with such labels are points too")


def _is_total_of_all_above(words: list[str], row: np.ndarray, above: _GroupStart) -> bool:
    """Return whether a row is the total of all rows above it. Without a word for a total, every cell must match."""
    present = np.count_nonzero(~np.isnan(row))
    if not words or not present:
        return False
    if any(map(is_total, words)):  # some of its cells may be means
        return bool(above.rows > 1 and 2 * _count_matching_sums(above.sums, row) >= present)
    return bool(above.rows >= _LEAST_UNLABELLED_ROWS and 1 < present == _count_matching_sums(above.sums, row))
