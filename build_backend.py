"""setuptools' backend, but a wheel's build also gets the compiler. An editable install or an sdist is spared that."""

from __future__ import annotations

import os
from typing import Any

from setuptools import build_meta
from setuptools.build_meta import *  # noqa: F403


def get_requires_for_build_wheel(config_settings: Any = None) -> list[str]:
    compiler = [] if os.environ.get("KMTEST_PREBUILD") == "no" else ["numba>=0.60"]
    return [*build_meta.get_requires_for_build_wheel(config_settings), *compiler]
