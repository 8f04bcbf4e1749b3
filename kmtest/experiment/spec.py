"""Reads an experiment's YAML file into an `Experiment`, and checks everything in it before any cell runs."""

from __future__ import annotations

import os
import re
from typing import Any, NamedTuple

from kmtest.data.value_kinds import Amounts, Number, whole
from kmtest.errors import printable
from kmtest.evaluation import PROOF
from kmtest.experiment.cell_script import PROBLEM_DIRECTIVES
from kmtest.experiment.directive_values import (
    FILES,
    MOST_CELLS,
    Layer,
    as_words,
    directive_name,
    read_checked_value,
    read_layer,
    read_value,
    read_yes_or_no,
)
from kmtest.experiment.measures import MEASURES, RESERVED, STAGE_MEASURES
from kmtest.experiment.yaml_nodes import Node, load_document
from kmtest.script.directives import DIRECTIVES

MOST_FIGURES = 50
DATA_AXES = ("data", "load_data", "read_data_pts", "read_image", "include")  # Their labels name data sets.
_PART_KEYS = ("notes", "data", "settings", "grid", "repeats", "write_assignments", "redraw", "summary", "figures")
_FIGURE_KEYS = ("title", "x", "y", "panels", "where", "log", "top", "least")
# These x axes follow a search from stage to stage. Each is listed with the measures that can be drawn against it.
_STAGE_AXES = {"stage": tuple(STAGE_MEASURES), "seconds": ("best",)}

# An axis of the grid maps each of its labels to the settings that the label stands for. A label is the value of a
# directive, or the name of a data set or of a variant.
Axis = dict[Any, Layer]


class Part(NamedTuple):
    """One grid of an experiment. A file without `parts` has a single part, whose name is empty."""

    name: str
    notes: str
    settings: Layer  # what all cells of the part share
    axes: dict[str, Axis]
    redraw: str  # what is drawn anew for each repeat: "nothing", "points" or "all"
    summary: tuple[str, ...]  # the measures that the summary shows
    node: Node  # the place in the file, for error messages

    @property
    def problem_axes(self) -> list[str]:
        """The axes along which the data, k or the rule of assignment changes, so that costs do not compare."""

        def problem_in(layer: Layer) -> Layer:
            return {name: value for name, value in layer.items() if name in PROBLEM_DIRECTIVES}

        problems = {name: [problem_in(layer) for layer in axis.values()] for name, axis in self.axes.items()}
        is_one_problem = {name: all(each == some[0] for each in some) for name, some in problems.items()}
        return [name for name in self.axes if name in (*DATA_AXES, "kcenters") or not is_one_problem[name]]

    @property
    def rival_axes(self) -> list[str]:
        """The other axes, whose labels name the rivals on each problem."""
        return [name for name in self.axes if name not in self.problem_axes and len(self.axes[name]) > 1]

    @property
    def prefix(self) -> str:
        """The text that begins the titles of this part: its name and a colon, or nothing if it has no name."""
        return f"{self.name}: " if self.name else ""


class Figure(NamedTuple):
    """The description of one figure."""

    title: str
    x: str  # an axis of the grid, "stage" or "seconds"
    y: tuple[str, ...]  # the measures to draw
    panels: tuple[str, ...] = ()  # the axes whose labels each get a panel
    where: tuple[tuple[str, tuple[Any, ...]], ...] = ()  # pairs of an axis and the labels of it that are drawn
    log: str = ""  # the logarithmic axes: "x", "y" or "xy"
    top: str | None = None  # a measure to show along the top edge
    least: bool = False  # whether the lowest value of the repeats is drawn too
    node: Node | None = None  # the place in the file; None for a default figure

    @property
    def follows_stages(self) -> bool:
        """Whether the figure shows each search stage by stage, and not only its result."""
        return self.x in _STAGE_AXES


class Experiment(NamedTuple):
    """Everything that an experiment's file asks for."""

    title: str
    notes: str
    parts: list[Part]
    figures: list[Figure]
    best_known: dict[tuple[str, int], float]  # The lowest known SSE, by the name of a data set and k.

    @property
    def axes(self) -> list[str]:
        return _axis_names(self.parts)


