"""The grid written out: one ordinary script for each combination and repeat."""

from __future__ import annotations

import hashlib
import math
import os
import re
import zlib
from collections.abc import Iterator
from importlib.util import find_spec
from itertools import product
from typing import Any, NamedTuple

from kmtest.errors import InputError, MissingExtra, printable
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
from kmtest.script.directives import DIRECTIVES
from kmtest.search.methods import METHODS
from kmtest.search.plugins import Pickled, Plugin, travelling_form
from kmtest.search.seeding import SAMPLE

TRIAL_POINTS = 500
_TRIAL_EFFORT = 0.1
_SETTINGS = [name for name, entry in DIRECTIVES.items() if name == entry.name and not entry.is_action]


class Cell(NamedTuple):
    name: str  # ends in a digest of the script, which holds digests of its data: a change makes it another cell
    labels: dict[str, Any]  # by axis, with `part`
    repeat: int
    script: str
    inputs: tuple[str, ...]
    own_method: tuple[str, Plugin | Pickled] | None = None  # its name and its code
    keeps_labels: bool = False


class _Unavailable(Exception):
    """Data or a peer that this machine lacks, and that the rest can do without."""


class Plan:
    def __init__(self, experiment: Experiment, data_folder: str | None = None, trial: bool = False) -> None:
        self.cells: list[Cell] = []
        self.inputs: dict[str, str] = {}  # a file's name in the scripts -> its path
        self.skipped: list[str] = []
        self.own_methods: dict[str, Plugin | Pickled | None] = {}  # None for those of kmtest
        self._data_folder = data_folder
        self._words: dict[Any, str] = {}
        for part, labels, values in _combinations(experiment, trial):
            try:
                words = {name: self._word(name, value) for name, value in values.items() if name in DIRECTIVES}
                code = self._code_of(method := values["run_kmeans"])
            except _Unavailable as reason:
                origin = f" Origin: {printable(values['origin'], 300)}" if "origin" in values else ""
                if (notice := f"{reason}.{origin}") not in self.skipped:
                    self.skipped.append(notice)
                continue
            inputs = tuple(words[name] for name in FILES if name in words)
            for repeat in range(1, values.get("repeats", 1) + 1):
                lines = [f"# needs {code.label}"] if code else []
                cell = _cell(labels, repeat, lines + _script(words, repeat, part.redraw), inputs)
                self.cells.append(
                    cell._replace(own_method=code and (method, code), keeps_labels="write_assignments" in values)
                )
        if not self.cells:
            raise InputError("\n".join(["nothing can run:", *self.skipped]))

    def _code_of(self, method: str) -> Plugin | Pickled | None:
        if method not in self.own_methods:
            if (module := METHODS[method].needs.partition(".")[0]) and not find_spec(module):
                raise _Unavailable(f"method {method} needs {module}, which the extra `peers` brings")
            self.own_methods[method] = travelling_form(method)
        return self.own_methods[method]

    def _word(self, name: str, value: Any) -> str:
        if name != "load_data" and name not in FILES:
            return as_words(value)
        if value not in self._words:
            self._words[value] = self._file(value) if name in FILES else _bundled(value)
        return self._words[value]

    def _file(self, file: InputFile) -> str:
        """A name that a script can hold, whatever is in the user's."""
        from kmtest.files.tables.reader import file_digest

        path = file.path
        if path.startswith(DATA_FOLDER):
            name = path.removeprefix(DATA_FOLDER)
            if self._data_folder is None:
                raise _Unavailable(f"{printable(name, 200)} is read from a folder that --data or KMTEST_DATA names")
            if not os.path.isfile(path := os.path.join(self._data_folder, name)):
                raise _Unavailable(f"there is no file {printable(path, 300)}")
        word = f"inputs/{str(file_digest(path))[:16]}-{_slug(os.path.basename(path))}"
        self.inputs[word] = os.path.abspath(path)
        return word


def _bundled(name: str) -> str:
    try:
        return f"{name}  # sha256 {hashlib.sha256(bundled_array(name).tobytes()).hexdigest()[:16]}"
    except MissingExtra as error:
        raise _Unavailable(error) from None


