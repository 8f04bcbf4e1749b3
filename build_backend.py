"""The build backend of setuptools, with one change: building a wheel also requires numba, to compile the kernels.

An editable install and a source distribution compile nothing, so they do not need it.
"""

from __future__ import annotations

import os
from typing import Any

from setuptools import build_meta
from setuptools.build_meta import *  # noqa: F403


def get_requires_for_build_wheel(config_settings: Any = None) -> list[str]:
    """Return the packages that pip must install before it builds a wheel."""
    compiler = [] if os.environ.get("KMTEST_PREBUILD") == "no" else ["numba>=0.60"]
    return [*build_meta.get_requires_for_build_wheel(config_settings), *compiler]
