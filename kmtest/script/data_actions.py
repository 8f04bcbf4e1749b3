"""The directives that give a script its data."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

import numpy as np

from kmtest.data.dense import DensePoints, dense_copy
from kmtest.data.generators.recipe import Recipe
from kmtest.data.points import LocalPoints
from kmtest.data.row_map import RowMap
from kmtest.errors import InputError
from kmtest.files.bundled import bundled_classes, bundled_points
from kmtest.files.tables.read_settings import ReadSettings
from kmtest.options import NO_CHOICE, options_among
from kmtest.output.kmltest import listings
from kmtest.output.kmltest.script_report import TREE
from kmtest.preparation.prepared_rows import InputRows, prepare_rows
from kmtest.preparation.usable_rows import usable_points
from kmtest.script.script_state import ScriptState

# The word with which a script takes back its choice for each of these settings.
_WORD_FOR_NO_CHOICE = {"columns": "*", "exclude": "-", "truth": "-", "weights": "-", "sheet": "-", "array": "-"}
_WORD_FOR_NO_CHOICE |= dict.fromkeys(("categories", "ordinal", "na"), NO_CHOICE)


class DataActions(ScriptState):
    """The part of the interpreter that generates, reads and prepares the data."""

    def _draw(self, count: int, dim: int) -> tuple[np.ndarray, Recipe]:
        """Draw points from the script's distribution."""
        recipe = self._declared(Recipe, dim=dim)
        points = self.sampler.draw(recipe, count, self.new_clusters)
        self.new_clusters = False
        return points, recipe

    def do_gen_data_pts(self) -> None:
        has_new_clusters = self.new_clusters
        points, recipe = self._draw(self.value("data_size"), self.value("dim"))
        source = {"source": "generated", **asdict(recipe), "seed": self.value("seed"), "rng": self.value("rng")}
        data = DensePoints(points, source=source | {"dim": points.shape[1]})
        self.report.generated(points, recipe, self.sampler, has_new_clusters)
        self._use(InputRows.of_points(data), self.sampler.classes)
        self.true_centers = self.sampler.true_centers

    def _note(self, notes: Iterable[str]) -> None:
        for note in notes:
            self.host.warn(f"{self.place()}: note: {note}")

    def _read(self, path: str, request: ReadSettings) -> Any:
        """Read a table, and pass on its notes and warnings."""
        from kmtest.files.patterns import matching_files
        from kmtest.files.tables.shards import read_files

        # Only the rows of a single file can be cut short by `data_size`.
        paths = [path] if request.limit else matching_files([path])
        for each in paths:
            self.host.will_read(each)
        table = read_files(paths, request)
        self._note(table.notes)
        for warning in table.warnings:
            self.warned(warning)
        return table

    def do_read_data_pts(self, path: str) -> None:
        from kmtest.preparation.file_rows import rows_of_table

        limit = self.given.get("data_size")
        unset = {name: None for name, word in _WORD_FOR_NO_CHOICE.items() if self.given.get(name) == word}
        request = self._declared(ReadSettings, limit=limit, **unset)
        table = self._read(path, request)
        if table.truncated:
            self.warned(f"{path} holds more points than data_size, so only the first {limit} are read")
            self.report.warning("data_size too small; input file truncated")
        read = rows_of_table(table, path, request, {"source": "file", "file": path})
        assert isinstance(read.rows.points, LocalPoints)
        self.report.read(read.rows.points, path)
        self._use(read.rows, read.classes)
        self.choices_as_read = {name: self.given.get(name) for name in _WORD_FOR_NO_CHOICE}

    def _note_late_choices(self) -> None:
        """Add a note if columns have been chosen since the data were read, which cannot affect those data."""
        for name, value in self.choices_as_read.items():
            if self.given.get(name) not in (value, _WORD_FOR_NO_CHOICE[name]):
                self._note([f"{name} comes after read_data_pts, and so does not apply to these data; put it before"])
                self.choices_as_read[name] = self.given[name]

    def do_read_image(self, path: str) -> None:
        from kmtest.files.images.image_reading import load_image
        from kmtest.files.images.pictures import image_points

        self.host.will_read(path)
        block = self.value("image_block")
        picture = load_image(path)
        self._note(picture.notes)
        data = DensePoints(image_points(picture, block), source={"source": "image", "file": path, "image_block": block})
        self.report.read(data, path)
        self._use(InputRows.of_points(data), None)

    def do_load_data(self, name: str) -> None:
        block = self.value("image_block")
        source = {"source": "bundled", "name": name, "image_block": block}
        data = DensePoints(bundled_points(name, block), source=source)
        self.report.read(data, name)
        self._use(InputRows.of_points(data), bundled_classes(name))

    def do_sample_data_pts(self, count: int) -> None:
        data = self._input_points_for("sample_data_pts")
        if count >= data.n:
            return
        kept = np.sort(self.stream.spawn().choice(data.n, count, replace=False))
        weights = None if data.weights is None else data.weights[kept]
        sample = usable_points(data.as_stored()[kept], weights, "partial", data.source | {"sampled_from": data.n})[0]
        rows = self._rows_for("sample_data_pts").input._replace(points=sample, row_map=RowMap(sample.n))
        true_centers = self.true_centers
        self._use(rows, None if self.truth is None else self.truth[kept])
        self.true_centers = true_centers

    def _use(self, rows: InputRows, truth: np.ndarray | None) -> None:
        """Make these rows the script's data."""
        self.truth, self.true_centers, self.choices_as_read = truth, None, {}
        self._prepare(rows)

    def prepare_again(self) -> None:
        """Follow a change of a transform's option. Any start centers keep their place in the data's own units."""
        if self.prepared is None:
            return
        start = None if self.start is None else self.prepared.preparation.undo(self.start)
        try:
            self._prepare(self.prepared.input)
        except InputError as error:
            # The option may name a column of the data that are read next, so only a use of these data is refused.
            self.preparation_error = error
            return
        if start is not None:
            self.start = self.current = self.prepared.preparation.apply(start)

    def _prepare(self, rows: InputRows) -> None:
        self.prepared = prepare_rows(rows, options_among(self.given))
        self.start = self.current = self.preparation_error = None
        if self.host.dump:
            self.host.dump.describe(self.prepared.points)
        if self.report.level >= TREE:
            from kmtest.tree.cell_tree import cell_tree

            tree, _ = cell_tree(dense_copy(self.prepared.points), self.value("split_rule"), self.value("bucket_size"))
            self.report.lines(listings.tree_lines(tree, self.report.digits))
