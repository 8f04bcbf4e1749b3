"""Sorting the arguments of a public function into the groups of settings that they belong to."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

from kmtest.errors import one_of


def gather_keywords(arguments: Mapping[str, Any], further: Mapping[str, Any], known: Collection[str]) -> dict[str, Any]:
    """Return those of a function's `arguments` that are `known` settings, with its `further` keywords.

    A further keyword that is not known gets an error that names the nearest one.
    """
    for name in further:
        one_of("setting", name, known)
    return keywords_among(arguments, known) | dict(further)


def keywords_among(keywords: Mapping[str, Any], names: Collection[str]) -> dict[str, Any]:
    return {name: value for name, value in keywords.items() if name in names}
