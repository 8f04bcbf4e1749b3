"""`--by`: each group of a file's rows is clustered on its own."""

from __future__ import annotations

import csv
import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kmtest.api.file_clustering import FileClustering
from kmtest.api.file_outputs import write_each
from kmtest.data.points import LocalPoints
from kmtest.data.row_map import RowMap
from kmtest.errors import InputError, one_of, printable
from kmtest.files import array_writing
from kmtest.files.writer import FilePath, csv_text, suffix_of, write_text
from kmtest.output.cluster_profiles import row_distances
from kmtest.output.result_summary import column_names, counted
from kmtest.preparation.file_rows import FileRows

GROUP_OUTPUTS = ("centers", "labels", "table")
_MOST_SUMMARIES = 20


def rows_by_group(read: FileRows, note: Callable[[str], None]) -> dict[str, tuple[np.ndarray, FileRows]]:
    """Return each group's places among the file's rows, and its own rows. The groups are in the order of the file."""
    points, row_map = read.rows.points, read.rows.row_map
    assert isinstance(points, LocalPoints)
    places = row_map.of_points(np.arange(row_map.count))
    members: dict[str, list[int]] = {}
    for point, place in enumerate(places.tolist()):
        members.setdefault(read.texts["by"][place], []).append(point)
    if "" in members:
        note(f"no group, and so no cluster, for {counted(len(members.pop('')), 'row')} with an empty cell")
    if not members:
        raise InputError("no row has a group: the column of --by is empty")
    groups = {}
    for group, numbers in members.items():
        some = np.array(numbers)
        if not points.weights_at(some).any():
            raise InputError(f"group '{printable(group)}': all weights are zero")
        rows = read.rows._replace(
            points=points.some(some, (points.weights_at(some) != 1).any()), row_map=RowMap(len(some))
        )
        texts = {name: [cells[place] for place in places[some].tolist()] for name, cells in read.texts.items()}
        classes = None if read.classes is None else read.classes[some]
        groups[group] = places[some], read._replace(rows=rows, texts=texts, classes=classes)
    return groups


@dataclass(eq=False, repr=False)
class GroupedClustering:
    """What `cluster_file` has found with `by`.

    Attributes:
        groups: The `FileClustering` of each group, by its value.
        labels: Each row's cluster within its group, or -1.
    """

    groups: dict[str, FileClustering]
    read: FileRows
    places: Sequence[np.ndarray]  # Each group's places among the file's rows.
    note: Callable[[str], None]
    silhouettes = ()  # No one k is suggested for all groups.

    def _of_all_rows(self, of_group: Callable[[FileClustering], np.ndarray], filler: Any) -> np.ndarray:
        values = np.full(self.read.rows.row_map.count, filler)
        for places, found in zip(self.places, self.groups.values()):
            values[places] = of_group(found)
        return values

    @property
    def labels(self) -> np.ndarray:
        return self._of_all_rows(lambda found: found.labels, np.int32(-1))

    def summary(self) -> str:
        """Return what `kmtest cluster` prints for a person to read."""
        parts = [found.summary() for found in list(self.groups.values())[:_MOST_SUMMARIES]]
        if len(self.groups) > _MOST_SUMMARIES:
            parts.append(f"... and {counted(len(self.groups) - _MOST_SUMMARIES, 'more group')}; --json gives all")
        return "\n\n".join(parts)

    def records(self) -> list[dict[str, Any]]:
        """Return what `kmtest cluster --json` prints: a record for each group and each k."""
        return [record | {"group": group} for group, found in self.groups.items() for record in found.records()]

    def write(self, **paths: FilePath | None) -> None:
        """Write outputs, which are named like their flags: `centers`, `labels` or `table`."""
        due = [(one_of("output", name, GROUP_OUTPUTS), path) for name, path in paths.items() if path is not None]
        writers = {"centers": self._write_centers, "labels": self._write_labels, "table": self._write_table}
        write_each([(name, path, writers[name]) for name, path in due], self.note)

    def _write_labels(self, path: FilePath) -> None:
        array_writing.write_labels(path, self.labels)

    def _write_centers(self, path: FilePath) -> None:
        """Write the groups' centers one after another. A .csv or .tsv file also gives each one's group and number."""
        known = self.read.rows.columns
        if suffix_of(path) not in (".csv", ".tsv"):
            array_writing.write_points(path, np.vstack([found.result.centers for found in self.groups.values()]))
            return
        text = io.StringIO()
        lines = csv.writer(text, delimiter="," if suffix_of(path) == ".csv" else "\t", lineterminator="\n")
        lines.writerow(["group", "cluster", *map(csv_text, column_names(known.coordinate_names, len(known.sources())))])
        for group, found in self.groups.items():
            lines.writerows(
                [csv_text(group), number, *center] for number, center in enumerate(found.result.centers.tolist())
            )
        write_text(path, [text.getvalue()])

    def _write_table(self, path: FilePath) -> None:
        from kmtest.files.tables.labelled import labelled_table

        origin = self.read.origin
        assert origin is not None
        answers = [self.labels, np.sqrt(self._of_all_rows(row_distances, np.nan))]
        if self.read.files is None:
            if not origin.written:
                raise InputError(
                    "table needs the file's cells, which were not kept; give table= to cluster_file itself"
                )
            with labelled_table(path, origin.layout) as table:
                table.add(origin.written, answers)
            return
        from kmtest.api.block_labelling import write_files_with_answers

        write_files_with_answers(next(iter(self.groups.values())).result.model, *self.read.files, answers, path)
