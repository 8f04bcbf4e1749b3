"""The recipes and experiments that come with kmtest. A wheel has copies; a checkout has them at its top."""

from __future__ import annotations

import os
import re

_PACKAGE = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
_NAME = re.compile(r"(?:\.\./)*(distributions/[\w-]+\.in|experiments/[\w-]+\.yaml)")


def own_or_shipped(name: str, folder: str = "") -> str:
    """A file named relative to `folder`. One of our names is then sought in the working directory, and among ours."""
    path = os.path.join(folder, name)
    if os.path.lexists(path) or not (match := _NAME.fullmatch(os.path.normpath(name).replace(os.sep, "/"))):
        return path
    copies = os.path.join(_PACKAGE, "copies")
    ours = os.path.join(copies if os.path.isdir(copies) else os.path.dirname(_PACKAGE), match[1])
    return next(filter(os.path.isfile, (match[1], ours)), path)
