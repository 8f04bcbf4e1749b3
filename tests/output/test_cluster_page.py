"""`--report`, as a real browser shows it."""

import sys
from pathlib import Path

import numpy as np
import pytest
from in_process import kmtest_here
from table_writers import as_text

ODD = '<img src=x onerror="document.title=1"></td><script>document.title=1</script>'
NAMES = ["kind", "length", ODD, "noise"]


@pytest.fixture
def opened(browser, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    random = np.random.default_rng(0)
    kinds = [("eel", (30, 0, 0))] * 30 + [(ODD, (0, 0, 0))] * 50 + [("crab", (0, 30, 0))] * 20
    rows = [[kind, *(random.normal(size=3) + means).round(2).tolist()] for kind, means in kinds]
    rows += [["eel", 30.0, None, None], ["none", None, None, None]]
    Path("fish.csv").write_bytes(as_text(NAMES, rows))

    def open_page(flags, width=1100):
        ran = kmtest_here(f"cluster fish.csv --effort 0.1 --report r.html {flags}")
        assert ran.status == 0, ran.err
        page, asked = browser.new_page(viewport={"width": width, "height": 800}), []
        page.on("request", lambda request: asked.append(request.url))
        page.goto(Path("r.html").absolute().as_uri())
        assert [url for url in asked if not url.startswith("data:")] == [page.url]
        return page

    return open_page


def test_it_says_what_the_clusters_are(opened):
    page = opened("-k 2..5 --truth kind")
    assert page.title() == "3 clusters in fish.csv" and "Without a cluster: 1 row" in page.inner_text("body")
    overview = page.locator("table").first.locator("tbody tr")
    eels = overview.filter(has_text="100% have kind “eel”")
    assert "\t31\t30.7%" in eels.inner_text() and "high length" in eels.inner_text()
    eels.locator("a").click()
    heading = page.locator(":target")
    assert heading.inner_text().endswith("31 rows (31%)")
    differences, words, nearest = (heading.locator(f"xpath=following::table[{n}]//tbody/tr") for n in (1, 2, 3))
    assert [row.split("\t")[0] for row in differences.all_inner_texts()][::2] == ["length", "noise"]
    assert words.first.inner_text() == "kind\teel 100% (31%)"
    assert nearest.count() == 5 and all("\teel\t" in row for row in nearest.all_inner_texts())
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 500)") == [True, True]
    assert "adjusted Rand index" in page.inner_text("body") and "gaps: 1 in 'length'" in page.inner_text("ul")


def test_users_text_stays_text_and_a_phone_needs_no_sideways_scrolling(opened):
    page = opened("-k 3", width=380)
    assert ODD in page.inner_text("body") and page.title() != "1"
    assert (page.locator("script").count(), page.locator("img").count()) == (0, 1)
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_without_matplotlib_there_is_all_but_the_picture(opened, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    page = opened("-k 1")
    assert page.locator("img").count() == 0 and "near the average in every column" in page.inner_text("body")
