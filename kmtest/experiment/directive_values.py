"""Reads the values of directives from an experiment's YAML file, and from the recipes that it includes.

A recipe is a script that holds only settings. Every value is validated against the same table of directives that
scripts use.
"""

from __future__ import annotations

import os
import re
from typing import Any, NamedTuple

from kmtest.data.value_kinds import Amounts, Choice, Number, ValueKind, whole
from kmtest.errors import InputError, nearest_name, printable
from kmtest.experiment.yaml_nodes import Node
from kmtest.files.shipped import own_or_shipped
from kmtest.script.directives import DIRECTIVES, unknown_directive
from kmtest.script.words import LONGEST_WORD, Words

MOST_CELLS = 100_000
DATA_FOLDER = "$DATA/"  # In a file name, this stands for the folder that --data or KMTEST_DATA names.
SOURCES = ("read_data_pts", "read_image", "load_data")  # directives that read points; a cell may have one
STARTS = ("gen_centers", "sample_centers", "read_centers")  # directives that give start centers; a cell may have one
FILES = ("read_data_pts", "read_image", "read_centers")  # directives whose argument is an input file
_ALLOWED_ACTIONS = ("include", *SOURCES, "sample_data_pts", *STARTS, "run_kmeans", "write_assignments")
_COLUMN_LISTS = (
    "columns",
    "exclude",
    "categories",
    "log",
    "geo",
    "na",
)  # For these, a YAML list is one value and not several.
_NAMES_COLUMNS = (*_COLUMN_LISTS, "weights", "truth", "sheet")  # These take a name or, in its place, a number.
_EXPERIMENT_KEYS = ("repeats", "origin")  # keys that may stand among the settings but are not directives
_COMMON_MISTAKES = {"method": "run_kmeans", "methods": "run_kmeans", "k": "kcenters", "n": "data_size"}
_SYNONYMS = (("yes", "on", "true"), ("no", "off", "false"))
_YES_NO = Choice(("yes", "no"))
_MOST_INCLUDES = 50

# A layer is a set of validated values, by the name of their directive. A cell's settings are several layers, of which
# the later ones override the earlier ones. The value of `include` is the layer of the included recipe.
Layer = dict[str, Any]


class InputFile(NamedTuple):
    """The value of a directive that names a file to read."""

    path: str  # It begins with DATA_FOLDER if the user names the folder when the experiment is run.


def read_checked_value(node: Node, name: str, kind: ValueKind) -> Any:
    """Return the text of `node` as a value of `kind`, or raise an error that names the setting and the line."""
    word: Any = node.text(name)
    if isinstance(kind, Amounts):
        try:
            amounts = kind.check(name, word)
        except InputError as error:
            raise node.error(error) from None
        return ",".join(map(as_words, amounts)) if isinstance(amounts, list) else amounts
    if isinstance(kind, Number):
        if not re.fullmatch(r"[-+]?(\d[\d_]*(\.\d*)?|\.\d+)([eE][-+]?\d+)?", word, re.ASCII):
            raise node.error(kind.refusal(name, word))
        try:
            return kind.check(name, float(word.replace("_", "")))
        except InputError:
            raise node.error(kind.refusal(name, word)) from None
    if isinstance(kind, Choice):
        synonyms = next((words for words in _SYNONYMS if word.lower() in words), ())
        spelling = next((known for known in kind.names if known in synonyms), word)
        return node.choice(name, kind.names, spelling)
    # The value goes into a script, where it must be read back as exactly one word.
    if " " in word or not word.isprintable() or word.startswith("#") or len(word) > LONGEST_WORD:
        hint = "; give such a column by its number" if name in _NAMES_COLUMNS else ""
        raise node.error(f"{name} takes one word, with no blank or leading #; got '{printable(word)}'{hint}")
    return word


def read_yes_or_no(node: Node, name: str) -> bool:
    """Return True for yes, on or true, and False for no, off or false."""
    return read_checked_value(node, name, _YES_NO) == "yes"


def directive_name(node: Node, key: str) -> str:
    """Return the main name of the directive `key`, which may be an alias. Raise if an experiment cannot use it."""
    if key in _EXPERIMENT_KEYS:
        raise node.error(f"{key} is not a directive, so it cannot stand here; a data set or a variant may give its own")
    if key not in DIRECTIVES:
        if key in _COMMON_MISTAKES:
            hint = f"; did you mean '{_COMMON_MISTAKES[key]}'?"
        else:
            hint = nearest_name(key, [*DIRECTIVES, *_EXPERIMENT_KEYS])
        raise node.error(unknown_directive(key, hint))
    if DIRECTIVES[key].is_action and key not in _ALLOWED_ACTIONS:
        raise node.error(f"an experiment draws the data and writes the output itself, so {key} has no place in it")
    return DIRECTIVES[key].name


