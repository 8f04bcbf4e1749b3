"""Directives' values in YAML and in recipes, checked by the table that scripts use."""

from __future__ import annotations

import os
import re
from typing import Any, NamedTuple

from kmtest.data.value_kinds import Choice, Number, ValueKind, whole
from kmtest.errors import InputError, nearest_name, printable
from kmtest.experiment.yaml_nodes import Node
from kmtest.files.shipped import own_or_shipped
from kmtest.script.directives import DIRECTIVES, unknown_directive
from kmtest.script.words import LONGEST_WORD, Words

MOST_CELLS = 100_000
DATA_FOLDER = "$DATA/"
SOURCES = ("read_data_pts", "read_image", "load_data")
STARTS = ("gen_centers", "sample_centers", "read_centers")
FILES = ("read_data_pts", "read_image", "read_centers")
_ACTIONS = ("include", *SOURCES, "sample_data_pts", *STARTS, "run_kmeans", "write_assignments")
_LISTS = ("columns", "exclude")
_OWN_KEYS = ("repeats", "origin")
_USUAL_SLIPS = {"method": "run_kmeans", "methods": "run_kmeans", "k": "kcenters", "n": "data_size"}
_SYNONYMS = (("yes", "on", "true"), ("no", "off", "false"))
_YES_NO = Choice(("yes", "no"))
_MOST_INCLUDES = 50

Layer = dict[str, Any]  # checked values by directive; `include` holds the recipe's own layer


class InputFile(NamedTuple):
    path: str  # begins with DATA_FOLDER if the user is to name the folder


def checked(node: Node, name: str, kind: ValueKind) -> Any:
    word: Any = node.text(name)
    if isinstance(kind, Number):
        if not re.fullmatch(r"[-+]?(\d[\d_]*(\.\d*)?|\.\d+)([eE][-+]?\d+)?", word, re.ASCII):
            raise node.error(kind.refusal(name, word))
        try:
            return kind.check(name, float(word.replace("_", "")))
        except InputError:
            raise node.error(kind.refusal(name, word)) from None
    if isinstance(kind, Choice):
        alike = next((words for words in _SYNONYMS if word.lower() in words), ())
        return node.choice(name, kind.names, next((known for known in kind.names if known in alike), word))
    if " " in word or not word.isprintable() or word.startswith("#") or len(word) > LONGEST_WORD:
        hint = "; give such a column by its number" * (name in (*_LISTS, "weights", "truth", "sheet"))
        raise node.error(f"{name} takes one word, with no blank or leading #; got '{printable(word)}'{hint}")
    return word


def yes(node: Node, name: str) -> bool:
    return checked(node, name, _YES_NO) == "yes"


def directive_name(node: Node, key: str) -> str:
    if key in _OWN_KEYS:
        raise node.error(f"{key} is no directive, so it cannot stand here; a data set or a variant may give its own")
    if key not in DIRECTIVES:
        usual = f"; did you mean '{_USUAL_SLIPS[key]}'?" if key in _USUAL_SLIPS else ""
        raise node.error(unknown_directive(key, usual or nearest_name(key, [*DIRECTIVES, *_OWN_KEYS])))
    if DIRECTIVES[key].is_action and key not in _ACTIONS:
        raise node.error(f"an experiment draws the data and writes the output itself, so {key} has no place in it")
    return DIRECTIVES[key].name


def read_value(node: Node, name: str, folder: str) -> Any:
    """The value of the directive `name`. Files are named relative to `folder`."""
    kinds = DIRECTIVES[name].arguments
    if name == "include":
        return _recipe(node, own_or_shipped(os.path.expanduser(node.text(name)), folder), [])
    if name in FILES:
        return _input_file(node, node.text(name), folder)
    if not kinds or name == "write_assignments":  # the folder names the file
        return yes(node, name)
    if name in _LISTS and isinstance(node.value, list):
        node = node._replace(value=",".join(item.text(name) for item in node.value))
    if len(kinds) == 1:
        return checked(node, name, kinds[0])
    words = node.value if isinstance(node.value, list) else [Node(word, node.place) for word in node.text(name).split()]
    if len(words) not in (1, len(kinds)):
        raise node.error(f"{name} takes {len(kinds)} numbers, or only the first; got {len(words)}")
    return (*(checked(word, name, kind) for word, kind in zip(words, kinds)), *[0.0] * (len(kinds) - len(words)))


def read_layer(node: Node, what: str, folder: str) -> Layer:
    layer: Layer = {}
    for key, item in node.mapping(what).items():
        if key in _OWN_KEYS:
            layer[key] = item.text(key) if key == "origin" else checked(item, key, whole(1, MOST_CELLS))
        elif (name := directive_name(item, key)) in layer:
            raise item.error(f"{name} is given twice, under two spellings")
        elif isinstance(item.value, list) and len(DIRECTIVES[name].arguments) < 2 and name not in _LISTS:
            raise item.error(f"{name} takes a single value here; a list of values belongs under `grid`")
        else:
            layer[name] = read_value(item, name, folder)
    return layer


def _input_file(node: Node, name: str, folder: str) -> InputFile:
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


def _recipe(at: Node, path: str, opened: list[str]) -> Layer:
    """What a script of settings comes to. A cell holds that, not an `include`, so it depends on no other script."""
    _require_file(at, path)
    opened.append(path)
    if len(opened) > _MOST_INCLUDES:
        raise at.error(f"a recipe includes itself, or more than {_MOST_INCLUDES} scripts")
    layer: Layer = {}
    with open(path, "rb") as file:
        for node, name, arguments in _statements(Words(printable(path, 300), file)):
            if name == "include":
                layer |= _recipe(node, own_or_shipped(arguments[0], os.path.dirname(path)), opened)
            elif name in FILES:
                layer[name] = _input_file(node, arguments[0], "")
            elif name == "write_assignments":
                raise node.error("an experiment names its files itself; put `write_assignments: yes` in its settings")
            elif name not in ("gen_data_pts", "new_clust"):
                layer[directive_name(node, name)] = arguments[0] if len(arguments) == 1 else tuple(arguments) or True
    return layer


def _statements(words: Words) -> list[tuple[Node, str, list[Any]]]:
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
    """A checked value as a script has it."""
    if isinstance(value, tuple):
        return " ".join(map(as_words, value))
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)
