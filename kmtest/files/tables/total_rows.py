"""Which rows of a table are totals of others, and so no points. docs/data-files.md states the rules."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kmtest.errors import printable
from kmtest.files.tables.cell_syntax import Kind, kind_of
from kmtest.files.tables.column_tally import Tally
from kmtest.files.tables.read_settings import option
from kmtest.files.tables.total_labels import is_statistic, is_summary, is_total, may_hold_a_total

_ROUNDED = 2e-3  # of a total, whose parts may have been rounded
_LEAST_UNLABELLED_ROWS = 5  # with fewer, or one column, a row may add up by chance
_MOST_STARTS = 1000  # that are tried for one total, besides the table's top
_MOST_NAMED = 3


class _Labelled(NamedTuple):
    place: int  # in its block
    line: int
    cells: list[str]
    label: str


class _Start(NamedTuple):
    """A place where a group of rows may begin: the table's top, or below a row that is labelled as a total."""

    sums: np.ndarray  # of the rows above that are no totals
    rows: int


def _labels_a_total(word: str, is_first_row: bool) -> bool:
    """`All` labels a total only in the last rows. Elsewhere it is more often a class."""
    return (is_total(word) and may_hold_a_total(word)) or (is_first_row and is_summary(word))


def _adding_up(sums: np.ndarray, row: np.ndarray) -> np.ndarray:
    """How many of a row's cells equal these sums. `sums` may have a row for each of several groups."""
    return np.count_nonzero((np.abs(sums - row) <= _ROUNDED * np.abs(sums)) & (sums != 0), axis=-1)


