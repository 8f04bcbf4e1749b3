"""What the tests of every release share."""

import io
import json

import numpy as np
import pytest
from in_process import kmtest_here

needs_the_picklers_numpy = pytest.mark.skipif(np.__version__ < "1.26.1", reason="older ones read no pickle of numpy 2")


def assert_kept(found, pinned, place):
    """A later release may add keys. Numbers may differ as two machines' logarithms do."""
    if isinstance(pinned, dict):
        assert found.keys() >= pinned.keys(), place
        for key, value in pinned.items():
            assert_kept(found[key], value, f"{place}, {key}")
    elif isinstance(pinned, list):
        assert len(found) == len(pinned), place
        for number, value in enumerate(pinned):
            assert_kept(found[number], value, f"{place}, {number}")
    else:
        assert found == (pytest.approx(pinned, rel=1e-12, abs=0) if isinstance(pinned, float) else pinned), place


def command_here(line, stdin=""):
    """It spares the start of many processes. tests/test_wheel.py runs the program with real ones."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(stdin.encode())))
        ran = kmtest_here(line)
    assert ran.status == 0, ran.err
    return ran.out


def answers_of(part, folder):
    """What one part of a release's program answered, by name."""
    answers, prefix = json.loads((folder / "answers.json").read_text()), f"{part}: "
    return {name.removeprefix(prefix): value for name, value in answers.items() if name.startswith(prefix)}
