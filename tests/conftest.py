import os
import shutil
import signal
import sys
import threading

import pytest

# Without byte code, each process that a test starts would compile numba or Dask anew, which doubles the tests' time.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False

# A shell's background job ignores SIGINT, and the commands that the tests of Ctrl-C start would inherit that.
if threading.current_thread() is threading.main_thread():
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs chromium")
    from playwright.sync_api import sync_playwright

    quiet = ["--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=quiet)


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
    from kmtest.search import plugins

    monkeypatch.setattr(plugins.METHODS, "_records", dict(plugins.METHODS))
    monkeypatch.setattr(plugins, "_owned", {})
    monkeypatch.setattr(plugins, "is_command", False)
