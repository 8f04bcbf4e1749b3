"""What clustering a file has found, as plain data for the outputs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from kmtest.evaluation.choice_of_k import suggested_place
from kmtest.evaluation.context import EvaluationContext
from kmtest.preparation.file_rows import FileRows
from kmtest.preparation.prepared_rows import PreparedRows
from kmtest.search.events import Figures, Result


@dataclass(eq=False, repr=False)
class ClusteredFile:
    """The results for a file, with the rows that they belong to."""

    name: str  # How messages name the file.
    read: FileRows
    prepared: PreparedRows
    results: list[Result]  # One for each k, with centers in the file's units.
    context: EvaluationContext
    remarks: list[str]  # The notes and warnings so far.
    is_one_search: bool  # Whether one search has passed through every k.
    note: Callable[[str], None]  # Says a further note to the user.
    vocabulary: list[str] | None = None  # A word for each coordinate.

    @property
    def columns(self) -> list[str] | None:
        """The names of the centers' coordinates: the columns that were used, and each value of a category."""
        return self.prepared.input.columns.coordinate_names

    @property
    def is_standardized(self) -> bool:
        return self.prepared.preparation.scaling is not None

    @property
    def silhouettes(self) -> list[float | None]:
        """The silhouette of each result for a range of k. For one k the list is empty."""
        return [result.figures["silhouette"] for result in self.results] if self.context.is_range else []

    @property
    def agreements(self) -> list[Figures]:
        """The scores of each result against the true classes, if a column holds them. Users' programs may read it."""
        return [result.agreement for result in self.results if result.agreement]

    @cached_property
    def chosen(self) -> int:
        """The place in `results` of the only or the suggested result."""
        return suggested_place(self.results)

    @property
    def result(self) -> Result:
        """The only or the suggested result."""
        return self.results[self.chosen]

    @cached_property
    def point_labels(self) -> Any:
        """The cluster of each prepared point in `result`."""
        if self.result.labels is None:
            return self.context.labels_of(self.result)
        row_map = self.prepared.row_map
        return self.result.labels if row_map.used is None else row_map.of_points(self.result.labels)

    @cached_property
    def labels_of_read_rows(self) -> Any:
        """The cluster in `result` of each row that was read for the search, or -1."""
        return self.prepared.row_map.spread(self.point_labels)

    @cached_property
    def labels(self) -> Any:
        """The cluster of each of the file's rows in `result`, or -1. After a search on a sample, it is set later."""
        return self.labels_of_read_rows

    @property
    def lists_coordinates(self) -> bool:
        """Whether a center's coordinates mean something to a reader, which those of an embedding do not."""
        origin = self.read.origin
        is_described = self.vocabulary is not None or (
            self.read.texts.get("describe") and self.prepared.points.dim > 30
        )
        return not is_described and not (origin and origin.layout.vector_readers())

    @property
    def excerpt_labels(self) -> Any:
        """The cluster in `result` of each point of `context.excerpt`."""
        if self.context.excerpt is self.prepared.points:
            return self.point_labels
        return self.context.excerpt_labels_of(self.result)
