"""Reads a YAML file as a tree of strings, each of which knows its line, so that errors can name the place.

PyYAML's safe loader only parses the file, and constructs no Python objects from it. So `no`, `1e6` and `010` stay as
they were written, until the rule of their directive says what they mean.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import yaml

from kmtest.errors import InputError, one_of, printable
from kmtest.files.encoding import decode_line, detect_encoding

LARGEST_FILE = 256_000  # bytes
# An alias repeats a part of the file, so a small file can stand for a huge tree. These limits count every repetition.
MOST_VALUES, MOST_CHARACTERS = 100_000, 4_000_000
_MOST_NESTING = 20
_PLAIN_TAGS = {
    f"tag:yaml.org,2002:{kind}"
    for kind in ("map", "seq", "str", "int", "float", "bool", "null", "timestamp", "merge", "value")
}


class Node(NamedTuple):
    """One value of the file, and its place. In the methods, `what` is how an error message names the value."""

    value: Any  # a string, a list of nodes, or a dict of nodes
    place: str  # "file:line"; a value in a mapping has the line of its key

    def error(self, message: object) -> InputError:
        """Return an error that begins with this node's place, for the caller to raise."""
        return InputError(f"{self.place}: {message}")

    def text(self, what: str) -> str:
        """Return the value, which must be a string that is not empty."""
        if not isinstance(self.value, str):
            raise self.error(f"{what} takes a single value, not a list or a mapping")
        if not self.value:
            raise self.error(f"{what} has no value")
        return self.value

    def choice(self, what: str, known: Iterable[str], word: str | None = None) -> str:
        """Return this node's text (or `word`, if it is given), which must be one of `known`."""
        word = self.text(what) if word is None else word
        try:
            return one_of(what, word, known)
        except InputError as error:
            raise self.error(error) from None

    def items(self, what: str) -> list[Node]:
        """Return the items of a list. A value that is not a list counts as a list of one item."""
        if self.value == []:
            raise self.error(f"{what} is an empty list")
        return self.value if isinstance(self.value, list) else [self]

    def mapping(self, what: str, keys: Iterable[str] | None = None) -> dict[str, Node]:
        """Return the value, which must be a mapping. If `keys` is given, no other key is allowed."""
        if not isinstance(self.value, dict):
            raise self.error(f"{what} must be a mapping, with lines like `name: value`")
        if keys is not None:
            for key, node in self.value.items():
                node.choice("key", keys, key)
        return self.value


def load_document(path: str) -> Node:
    """Read the YAML file at `path`, and return the root of its tree."""
    name = printable(path, 300)
    try:
        with open(path, "rb") as file:
            raw = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"cannot read the experiment {name}: {error.strerror}") from None
    if len(raw) > LARGEST_FILE:
        raise InputError(f"{name}: an experiment's file may hold at most {LARGEST_FILE:,} bytes")
    codec, mark_length = detect_encoding(raw)
    text = raw[mark_length:].decode(codec, "replace") if codec else decode_line(raw)
    try:
        root = yaml.compose(text, yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        context = f" ({error.context} from line {error.context_mark.line + 1})" if error.context_mark else ""
        hint = "; indent with blanks, not tabs" if "'\\t'" in str(error.problem) else ""
        raise InputError(f"{name}:{line}: not YAML: {printable(str(error.problem), 200)}{context}{hint}") from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(f"{name}:{line}: not YAML: it holds a control character") from None
    except RecursionError:
        raise InputError(f"{name}:1: values are nested more than {_MOST_NESTING} deep") from None
    except (ValueError, OverflowError) as error:
        raise InputError(f"{name}: not YAML: {error}") from None
    if root is None:
        raise InputError(f"{name}:1: the file is empty")
    return _Converter(name).convert(root, root, 0)


class _Converter:
    """Turns PyYAML's nodes into ours, and enforces the limits on size and nesting."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.count = 0
        self.characters = 0

    def convert(self, node: yaml.Node, at: yaml.Node, depth: int) -> Node:
        """Convert `node` and everything in it. The result gets the line of `at`."""
        here = Node(None, f"{self.name}:{at.start_mark.line + 1}")
        self.count += 1
        if self.count > MOST_VALUES:
            raise here.error(f"with its aliases written out, the file holds more than {MOST_VALUES:,} values")
        if depth > _MOST_NESTING:
            raise here.error(f"values are nested more than {_MOST_NESTING} deep, or an alias holds itself")
        if node.tag not in _PLAIN_TAGS:
            raise here.error(f"the tag '{printable(node.tag)}' is not allowed: an experiment holds only plain values")
        if isinstance(node, yaml.ScalarNode):
            self.characters += len(node.value)
            if self.characters > MOST_CHARACTERS:
                raise here.error(f"with its aliases written out, the file has more than {MOST_CHARACTERS:,} characters")
            # An escape such as "\ud800" gives half of a surrogate pair, which could not be written to a file.
            return here._replace(value=node.value.encode(errors="replace").decode())
        if isinstance(node, yaml.SequenceNode):
            return here._replace(value=[self.convert(item, item, depth + 1) for item in node.value])
        merged: dict[str, Node] = {}  # what YAML's merge key `<<` brings in; the mapping's own keys override it
        own: dict[str, Node] = {}
        for key, item in node.value:
            name = self.convert(key, key, depth + 1).text("a key")
            value = self.convert(item, key, depth + 1)
            if name == "<<":
                for other in value.items("<<"):
                    merged = other.mapping("what << merges") | merged
            elif name in own:
                raise value.error(f"'{printable(name)}' is given twice; the first is at {own[name].place}")
            else:
                own[name] = value
        return here._replace(value=merged | own)
