"""Expands an experiment's grid into cells: one ordinary script for each combination of settings and each repeat."""

from __future__ import annotations

import hashlib
import math
import os
import re
from collections.abc import Iterator
from importlib.util import find_spec
from itertools import product
from typing import Any, NamedTuple

from kmtest.errors import InputError, MissingExtra, printable
from kmtest.experiment.cell_script import problem_of, script_lines
from kmtest.experiment.directive_values import (
    DATA_FOLDER,
    FILES,
    MOST_CELLS,
    SOURCES,
    STARTS,
    InputFile,
    Layer,
    as_words,
)
from kmtest.experiment.spec import Axis, Experiment, Part
from kmtest.files.bundled import bundled_array
from kmtest.plugins.plugin_files import Key, Pickled, Plugin, keys_needed, packed_for_workers
from kmtest.script.directives import DIRECTIVES
from kmtest.search.methods import METHODS

TRIAL_POINTS = 500  # A trial uses at most this many points, unless k needs more.
_TRIAL_EFFORT = 0.1  # A trial uses at most this effort.
_TRIAL_PROOF_SECONDS = 0.2


class Cell(NamedTuple):
    """One search of an experiment, with all that a worker needs to run it."""

    # The name ends in a digest of the script, and the script holds digests of its data. So after any change the cell
    # has another name, and is run again.
    name: str
    labels: dict[str, Any]  # the cell's label on each axis, including "part"
    repeat: int  # counted from 1
    script: str
    inputs: tuple[str, ...]  # the files that the script reads, relative to the output folder
    own_code: tuple[tuple[Key, Plugin | Pickled], ...] = ()  # the users' own code that the script needs
    keeps_labels: bool = False  # whether the label of each point is stored too
    problem: str = ""  # what `problem_of` gives for the script


class _Unavailable(Exception):
    """This machine lacks a data set or a library that some cells need. Those cells are skipped, and the rest run."""


class Plan:
    """All cells of an experiment, the input files that they read, and the reasons why any were skipped."""

    def __init__(self, experiment: Experiment, data_folder: str | None = None, trial: bool = False) -> None:
        self.cells: list[Cell] = []
        self.inputs: dict[str, str] = {}  # the path of each input file, by its name in the scripts
        self.skipped: list[str] = []
        self.own_code: dict[Key, Plugin | Pickled] = {}
        self._data_folder = data_folder
        self._words: dict[Any, str] = {}  # Each data set is hashed only once.
        for part, labels, values in _list_combinations(experiment, trial):
            method = values["run_kmeans"]
            try:
                words = {name: self._script_word(name, value) for name, value in values.items() if name in DIRECTIVES}
                _check_installed(method)
            except _Unavailable as reason:
                origin = f" Origin: {printable(values['origin'], 300)}" if "origin" in values else ""
                notice = f"{reason}.{origin}"
                if notice not in self.skipped:
                    self.skipped.append(notice)
                continue
            inputs = tuple(words[name] for name in FILES if name in words)
            own_code = tuple((key, self._packed(key)) for key in keys_needed(values))
            comments = list(dict.fromkeys(f"# needs {code.label}" for _, code in own_code))
            for repeat in range(1, values.get("repeats", 1) + 1):
                lines = script_lines(words, repeat, part.redraw)
                cell = _make_cell(labels, repeat, comments + lines, inputs)._replace(problem=problem_of(lines))
                self.cells.append(cell._replace(own_code=own_code, keeps_labels="write_assignments" in values))
        if not self.cells:
            raise InputError("\n".join(["nothing can run:", *self.skipped]))

    def _packed(self, key: Key) -> Plugin | Pickled:
        if key not in self.own_code:
            self.own_code[key] = packed_for_workers(key)
        return self.own_code[key]

    def _script_word(self, name: str, value: Any) -> str:
        """Return the text that follows the directive `name` in a cell's script."""
        if name != "load_data" and name not in FILES:
            return as_words(value)
        if value not in self._words:
            self._words[value] = self._register_input(value) if name in FILES else _bundled_data_word(value)
        return self._words[value]

    def _register_input(self, file: InputFile) -> str:
        """Add a file to `inputs`, and return its name in the scripts.

        That name begins with the file's digest. It is always one word, whatever characters the user's name has.
        """
        from kmtest.files.tables.reader import file_digest

        path = file.path
        if path.startswith(DATA_FOLDER):
            name = path.removeprefix(DATA_FOLDER)
            if self._data_folder is None:
                raise _Unavailable(f"{printable(name, 200)} is read from a folder that --data or KMTEST_DATA names")
            path = os.path.join(self._data_folder, name)
            if not os.path.isfile(path):
                raise _Unavailable(f"there is no file {printable(path, 300)}")
        word = f"inputs/{str(file_digest(path))[:16]}-{_slug(os.path.basename(path))}"
        self.inputs[word] = os.path.abspath(path)
        return word


