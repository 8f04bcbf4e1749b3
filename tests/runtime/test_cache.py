import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import kmtest

DRAW = """
import kmtest.runtime.cache
kmtest.runtime.cache.on_compile = lambda: print("compiling")
from kmtest.data.generators.random_stream import Stream
print(Stream("windows", 1).index(32767))
"""


def start(cache, code=DRAW, **variables):
    environment = os.environ | {"KMTEST_CACHE_DIR": str(cache), **variables}
    return subprocess.Popen([sys.executable, "-c", code], env=environment, stdout=subprocess.PIPE, text=True, cwd="/")


def finish(process):
    """Whether it compiled, and what it printed last."""
    lines = process.communicate(timeout=200)[0].splitlines()
    assert process.returncode == 0
    return "compiling" in lines, lines[-1]


@pytest.fixture(scope="module")
def draw():
    from kmtest.data.generators.random_stream import Stream

    return str(Stream("windows", 1).index(32767))


def test_eight_first_runs_at_once_and_then_a_truncated_cache(tmp_path, draw):
    assert {finish(process)[1] for process in [start(tmp_path) for _ in range(8)]} == {draw}
    assert finish(start(tmp_path)) == (False, draw)
    for file in tmp_path.glob("*/*"):
        file.write_bytes(file.read_bytes()[:1000])
    assert finish(start(tmp_path)) == (True, draw)
    assert finish(start(tmp_path)) == (False, draw)


def test_no_writable_folder(tmp_path, draw):
    (blocked := tmp_path / "a file").touch()
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    assert finish(start(blocked, f"import tempfile; tempfile.tempdir = {str(blocked)!r}{DRAW}", **nowhere)) == (
        True,
        draw,
    )


def test_an_edit_to_a_callee_in_another_file_is_seen(tmp_path):
    package = shutil.copytree(Path(kmtest.__file__).parent, tmp_path / "kmtest")
    (package / "caller.py").write_text(
        "from kmtest.callee import answer\nfrom kmtest.runtime.kernels import kernel\n"
        "@kernel\ndef ask():\n    return answer()\n"
    )
    for value in ("1", "22"):
        (package / "callee.py").write_text(
            f"from kmtest.runtime.kernels import inline\n@inline\ndef answer():\n    return {value}\n"
        )
        code = "from kmtest.caller import ask; print(ask())"
        assert finish(start(tmp_path / "cache", code, PYTHONPATH=str(tmp_path)))[1] == value