def _axis_names(parts: list[Part]) -> list[str]:
    """Return the names of the axes of all parts, each once. If the parts have names, "part" is the first axis."""
    names = [axis for part in parts for axis in part.axes]
    if parts[0].name:
        names.insert(0, "part")
    return list(dict.fromkeys(names))


def read_experiment(path: str) -> Experiment:
    """Read and check the YAML file at `path`. An error names the file and the line."""
    root = load_document(path)
    folder = os.path.dirname(path)
    top = root.mapping("an experiment", ("title", "parts", "best_known", *_PART_KEYS))
    sections = {"": root}
    if "parts" in top:
        sections = top["parts"].mapping("parts")
        if not sections:
            raise top["parts"].error("parts is empty")
    parts = []
    figures = []
    for name, node in sections.items():
        own = node.mapping(f"the part '{printable(name)}'", _PART_KEYS) if name else {}
        parts.append(_read_part(name, node, [top, own], folder))
        figures += _read_figures(own, parts[-1:])
    figures += _read_figures(top, parts)
    if len(figures) > MOST_FIGURES:
        raise root.error(f"{len(figures)} figures are past the limit of {MOST_FIGURES}")
    title = top["title"].text("title") if "title" in top else printable(os.path.basename(path), 200)
    return Experiment(title, _read_notes(top), parts, figures, _read_best_known(top, parts))


def _read_best_known(top: dict[str, Node], parts: list[Part]) -> dict[tuple[str, int], float]:
    if "best_known" not in top:
        return {}
    names = [str(label) for part in parts for axis in DATA_AXES for label in part.axes.get(axis, ())]
    if not names:
        raise top["best_known"].error("best_known needs data sets with names; put them under `data`")
    best_known = {}
    for name, costs in top["best_known"].mapping("best_known", names).items():
        for k, cost in costs.mapping(f"best_known for '{printable(name)}'").items():
            key = name, read_checked_value(Node(k, cost.place), "k", whole(1))
            best_known[key] = read_checked_value(cost, "an SSE", Number(0))
    return best_known


def _read_notes(section: dict[str, Node]) -> str:
    return section["notes"].text("notes") if "notes" in section else ""


def _read_part(name: str, node: Node, sections: list[dict[str, Node]], folder: str) -> Part:
    """Read one part. `sections` holds the keys at the top of the file, and then the part's own keys.

    A part's `settings` and `grid` are added to those at the top. Its other keys replace those at the top.
    """
    given = sections[0] | sections[1]
    settings: Layer = {}
    axes = {"data": _read_variants(given["data"], "data", folder)} if "data" in given else {}
    for section in sections:
        if "settings" in section:
            settings |= read_layer(section["settings"], "settings", folder)
        for key in section.keys() & {"repeats", "write_assignments"}:
            settings |= read_layer(Node({key: section[key]}, node.place), key, folder)
        if "grid" in section:
            axes |= _read_grid(section["grid"], folder)
    redraw = given["redraw"].choice("redraw", ("nothing", "points", "all")) if "redraw" in given else "nothing"
    summary = _read_names(given, "summary", "measure", MEASURES) or ("distortion", "seconds")
    layers = [settings, *(layer for axis in axes.values() for layer in axis.values())]
    if PROOF.figures.keys() & summary and not any("prove" in layer for layer in layers):
        settings["prove"] = 1.0
    return Part(name, _read_notes(sections[1]), settings, axes, redraw, summary, node)


def _read_grid(node: Node, folder: str) -> dict[str, Axis]:
    """Read the axes under `grid`. Each is either a directive with a list of values, or a mapping of named variants."""
    axes = {}
    for key, item in node.mapping("grid").items():
        # A mapping means variants even if its key names a directive, because the directive may be newer than the file.
        if isinstance(item.value, dict):
            if key in RESERVED:
                raise item.error(f"'{key}' is a column of the results already; give these variants another name")
            axes[key] = _read_variants(item, printable(key), folder)
        else:
            directive = directive_name(item, key)
            axes[directive] = _read_axis(item, directive, folder)
    return axes