def read_value(node: Node, name: str, folder: str) -> Any:
    """Return the validated value of the directive `name`. File names are relative to `folder`."""
    kinds = DIRECTIVES[name].arguments
    if name == "include":
        return _read_recipe(node, own_or_shipped(os.path.expanduser(node.text(name)), folder), [])
    if name in FILES:
        return _find_input_file(node, node.text(name), folder)
    if not kinds or name == "write_assignments":  # The experiment chooses the name of the labels' file itself.
        return read_yes_or_no(node, name)
    if name in _COLUMN_LISTS and isinstance(node.value, list):
        node = node._replace(value=",".join(item.text(name) for item in node.value))
    if len(kinds) == 1:
        return read_checked_value(node, name, kinds[0])
    if isinstance(node.value, list):
        words = node.value
    else:
        words = [Node(word, node.place) for word in node.text(name).split()]
    if len(words) not in (1, len(kinds)):
        raise node.error(f"{name} takes {len(kinds)} numbers, or only the first; got {len(words)}")
    given = [read_checked_value(word, name, kind) for word, kind in zip(words, kinds)]
    omitted = [0.0] * (len(kinds) - len(words))
    return (*given, *omitted)


def read_layer(node: Node, what: str, folder: str) -> Layer:
    """Read a mapping of directives to single values. `what` is how error messages name the mapping."""
    layer: Layer = {}
    for key, item in node.mapping(what).items():
        if key in _EXPERIMENT_KEYS:
            layer[key] = item.text(key) if key == "origin" else read_checked_value(item, key, whole(1, MOST_CELLS))
            continue
        name = directive_name(item, key)
        if name in layer:
            raise item.error(f"{name} is given twice, under two spellings")
        if isinstance(item.value, list) and len(DIRECTIVES[name].arguments) < 2 and name not in _COLUMN_LISTS:
            raise item.error(f"{name} takes a single value here; a list of values belongs under `grid`")
        layer[name] = read_value(item, name, folder)
    return layer


def _find_input_file(node: Node, name: str, folder: str) -> InputFile:
    """Return the file `name` in `folder`. A file under DATA_FOLDER is looked for later, when the plan is made."""
    if name.startswith(DATA_FOLDER):
        return InputFile(name)
    path = os.path.join(folder, os.path.expanduser(name))
    _require_file(node, path)
    return InputFile(path)


def _require_file(node: Node, path: str) -> None:
    if not os.path.isfile(path):
        folder, name = os.path.split(path)
        hint = nearest_name(name, os.listdir(folder or ".")) if os.path.isdir(folder or ".") else ""
        raise node.error(f"there is no file {printable(path, 300)}{hint}")
    if not os.access(path, os.R_OK):
        raise node.error(f"cannot read {printable(path, 300)}: permission denied")


def _read_recipe(at: Node, path: str, opened: list[str]) -> Layer:
    """Return the settings that the recipe at `path` makes. `opened` lists the recipes that have been read so far.

    A cell's script holds these settings and not an `include`, so it depends on no other script.
    """
    _require_file(at, path)
    opened.append(path)
    if len(opened) > _MOST_INCLUDES:
        raise at.error(f"a recipe includes itself, or more than {_MOST_INCLUDES} scripts")
    layer: Layer = {}
    with open(path, "rb") as file:
        for node, name, arguments in _read_statements(Words(printable(path, 300), file)):
            if name == "include":
                layer |= _read_recipe(node, own_or_shipped(arguments[0], os.path.dirname(path)), opened)
            elif name in FILES:
                layer[name] = _find_input_file(node, arguments[0], "")
            elif name == "write_assignments":
                raise node.error("an experiment names its files itself; put `write_assignments: yes` in its settings")
            elif name not in ("gen_data_pts", "new_clust"):
                layer[directive_name(node, name)] = _value_of_arguments(arguments)
    return layer


def _value_of_arguments(arguments: list[Any]) -> Any:
    """Return a directive's arguments as a layer holds them: True for none, one value, or a tuple."""
    if not arguments:
        return True
    return arguments[0] if len(arguments) == 1 else tuple(arguments)


def _read_statements(words: Words) -> list[tuple[Node, str, list[Any]]]:
    """Return the place, the name and the validated arguments of each directive in a recipe."""
    statements = []
    try:
        while (word := words.next()) is not None:
            if word not in DIRECTIVES:
                raise InputError(unknown_directive(word))
            place = Node(word, f"{words.name}:{words.line}")
            statements.append((place, word, [words.argument(word, kind) for kind in DIRECTIVES[word].arguments]))
    except InputError as error:
        raise InputError(f"{words.name}:{words.line}: {error}") from None
    return statements


def as_words(value: Any) -> str:
    """Return a validated value as it is written in a script."""
    if isinstance(value, tuple):
        return " ".join(map(as_words, value))
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)