class TotalRows:
    """Is given a table's blocks in order. The tally counts only the rows that are points."""

    def __init__(self, tally: Tally) -> None:
        self._tally, self._table, self._layout = tally, tally.table, tally.layout
        self._choice = self._table.request.totals
        self._starts = [_Start(np.zeros(self._layout.size), 0)]
        self._rows_seen = self._matches = self._misses = 0
        self._left_out: list[int] = []  # lines
        self._kept: dict[int, str] = {}  # the labels of rows that look like totals and are points, by their lines

    def among(self, values: np.ndarray) -> np.ndarray:
        """Tally the next block, and return the places of its labelled totals."""
        above = _Start(self._tally.sums.copy(), self._tally.rows)
        self._tally.add(values)
        labelled = self._labelled_rows(len(values))
        if self._choice == "keep":
            return np.empty(0, np.int64)
        totals = labelled if self._choice == "drop" else self._that_add_up(labelled, values, above)
        places = np.array([row.place for row in totals], np.int64)
        self._kept |= {row.line: row.label for row in labelled}
        for row in totals:
            del self._kept[row.line]
            self._leave_out(row.line, row.cells)
        self._tally.remove(values[places])
        return places

    def at_the_end(self, values: np.ndarray, found: np.ndarray) -> np.ndarray:
        """Add a last total, and the means and footnotes below it, to the places found among the last rows."""
        last = [] if self._table.truncated else self._table.last_rows()[-len(values) :]
        count = 0 if self._choice == "keep" else self._count_footer(last, values, found)
        footer = np.arange(len(values) - count, len(values))
        is_new = np.array([place not in found for place in footer], bool)
        totals = len(self._left_out) + bool(count and is_new[0])
        for (line, cells), is_new_row in zip(last[len(last) - count :], is_new):
            if is_new_row:
                self._kept.pop(line, None)
                self._leave_out(line, cells)
        self._tally.remove(values[footer[is_new]])
        if self._choice != "keep":
            self._note_left_out(totals)
            self._note_kept([] if count else last)
        return np.concatenate([found, footer[is_new]])

    def _leave_out(self, line: int, cells: list[str]) -> None:
        self._left_out.append(line)
        self._table.values.forget_strays(line, cells)

    def _words(self, cells: list[str]) -> list[str]:
        words = [cell for cell, target in zip(cells, self._layout.targets) if target < 0]
        return words + [cell for cell in cells[:1] if kind_of(cell) is Kind.TEXT]  # above it may stand years

    def _labelled_rows(self, count: int) -> list[_Labelled]:
        """Of the next `count` rows."""
        first, noticed, labelled = self._rows_seen, self._table.possible_totals, []
        self._rows_seen += count
        while noticed and noticed[0][0] < self._rows_seen:
            number, line, cells = noticed.popleft()
            labels = (word for word in self._words(cells) if _labels_a_total(word, is_first_row=number == 0))
            if label := next(labels, None):
                labelled.append(_Labelled(number - first, line, cells, label))
        return labelled

    def _that_add_up(self, labelled: list[_Labelled], values: np.ndarray, above: _Start) -> list[_Labelled]:
        """The labelled rows that are sums of the rows above them, unless chance would explain that."""
        (sums, rows), done, totals, is_telling = above, 0, [], False
        for row in labelled:
            sums, rows = sums + np.nansum(values[done : row.place], axis=0), rows + row.place - done
            done = row.place + 1
            cells, grouped = self._match(values[row.place], _Start(sums, rows))
            if cells:
                totals.append(row)
                is_only_number = np.count_nonzero(~np.isnan(values[row.place])) == 1
                is_telling |= grouped > 1 and (cells > 1 or (is_only_number and not is_summary(row.label)))
            else:
                sums, rows = sums + np.nan_to_num(values[row.place]), rows + 1
            self._starts.append(_Start(sums, rows))
        self._matches += len(totals)
        self._misses += len(labelled) - len(totals)
        return totals if self._matches >= self._misses and (is_telling or self._matches > 1) else []

    def _match(self, row: np.ndarray, here: _Start) -> tuple[int, int]:
        """How many cells of a row add up a group that ends here, and that group's rows; or 0 twice.

        The groups within the one that matches are closed, so a total of a higher level starts where a lower one did.
        """
        needed = max(np.count_nonzero(~np.isnan(row)) / 2, 1)  # some cells of a total may be means
        latest = len(self._starts) - 1
        earlier = range(latest - 1, max(latest - _MOST_STARTS, 0), -1) if self._matches >= self._misses else ()
        for places in ([latest], [*earlier, 0]):
            counts = _adding_up(here.sums - np.array([self._starts[place].sums for place in places]), row)
            if counts.max() >= needed:
                del self._starts[places[counts.argmax()] + 1 :]
                return int(counts.max()), here.rows - self._starts[-1].rows
        return 0, 0

    def _count_footer(self, last: list[tuple[int, list[str]]], values: np.ndarray, found: np.ndarray) -> int:
        """How many of the last rows are a total and what follows it."""
        sums, rows, summaries = self._tally.sums, self._tally.rows, 0
        for count, (_, cells) in enumerate(reversed(last), 1):
            if len(values) - count in found:
                return count
            words, row = self._words(cells), values[-count]
            sums, rows = sums - np.nan_to_num(row), rows - 1
            if _totals_all_above(words, row, _Start(sums, rows)):
                return count
            is_statistics = any(map(is_statistic, words))
            if self._choice == "drop" and (is_statistics or any(map(is_total, words))):
                summaries = count
            elif not (np.isnan(row).all() or is_statistics):
                break
        return summaries

    def _note_left_out(self, totals: int) -> None:
        if not totals:
            return
        first, below = self._left_out[0], len(self._left_out) - totals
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
        """Name the rows that are labelled like totals and are points. For the very last row that is a warning."""
        for line, cells in last:
            if line not in self._left_out and (label := next(filter(is_summary, self._words(cells)), None)):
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
            self._layout.notes.append(f"{len(remarks) - _MOST_NAMED:,} more rows that are labelled so are points too")


def _totals_all_above(words: list[str], row: np.ndarray, above: _Start) -> bool:
    present = np.count_nonzero(~np.isnan(row))
    if not words or not present:
        return False
    if any(map(is_total, words)):  # some of its cells may be means
        return bool(above.rows > 1 and 2 * _adding_up(above.sums, row) >= present)
    return bool(above.rows >= _LEAST_UNLABELLED_ROWS and 1 < present == _adding_up(above.sums, row))