def _combinations(experiment: Experiment, trial: bool) -> list[tuple[Part, dict[str, Any], Layer]]:
    combinations, count = [], 0
    for part in experiment.parts:
        axes = {name: _shortened(axis) if trial else axis for name, axis in part.axes.items()}
        _check_count(part, count + math.prod(map(len, axes.values())))
        for labels, values in _points(part, axes):
            if trial:
                _shrink(values)
            count += values.get("repeats", 1)
            _check_count(part, count)
            combinations.append((part, labels, values))
    return combinations


def _check_count(part: Part, count: int) -> None:
    if count > MOST_CELLS:
        raise part.node.error(f"the grid has at least {count:,} cells, and the limit is {MOST_CELLS:,}")


def _points(part: Part, axes: dict[str, Axis]) -> Iterator[tuple[dict[str, Any], Layer]]:
    for chosen in product(*(axis.items() for axis in axes.values())):
        values = dict(part.settings)
        for _, layer in chosen:
            values |= layer
        values = {name: value for name, value in (values.pop("include", {}) | values).items() if value is not False}
        labels = {"part": part.name} | {name: label for name, (label, _) in zip(axes, chosen)}
        if "run_kmeans" not in values:
            raise part.node.error(f"no method is given{_for(labels)}: put run_kmeans under `settings` or `grid`")
        if not any(name in values for name in ("distribution", *SOURCES)):
            ways = ", ".join(["include", "distribution", *SOURCES])
            raise part.node.error(f"no data are given{_for(labels)}: use one of {ways}")
        for rivals in (SOURCES, STARTS):
            if len(both := [name for name in rivals if name in values]) > 1:
                raise part.node.error(f"{' and '.join(both)} are both given{_for(labels)}; keep one")
        yield labels, values


def describe(labels: dict[str, Any]) -> str:
    return ", ".join(f"{printable(axis)} {printable(as_words(label))}" for axis, label in labels.items() if label != "")


def _for(labels: dict[str, Any]) -> str:
    return f" for {text}" if (text := describe(labels)) else ""


def _shortened(axis: Axis) -> Axis:
    return axis if isinstance(next(iter(axis)), str) else dict(list(axis.items())[:2])


def _shrink(values: Layer) -> None:
    most = max(TRIAL_POINTS, 2 * values.get("kcenters", 0))
    name = "sample_data_pts" if any(source in values for source in SOURCES) else "data_size"
    values |= {"repeats": 1, name: min(values.get(name, DIRECTIVES[name].default or most), most)}
    if "effort" in METHODS[values["run_kmeans"]].shown:
        values["effort"] = min(values.get("effort", 1.0), _TRIAL_EFFORT)


def _seed(base: str, purpose: str, repeat: int) -> str:
    """A positive seed, which restarts the stream."""
    return f"seed {1 + zlib.crc32(f'{base} {purpose} {repeat}'.encode()) % (2**31 - 1)}"


def _script(words: dict[str, str], repeat: int, redraw: str) -> list[str]:
    # Left to themselves, the methods would each take their own default seeding, and so start apart.
    words = {"init": SAMPLE.name} | words
    base = words.pop("seed", "1")
    first, fresh = f"seed {base}", _seed(base, "data", repeat)
    lines = [f"{name} {words[name]}" for name in _SETTINGS if name in words]
    if source := next((name for name in SOURCES if name in words), None):
        lines += [first if redraw == "nothing" else fresh, f"{source} {words[source]}"]
    else:
        # A second draw keeps the clusters of the first.
        seeds = {"nothing": [first], "points": [first, fresh], "all": [fresh]}[redraw]
        lines += [line for seed in seeds for line in (seed, "gen_data_pts")]
    if "sample_data_pts" in words:
        lines.append(f"sample_data_pts {words['sample_data_pts']}")
    lines.append(_seed(base, "start", repeat))
    lines += [f"{name} {words[name]}" if name in FILES else name for name in STARTS if name in words]
    return [*lines, f"run_kmeans {words['run_kmeans']}"]


def _slug(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9.]+", "-", text).strip("-.")[:80] or "cell"


def _cell(labels: dict[str, Any], repeat: int, lines: list[str], inputs: tuple[str, ...]) -> Cell:
    script = "\n".join([f"# {describe(labels | {'repeat': repeat})}", *lines, ""])
    digest = hashlib.sha256(f"{script}{sorted(labels.items())!a}".encode()).hexdigest()[:12]
    return Cell(f"{_slug(' '.join(map(as_words, labels.values())))}-r{repeat}-{digest}", labels, repeat, script, inputs)
