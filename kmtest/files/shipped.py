"""Finds the recipes (distributions/) and experiments that come with kmtest.

An installed wheel has copies of them inside the package. A checkout has them at the top of the repository.
"""

from __future__ import annotations

import os
import re

_PACKAGE = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
_NAME = re.compile(r"(?:\.\./)*(distributions/[\w-]+\.in|experiments/[\w-]+\.yaml)")


def own_or_shipped(name: str, folder: str = "") -> str:
    """Return the path of the file `name`, which is relative to `folder`.

    If no such file exists and the name has the form of a shipped file's, the file is looked for in the working
    directory, and then among the files that come with kmtest.
    """
    path = os.path.join(folder, name)
    if os.path.lexists(path):
        return path
    match = _NAME.fullmatch(os.path.normpath(name).replace(os.sep, "/"))
    if not match:
        return path
    copies = os.path.join(_PACKAGE, "copies")
    shipped = os.path.join(copies if os.path.isdir(copies) else os.path.dirname(_PACKAGE), match[1])
    return next(filter(os.path.isfile, (match[1], shipped)), path)