def _check_installed(method: str) -> None:
    module = METHODS[method].needs.partition(".")[0]
    if module and not find_spec(module):
        raise _Unavailable(f"method {method} needs {module}, which the extra `peers` brings")


def _bundled_data_word(name: str) -> str:
    """Return the argument of `load_data`, followed by a comment with the digest of that data set."""
    try:
        return f"{name}  # sha256 {hashlib.sha256(bundled_array(name).tobytes()).hexdigest()[:16]}"
    except MissingExtra as error:
        raise _Unavailable(error) from None


def _list_combinations(experiment: Experiment, trial: bool) -> list[tuple[Part, dict[str, Any], Layer]]:
    """Return the part, the labels and the settings of every combination. Raise if there are too many cells."""
    combinations = []
    count = 0
    for part in experiment.parts:
        axes = {name: _shorten_for_trial(axis) if trial else axis for name, axis in part.axes.items()}
        _check_count(part, count + math.prod(map(len, axes.values())))
        for labels, values in _grid_points(part, axes):
            if trial:
                _shrink_for_trial(values)
            count += values.get("repeats", 1)
            _check_count(part, count)
            combinations.append((part, labels, values))
    return combinations


def _check_count(part: Part, count: int) -> None:
    if count > MOST_CELLS:
        raise part.node.error(f"the grid has at least {count:,} cells, and the limit is {MOST_CELLS:,}")


def _grid_points(part: Part, axes: dict[str, Axis]) -> Iterator[tuple[dict[str, Any], Layer]]:
    """Yield the labels and the merged settings for each way to choose one label from every axis."""
    for chosen in product(*(axis.items() for axis in axes.values())):
        values = dict(part.settings)
        for _, layer in chosen:
            values |= layer
        recipe = values.pop("include", {})
        # The file's own settings override the recipe. False means that a directive was switched off with `no`.
        values = {name: value for name, value in (recipe | values).items() if value is not False}
        labels = {"part": part.name} | {name: label for name, (label, _) in zip(axes, chosen)}
        if "run_kmeans" not in values:
            raise part.node.error(f"no method is given{_for_clause(labels)}: put run_kmeans under `settings` or `grid`")
        if not any(name in values for name in ("distribution", *SOURCES)):
            ways = ", ".join(["include", "distribution", *SOURCES])
            raise part.node.error(f"no data are given{_for_clause(labels)}: use one of {ways}")
        for alternatives in (SOURCES, STARTS):
            given = [name for name in alternatives if name in values]
            if len(given) > 1:
                raise part.node.error(f"{' and '.join(given)} are both given{_for_clause(labels)}; keep one")
        yield labels, values


def describe_labels(labels: dict[str, Any]) -> str:
    """Return a cell's labels as text, such as "data iris, kcenters 3"."""
    return ", ".join(f"{printable(axis)} {printable(as_words(label))}" for axis, label in labels.items() if label != "")


def _for_clause(labels: dict[str, Any]) -> str:
    """Return the words with which an error message names a combination, such as " for kcenters 3"."""
    text = describe_labels(labels)
    return f" for {text}" if text else ""


def _shorten_for_trial(axis: Axis) -> Axis:
    """Return the first two values of an axis of numbers. An axis of names is kept whole."""
    if isinstance(next(iter(axis)), str):
        return axis
    return dict(list(axis.items())[:2])


def _shrink_for_trial(values: Layer) -> None:
    """Change the settings in place to one repeat, few points and a low effort."""
    most = max(TRIAL_POINTS, 2 * values.get("kcenters", 0))
    name = "sample_data_pts" if any(source in values for source in SOURCES) else "data_size"
    values |= {"repeats": 1, name: min(values.get(name, DIRECTIVES[name].default or most), most)}
    if "prove" in values:
        values["prove"] = min(values["prove"], _TRIAL_PROOF_SECONDS)
    if "effort" in METHODS[values["run_kmeans"]].shown:
        values["effort"] = min(values.get("effort", 1.0), _TRIAL_EFFORT)


def _slug(text: str) -> str:
    """Return `text` with only characters that are safe in a file name and in a script."""
    return re.sub(r"[^A-Za-z0-9.]+", "-", text).strip("-.")[:80] or "cell"


def _make_cell(labels: dict[str, Any], repeat: int, lines: list[str], inputs: tuple[str, ...]) -> Cell:
    script = "\n".join([f"# {describe_labels(labels | {'repeat': repeat})}", *lines, ""])
    digest = hashlib.sha256(f"{script}{sorted(labels.items())!a}".encode()).hexdigest()[:12]
    readable_name = _slug(" ".join(map(as_words, labels.values())))
    return Cell(f"{readable_name}-r{repeat}-{digest}", labels, repeat, script, inputs)
