"""The first search of a process must not be charged for loading the program."""

import subprocess
import sys

from kmtest.runtime.clock import clock, pauses

WATCHED_SEARCHES = """
import sys, numpy, kmtest
from kmtest.engines import ENGINES
from kmtest.runtime.clock import pauses
from kmtest.search import driver
from kmtest.search.methods import METHODS
from kmtest.search.seeding import SEEDINGS

running, run = [], driver._run

def watched(search, given):
    running.append(search)
    try:
        return run(search, given)
    finally:
        running.pop()

def name_charged_imports(event, arguments):
    if event == "import" and running and not pauses.depth and running[-1]._stopped_at is None:
        print(arguments[0])

driver._run = watched
sys.addaudithook(name_charged_imports)
points = numpy.sin(numpy.arange(2.0**21) ** 2)
small = points[:900].reshape(-1, 3)
for method in (name for name, record in METHODS.items() if not record.needs):
    kmtest.cluster(small, 3, method, max_stages=99, effort=0.01, order="size")
for init in SEEDINGS:
    kmtest.cluster(small, 3, "kmeans", init=init)
for engine in (name for name, record in ENGINES.items() if not record.sends_to):
    kmtest.cluster(small, 3, "kmeans", engine, split_rule="kd")
for dim in (1, 8, 64):
    kmtest.cluster(points.reshape(-1, dim)[:90_000], 3, effort=0.1)
kmtest.cluster(small, 3, effort=0.01, metric="cosine")
kmtest.cluster(numpy.where(small > 0.9, numpy.nan, small), 3, effort=0.01, missing="partial")
"""


def test_no_module_is_imported_while_a_searchs_clock_runs():
    done = subprocess.run([sys.executable, "-c", WATCHED_SEARCHES], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.split() == []


def test_the_clock_does_not_run_backwards_when_another_threads_pause_ends():
    pauses.begin()
    try:
        during = clock()
        assert clock() == during
    finally:
        pauses.end()
    assert clock() >= during - 1e-6
