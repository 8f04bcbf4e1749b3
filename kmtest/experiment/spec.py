"""What an experiment's file asks for, all of it checked."""

from __future__ import annotations

import os
import re
from typing import Any, NamedTuple

from kmtest.data.value_kinds import Number
from kmtest.errors import printable
from kmtest.experiment.directive_values import (
    FILES,
    MOST_CELLS,
    Layer,
    as_words,
    directive_name,
    read_layer,
    read_value,
    yes,
)
from kmtest.experiment.measures import MEASURES, RESERVED, STAGE_MEASURES
from kmtest.experiment.yaml_nodes import Node, load_document
from kmtest.script.directives import DIRECTIVES

MOST_FIGURES = 50
_PART_KEYS = ("notes", "data", "settings", "grid", "repeats", "write_assignments", "redraw", "summary", "figures")
_FIGURE_KEYS = ("title", "x", "y", "panels", "where", "log", "top", "least")
_BY_STAGE = {"stage": tuple(STAGE_MEASURES), "seconds": ("best",)}  # what can be drawn against these

Axis = dict[Any, Layer]  # by label: a directive's value, or the name of a data set or a variant


class Part(NamedTuple):
    name: str
    notes: str
    settings: Layer
    axes: dict[str, Axis]
    redraw: str
    summary: tuple[str, ...]
    node: Node


class Figure(NamedTuple):
    title: str
    x: str
    y: tuple[str, ...]
    panels: tuple[str, ...] = ()
    where: tuple[tuple[str, tuple[Any, ...]], ...] = ()
    log: str = ""
    top: str | None = None
    least: bool = False
    node: Node | None = None  # if the file asks for it

    @property
    def follows_stages(self) -> bool:
        return self.x in _BY_STAGE


class Experiment(NamedTuple):
    title: str
    notes: str
    parts: list[Part]
    figures: list[Figure]

    @property
    def axes(self) -> list[str]:
        return _axis_names(self.parts)


def _axis_names(parts: list[Part]) -> list[str]:
    named = ["part"] * bool(parts[0].name)
    return list(dict.fromkeys([*named, *(axis for part in parts for axis in part.axes)]))


def read_experiment(path: str) -> Experiment:
    root, folder = load_document(path), os.path.dirname(path)
    top = root.mapping("an experiment", ("title", "parts", *_PART_KEYS))
    sections = {"": root}
    if "parts" in top:
        sections = top["parts"].mapping("parts")
        if not sections:
            raise top["parts"].error("parts is empty")
    parts, figures = [], []
    for name, node in sections.items():
        own = node.mapping(f"the part '{printable(name)}'", _PART_KEYS) if name else {}
        parts.append(_part(name, node, [top, own], folder))
        figures += _figures(own, parts[-1:])
    figures += _figures(top, parts)
    if len(figures) > MOST_FIGURES:
        raise root.error(f"{len(figures)} figures are past the limit of {MOST_FIGURES}")
    title = top["title"].text("title") if "title" in top else printable(os.path.basename(path), 200)
    return Experiment(title, _notes(top), parts, figures)


def _notes(section: dict[str, Node]) -> str:
    return section["notes"].text("notes") if "notes" in section else ""


def _part(name: str, node: Node, sections: list[dict[str, Node]], folder: str) -> Part:
    """A part adds to the settings and the grid of the whole, and replaces the rest."""
    given = sections[0] | sections[1]
    settings: Layer = {}
    axes = {"data": _variants(given["data"], "data", folder)} if "data" in given else {}
    for section in sections:
        if "settings" in section:
            settings |= read_layer(section["settings"], "settings", folder)
        for key in section.keys() & {"repeats", "write_assignments"}:
            settings |= read_layer(Node({key: section[key]}, node.place), key, folder)
        for key, item in (section["grid"].mapping("grid") if "grid" in section else {}).items():
            if isinstance(item.value, dict):  # even under the name of a directive, which may be newer than the file
                if key in RESERVED:
                    raise item.error(f"'{key}' is a column of the results already; give these variants another name")
                axes[key] = _variants(item, printable(key), folder)
            else:
                directive = directive_name(item, key)
                axes[directive] = _axis(item, directive, folder)
    redraw = given["redraw"].choice("redraw", ("nothing", "points", "all")) if "redraw" in given else "nothing"
    summary = _names(given, "summary", "measure", MEASURES) or ("distortion", "seconds")
    return Part(name, _notes(sections[1]), settings, axes, redraw, summary, node)