def _read_variants(node: Node, what: str, folder: str) -> Axis:
    """Read an axis of variants, which maps names to sets of settings."""
    if not node.mapping(what):
        raise node.error(f"{what} is empty")
    return {name: read_layer(item, f"'{printable(name)}'", folder) for name, item in node.value.items()}


def _read_axis(node: Node, name: str, folder: str) -> Axis:
    """Read an axis that lists values of the directive `name`."""
    axis: Axis = {}
    items = node.items(name)
    if len(DIRECTIVES[name].arguments) > 1 and len(items) == 4 and all(_is_one_word(item) for item in items):
        raise node.error("this may be one formula or four limits; write [[a, b, c, p]], or [[a], [b], [c], [d]]")
    for listed in items:
        for item in _expand_range(listed, name):
            value = read_value(item, name, folder)
            label = _label_of(item, name, value)
            if label in axis:
                raise item.error(f"{name} lists {printable(str(label))} twice")
            axis[label] = {name: value}
        if len(axis) > MOST_CELLS:
            raise node.error(f"{name} has more values than the limit of {MOST_CELLS:,} cells")
    return axis


def _is_one_word(node: Node) -> bool:
    return isinstance(node.value, str) and len(node.value.split()) == 1


def _label_of(node: Node, name: str, value: Any) -> Any:
    """Return the label that stands for one value of an axis in tables and figures."""
    if name == "include" or name in FILES or isinstance(value, bool):
        return node.value
    return as_words(value) if isinstance(value, tuple) else value


def _expand_range(node: Node, name: str) -> list[Node]:
    """Return a node for each number of a range such as `1..15`. Any other node is returned alone."""
    is_numeric = any(isinstance(kind, (Number, Amounts)) for kind in DIRECTIVES[name].arguments)
    if not is_numeric or not isinstance(node.value, str):
        return [node]
    ends = re.fullmatch(r"(\d{1,12})\.\.(\d{1,12})", node.value)
    if not ends:
        return [node]
    values = range(int(ends[1]), int(ends[2]) + 1)
    if not 0 < len(values) <= MOST_CELLS:
        raise node.error(f"the range {node.value} must rise, and stay within the limit of {MOST_CELLS:,} cells")
    return [node._replace(value=str(value)) for value in values]


def _read_names(section: dict[str, Node], key: str, what: str, known: Any) -> tuple[str, ...]:
    """Return the name or names under `key`, each of which must be in `known`. There are none if the key is absent."""
    if key not in section:
        return ()
    return tuple(item.choice(what, known) for item in section[key].items(key))


def _read_figures(section: dict[str, Node], parts: list[Part]) -> list[Figure]:
    if "figures" not in section:
        return []
    return [_read_figure(node, parts) for node in section["figures"].items("figures")]


def _read_figure(node: Node, parts: list[Part]) -> Figure:
    """Read one figure, which may show the cells of these `parts`."""
    given = node.mapping("a figure", _FIGURE_KEYS)
    axes = _axis_names(parts)
    if "x" not in given or "y" not in given:
        raise node.error("a figure needs x and y")
    x = given["x"].choice("axis", [*axes, *_STAGE_AXES])
    y = _read_names(given, "y", "measure", _STAGE_AXES.get(x, MEASURES))
    where = {"part": tuple(part.name for part in parts)}
    conditions = given["where"].mapping("where", axes) if "where" in given else {}
    for axis, wanted in conditions.items():
        labels = where["part"] if axis == "part" else [label for part in parts for label in part.axes.get(axis, ())]
        by_text = {as_words(label): label for label in labels}
        where[axis] = tuple(by_text[item.choice(printable(axis), by_text)] for item in wanted.items(axis))
    return Figure(
        title=given["title"].text("title") if "title" in given else f"{y[0]} against {x}",
        x=x,
        y=y,
        panels=_read_names(given, "panels", "axis", [axis for axis in axes if axis != x]),
        where=tuple(where.items()),
        log=given["log"].choice("log", ("x", "y", "xy")) if "log" in given else "",
        top=given["top"].choice("measure", MEASURES) if "top" in given and x not in _STAGE_AXES else None,
        least="least" in given and read_yes_or_no(given["least"], "least"),
        node=node,
    )
