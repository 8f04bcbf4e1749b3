import os

import pytest
from in_process import kmtest_here

from kmtest.runtime import build, cache


@pytest.fixture
def few(tmp_path, monkeypatch):
    """A cache of its own, and only one small kernel, with its four variants."""
    variants = [variant for variant in build.every_variant() if "._transpose-" in variant.name]
    monkeypatch.setattr(build, "every_variant", lambda: variants)
    monkeypatch.setattr(cache, "shipped_target", lambda: None)
    monkeypatch.setattr(cache, "_folders", lambda: [str(tmp_path / "ours")])


def test_it_compiles_what_is_missing_and_says_so(few, tmp_path):
    first, second = kmtest_here("compile --dim 2 --dim 50").out, kmtest_here("compile --dim 7").out
    assert "0 in the cache, 2 to compile" in first and f"They are in {tmp_path / 'ours'}" in first
    assert second.startswith("1 kernels for the processor") and second.endswith("1 in the cache, 0 to compile.\n")


def test_with_no_folder_to_write_to(few, monkeypatch):
    monkeypatch.setattr(cache, "_folders", lambda: [os.path.join(os.devnull, "ours")])
    ran = kmtest_here("compile")
    assert ran.status == 1 and "KMTEST_CACHE_DIR" in ran.err
