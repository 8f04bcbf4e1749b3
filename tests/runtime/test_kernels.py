"""Calls into machine code: every argument is checked, and whatever does not fit goes to ordinary numba."""

import hashlib
import os
import pickle
import shutil
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest

from kmtest.runtime.build import every_variant
from kmtest.runtime.kernels import kernel, readonly
from kmtest.runtime.signatures import Floats2, Ints1, ReadOnly
from kmtest.runtime.target import this_target


class Job(NamedTuple):
    rows: ReadOnly[Floats2]
    factor: float


@kernel
def weigh(job: Job, first: int | None, negate: bool, out: Ints1):
    total = 0.0
    for i in range(0 if first is None else first, len(job.rows)):
        total += job.factor * job.rows[i, 1]
    if len(out):
        out[0] = 7
    return -total if negate else total, len(job.rows), total > 0


ROWS, OUT = np.arange(6.0).reshape(3, 2), np.zeros(1, np.int32)
FITTING = {
    "plain": (Job(ROWS, 2.0), 0, False, OUT),
    "read-only": (Job(readonly(ROWS), 2.0), 0, False, OUT),
    "numpy's scalars": (Job(ROWS, np.float32(2)), np.int32(0), np.False_, OUT),
    "an integer for a float": (Job(ROWS, 2), 0, False, OUT),
    "a dtype from a pickle": (Job(pickle.loads(pickle.dumps(ROWS)), 2.0), 0, False, OUT),
}
UNFITTING = {
    "float32": (Job(ROWS.astype("f4"), 2.0), 0, False, OUT),
    "strided": (Job(np.repeat(ROWS, 2, axis=1)[:, ::2], 2.0), 0, False, OUT),
    "unaligned": (Job(np.frombuffer(b"." + ROWS.tobytes(), offset=1).reshape(3, 2), 2.0), 0, False, OUT),
    "wider integers": (Job(ROWS, 2.0), 0, False, OUT.astype("i8")),
}
SENSELESS = {
    "other byte order": (Job(ROWS.astype(ROWS.dtype.newbyteorder()), 2.0), 0, False, OUT),
    "one axis": (Job(ROWS.ravel(), 2.0), 0, False, OUT),
    "a list": (Job(ROWS.tolist(), 2.0), 0, False, OUT),
    "a short tuple": ((ROWS,), 0, False, OUT),
    "no tuple": (ROWS, 0, False, OUT),
    "text": (Job(ROWS, "2"), 0, False, OUT),
    "a float for an integer": (Job(ROWS, 2.0), 0.5, False, OUT),
    "a huge integer": (Job(ROWS, 2.0), 2**70, False, OUT),
    "a read-only output": (Job(ROWS, 2.0), 0, False, readonly(OUT)),
    "too few": (Job(ROWS, 2.0), 0),
}


@pytest.fixture(scope="module")
def entry():
    weigh(*FITTING["plain"])
    return weigh._entry


@pytest.mark.parametrize("case", FITTING)
def test_the_entry_takes_what_fits(entry, case):
    OUT[0] = 0
    assert repr(entry(*FITTING[case])) == "(18.0, 3, True)" and OUT[0] == 7


@pytest.mark.parametrize("case", UNFITTING | SENSELESS)
def test_the_entry_declines_all_else(entry, case):
    assert entry(*(UNFITTING | SENSELESS)[case]) is NotImplemented


@pytest.mark.parametrize("case", UNFITTING)
def test_ordinary_numba_takes_over(entry, case):
    assert weigh(*UNFITTING[case]) == (18.0, 3, True)


def test_each_variant_serves_its_own_arguments():
    assert [weigh(Job(ROWS, 1.0), first, True, OUT)[0] for first in (None, 2, None, 1)] == [-9, -5, -9, -8]


def test_calls_leak_no_reference(entry):
    before = [sys.getrefcount(each) for each in (ROWS, OUT, NotImplemented)]
    for _ in range(100):
        entry(*FITTING["plain"]), entry(*SENSELESS["text"])
    assert [sys.getrefcount(each) for each in (ROWS, OUT, NotImplemented)] == before


def test_every_kernel_says_what_it_takes_and_has_a_name_of_its_own():
    names = [variant.name for variant in every_variant()]
    assert len(set(names)) == len(names)
    assert any(name.startswith("kmtest.engines.block_engine.") for name in names)


def python(code, **variables):
    return subprocess.run([sys.executable, "-c", code], env=os.environ | variables, capture_output=True, text=True)


SEARCHES = """
import hashlib, kmtest
points = kmtest.generate("clus_gauss", 3000, 20, std_dev=0.6)
found = [kmtest.cluster(points, 40, "kmeans", engine, max_stages=8) for engine in ("yinyang", "hamerly")]
print([(hashlib.sha256(each.centers.tobytes() + each.labels.tobytes()).hexdigest(), each.sse) for each in found])
"""


WITH_NUMBAS_CACHE = """
from kmtest.runtime.compiler.dispatchers import ordinary
def new(ours, usual=ordinary._make_dispatcher):
    made = usual(ours)
    if ours.role == "kernel":
        made.enable_caching()
    return made
ordinary._make_dispatcher = new
"""


@pytest.fixture(scope="module")
def usual_bits():
    return python(SEARCHES).stdout


def test_a_plain_processor_gives_the_same_bits(usual_bits):
    other = python(SEARCHES, NUMBA_CPU_NAME="generic")
    assert (other.returncode, other.stdout) == (0, usual_bits), other.stderr


def test_ordinary_numba_gives_the_same_bits(usual_bits, pytestconfig, tmp_path):
    """numba's cache spares ten seconds. It misses a change in a callee, so any change of a kernel empties it."""
    root = pytestconfig.cache.mkdir("ordinary-numba") if hasattr(pytestconfig, "cache") else tmp_path
    folder = root / hashlib.sha256(repr([variant.name for variant in every_variant()]).encode()).hexdigest()
    for stale in set(root.iterdir()) - {folder}:
        shutil.rmtree(stale)
    was_used = "from kmtest.engines.yinyang import _assign; assert ordinary._made[_assign].signatures"
    other = python(WITH_NUMBAS_CACHE + SEARCHES + was_used, KMTEST_DISPATCH="numba", NUMBA_CACHE_DIR=str(folder))
    assert (other.returncode, other.stdout) == (0, usual_bits), other.stderr


@pytest.mark.skipif("x86_64" not in this_target().platform, reason="names a processor of x86-64")
def test_without_fused_multiply_add_the_screens_call_no_library():
    code = "from kmtest.engines.yinyang import _assign as k; k._machine_code(k.signatures[0])"
    code += "; from kmtest.runtime import cache; print(b'fma' in cache.fetch(k.file_name(k.signatures[0])))"
    assert python(code, NUMBA_CPU_NAME="generic").stdout == "False\n"


def test_a_bounds_check_raises():
    code = "import numpy as n; from kmtest.engines.support.own_distances import own_distances as d"
    code += "; d(n.zeros((1, 1)), n.zeros((1, 1)), n.ones(1, 'i4'), 1)"
    assert "KernelError" in python(code, NUMBA_BOUNDSCHECK="1").stderr