def _variants(node: Node, what: str, folder: str) -> Axis:
    if not node.mapping(what):
        raise node.error(f"{what} is empty")
    return {name: read_layer(item, f"'{printable(name)}'", folder) for name, item in node.value.items()}


def _axis(node: Node, name: str, folder: str) -> Axis:
    axis: Axis = {}
    items = node.items(name)
    if len(DIRECTIVES[name].arguments) > 1 and len(items) == 4 and all(_is_one_word(item) for item in items):
        raise node.error("this may be one formula or four limits; write [[a, b, c, p]], or [[a], [b], [c], [d]]")
    for listed in items:
        for item in _written_out(listed, name):
            value = read_value(item, name, folder)
            label = _label(item, name, value)
            if label in axis:
                raise item.error(f"{name} lists {printable(str(label))} twice")
            axis[label] = {name: value}
        if len(axis) > MOST_CELLS:
            raise node.error(f"{name} has more values than the limit of {MOST_CELLS:,} cells")
    return axis


def _is_one_word(node: Node) -> bool:
    return isinstance(node.value, str) and len(node.value.split()) == 1


def _label(node: Node, name: str, value: Any) -> Any:
    if name == "include" or name in FILES or isinstance(value, bool):
        return node.value
    return as_words(value) if isinstance(value, tuple) else value


def _written_out(node: Node, name: str) -> list[Node]:
    """`1..15` is fifteen values."""
    numeric = any(isinstance(kind, Number) for kind in DIRECTIVES[name].arguments)
    ends = numeric and isinstance(node.value, str) and re.fullmatch(r"(\d{1,12})\.\.(\d{1,12})", node.value)
    if not ends:
        return [node]
    values = range(int(ends[1]), int(ends[2]) + 1)
    if not 0 < len(values) <= MOST_CELLS:
        raise node.error(f"the range {node.value} must rise, and stay within the limit of {MOST_CELLS:,} cells")
    return [node._replace(value=str(value)) for value in values]


def _names(section: dict[str, Node], key: str, what: str, known: Any) -> tuple[str, ...]:
    return tuple(item.choice(what, known) for item in section[key].items(key)) if key in section else ()


def _figures(section: dict[str, Node], parts: list[Part]) -> list[Figure]:
    return [_figure(node, parts) for node in section["figures"].items("figures")] if "figures" in section else []


def _figure(node: Node, parts: list[Part]) -> Figure:
    given, axes = node.mapping("a figure", _FIGURE_KEYS), _axis_names(parts)
    if "x" not in given or "y" not in given:
        raise node.error("a figure needs x and y")
    x = given["x"].choice("axis", [*axes, *_BY_STAGE])
    y = _names(given, "y", "measure", _BY_STAGE.get(x, MEASURES))
    where = {"part": tuple(part.name for part in parts)}
    for axis, wanted in (given["where"].mapping("where", axes) if "where" in given else {}).items():
        labels = where["part"] if axis == "part" else [label for part in parts for label in part.axes.get(axis, ())]
        by_text = {as_words(label): label for label in labels}
        where[axis] = tuple(by_text[item.choice(printable(axis), by_text)] for item in wanted.items(axis))
    return Figure(
        given["title"].text("title") if "title" in given else f"{y[0]} against {x}",
        x,
        y,
        _names(given, "panels", "axis", [axis for axis in axes if axis != x]),
        tuple(where.items()),
        given["log"].choice("log", ("x", "y", "xy")) if "log" in given else "",
        given["top"].choice("measure", MEASURES) if "top" in given and x not in _BY_STAGE else None,
        "least" in given and yes(given["least"], "least"),
        node,
    )
