import gc
import os
import shutil
import signal
import sys
import threading
from pathlib import Path

import pytest

# Without byte code, each process that a test starts would compile numba or Dask anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False

gc.set_threshold(100_000)
QUICK_START = str(Path(__file__).with_name("quick_start"))
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), QUICK_START]))
# Idle threads would spin, and Dask would profile itself, on the cores that other tests need.
os.environ |= {
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_WAIT_POLICY": "passive",
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "500ms",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL": "5s",
}

# Those that kill workers come last, so that few need to be started again.
ON_THE_SHARED_CLUSTER = (
    "test_cluster_command.py",
    "test_release_1_0.py",
    "test_release_1_1.py",
    "test_own_methods.py",
    "test_block_engine.py",
    "test_processes.py",
)
SLOWEST_FIRST = (*ON_THE_SHARED_CLUSTER, "test_kernels.py", "test_cache.py", "test_stand_in.py", "test_exactness.py")

# A shell's background job ignores SIGINT, and the commands that the tests of Ctrl-C start would inherit that.
if threading.current_thread() is threading.main_thread():
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_configure(config):
    config.option.loadscopereorder = False  # xdist would go by the number of tests in a group


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A file's tests share their fixtures, and so a process. The slowest go first, so that all end together."""
    items.sort(key=lambda item: (*SLOWEST_FIRST, item.path.name).index(item.path.name))
    for item in items:
        item.add_marker(
            pytest.mark.xdist_group("cluster" if item.path.name in ON_THE_SHARED_CLUSTER else item.path.stem)
        )


def pytest_collection_finish():
    gc.freeze()  # pytest and hypothesis ask for full sweeps, which would go over all that was imported


def pytest_sessionfinish():
    gc.freeze()


@pytest.fixture(scope="session")
def dask_processes(tmp_path_factory):
    from dask_processes import running_cluster

    with running_cluster(tmp_path_factory.mktemp("dask"), workers=2) as running:
        yield running


@pytest.fixture
def shared_cluster(dask_processes):
    """A scheduler and two workers. What an earlier test has killed is started again."""
    dask_processes.fill(workers=2)
    return dask_processes


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs chromium")
    from playwright.sync_api import sync_playwright

    quiet = ["--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=quiet)


@pytest.fixture
def closed_pipe():
    """The descriptor of a pipe whose reader has left."""
    reader, writer = os.pipe()
    os.close(reader)
    yield writer
    os.close(writer)


@pytest.fixture
def ctrl_c_at_stage_5(monkeypatch):
    from kmtest.search.state import Search

    def interrupting(search, *arguments, record_figures=Search.record_figures):
        record_figures(search, *arguments)
        if search.stage == 5:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Search, "record_figures", interrupting)


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)


@pytest.fixture
def cells_here(monkeypatch):
    """An experiment's cells run in this process."""
    from kmtest.experiment import process_pool
    from kmtest.experiment.cell_runner import run_cell

    monkeypatch.setattr(
        process_pool, "run_locally", lambda cells, at, _: ((cell, run_cell(cell, at, 1)) for cell in cells)
    )


@pytest.fixture
def own_methods(monkeypatch):
    """What a test registers goes with it."""
    from kmtest.engines import ENGINES
    from kmtest.plugins import own_settings, registration
    from kmtest.search import print_redirection
    from kmtest.search.methods import METHODS
    from kmtest.search.seeding import SEEDINGS

    for registry in (METHODS, SEEDINGS, ENGINES):
        monkeypatch.setattr(registry, "_records", dict(registry))
    monkeypatch.setattr(registration, "registered", {})
    monkeypatch.setattr(print_redirection, "is_command", False)
    yield
    own_settings.publish_settings([])
