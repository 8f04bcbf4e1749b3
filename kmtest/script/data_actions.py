"""The directives that give a script its data."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

import numpy as np

from kmtest.data.dense import DensePoints, dense_copy
from kmtest.data.generators.recipe import Recipe
from kmtest.data.points import LocalPoints
from kmtest.files.bundled import bundled_classes, bundled_points
from kmtest.files.tables.read_settings import ReadSettings
from kmtest.output.kmltest import listings
from kmtest.output.kmltest.script_report import TREE
from kmtest.preparation.usable_rows import RowMap, usable_points
from kmtest.script.script_state import ScriptState


class DataActions(ScriptState):
    def _draw(self, count: int, dim: int) -> tuple[np.ndarray, Recipe]:
        recipe = self._declared(Recipe, dim=dim)
        points = self.sampler.draw(recipe, count, self.new_clusters)
        self.new_clusters = False
        return points, recipe

    def do_gen_data_pts(self) -> None:
        renewed = self.new_clusters
        points, recipe = self._draw(self.value("data_size"), self.value("dim"))
        source = {"source": "generated", **asdict(recipe), "seed": self.value("seed"), "rng": self.value("rng")}
        data = DensePoints(points, source=source | {"dim": points.shape[1]})
        self.report.generated(points, recipe, self.sampler, renewed)
        self._use(data, None)
        self.truth = self.sampler.classes

    def _note(self, notes: Iterable[str]) -> None:
        for note in notes:
            self.host.warn(f"{self.place()}: note: {note}")

    def _read(self, path: str, request: ReadSettings) -> Any:
        from kmtest.files.tables.reader import read_table

        self.host.will_read(path)
        table = read_table(path, request)
        self._note(table.notes)
        for warning in table.warnings:
            self.warned(warning)
        return table

    def do_read_data_pts(self, path: str) -> None:
        from kmtest.files.tables.reader import points_in

        nothing = {"columns": "*", "exclude": "-", "truth": "-", "weights": "-", "sheet": "-"}
        limit, unset = (
            self.given.get("data_size"),
            {name: None for name in nothing if self.given.get(name) == nothing[name]},
        )
        request = self._declared(ReadSettings, limit=limit, **unset)
        table = self._read(path, request)
        if table.truncated:
            self.warned(f"{path} holds more points than data_size, so only the first {limit} are read")
            self.report.warning("data_size too small; input file truncated")
        read = points_in(table, path, request, {"source": "file", "file": path})
        assert isinstance(read.data, LocalPoints) and read.rows
        self.report.read(read.data, path)
        self._use(read.data, table.names)
        self.rows, self.truth = read.rows, None if read.truth is None else read.rows.of_points(read.truth)

    def do_read_image(self, path: str) -> None:
        from kmtest.files.images.image_reading import load_image
        from kmtest.files.images.pictures import image_points

        self.host.will_read(path)
        block, picture = self.value("image_block"), load_image(path)
        self._note(picture.notes)
        data = DensePoints(image_points(picture, block), source={"source": "image", "file": path, "image_block": block})
        self.report.read(data, path)
        self._use(data, None)

    def do_load_data(self, name: str) -> None:
        block = self.value("image_block")
        data = DensePoints(
            bundled_points(name, block), source={"source": "bundled", "name": name, "image_block": block}
        )
        self.report.read(data, name)
        self._use(data, None)
        self.truth = bundled_classes(name)

    def do_sample_data_pts(self, count: int) -> None:
        data = self.unscaled or self._data("sample_data_pts")
        if count < data.n:
            kept = np.sort(self.stream.spawn().choice(data.n, count, replace=False))
            weights = None if data.weights is None else data.weights[kept]
            truth = None if self.truth is None else self.truth[kept]
            self._use(
                usable_points(data.as_given()[kept], weights, "partial", data.source | {"sampled_from": data.n})[0],
                self.column_names,
            )
            self.truth = truth

    def do_standardize(self, answer: str) -> None:
        if self.unscaled and answer != self.value("standardize"):
            start = self.start if self.start is None or not self.scaling else self.scaling.undo(self.start)
            self._scale(self.unscaled, answer)
            self.start = self.current = start if start is None or not self.scaling else self.scaling.apply(start)

    def _use(self, data: LocalPoints, column_names: list[str] | None) -> None:
        self.unscaled, self.column_names, self.rows, self.truth = data, column_names, RowMap(data.n), None
        self._scale(data, self.value("standardize"))

    def _scale(self, unscaled: LocalPoints, answer: str) -> None:
        data, self.scaling = unscaled.standardized() if answer == "yes" else (unscaled, None)
        assert isinstance(data, LocalPoints)
        self.data, self.start, self.current = data, None, None
        if self.host.dump:
            self.host.dump.describe(data)
        if self.report.level >= TREE:
            from kmtest.tree.cell_tree import cell_tree

            tree, _ = cell_tree(dense_copy(data), self.value("split_rule"), self.value("bucket_size"))
            self.report.lines(listings.tree_lines(tree, self.report.digits))
