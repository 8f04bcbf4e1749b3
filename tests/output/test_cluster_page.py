"""`--report`, as a real browser shows it."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from customers import customers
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
    assert "adjusted Rand index" in page.inner_text("body") and "missing values: 1 in 'length'" in page.inner_text("ul")


def test_users_text_stays_text_and_a_phone_needs_no_sideways_scrolling(opened):
    page = opened("-k 3", width=380)
    assert ODD in page.inner_text("body") and page.title() != "1"
    assert (page.locator("script").count(), page.locator("img").count()) == (0, 1)
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_without_matplotlib_there_is_all_but_the_picture(opened, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    page = opened("-k 1")
    assert page.locator("img").count() == 0 and "near the average in every column" in page.inner_text("body")


def page_of(browser, tmp_path, text, flags=""):
    """The summary, and the text of the page."""
    (tmp_path / "t.csv").write_text(text)
    ran = kmtest_here(f"cluster {tmp_path / 't.csv'} -k 2 --order center --report {tmp_path / 'r.html'} {flags}")
    assert ran.status == 0, ran.err
    page = browser.new_page()
    page.goto((tmp_path / "r.html").as_uri())
    return ran.out, page.inner_text("body")


def test_with_weights_both_shares_are_named(browser, tmp_path, no_plots):
    _, page = page_of(browser, tmp_path, "x,w\n1,90\n2,90\n10,1\n11,1\n12,1\n13,1\n", "--weights w")
    assert "share of rows\tshare of weight" in page and "\t2\t33.3%\t97.8%" in page
    assert "2 rows (33% of the rows, 98% of the weight)" in page


def test_a_mean_of_one_value_is_marked_and_makes_no_headline(browser, tmp_path, no_plots):
    summary, page = page_of(browser, tmp_path, "income,spend\n20,1\n22,2\n21,1\n,8\n,9\n900,9\n")
    assert "In cluster 1, the mean of 'income' rests on 1 value of its 3 rows." in summary
    assert "900 (rests on 1 value)" in page and "high income" not in page.lower() and "low income" in page
    assert "cluster 0" not in summary and page.count("rests on") == 1


def test_long_names_show_the_part_that_differs(browser, tmp_path, no_plots):
    opening = "How satisfied were you during your last visit to one of our shops with the following aspect: "
    summary, page = page_of(browser, tmp_path, f"{opening}prices,{opening}staff\n1,1\n2,1\n8,9\n9,9\n")
    assert "...prices" in summary and "...staff" in summary and "high ...staff" in page.lower()


def test_unused_numbers_and_dates_get_ranges_and_a_year_no_comma(browser, tmp_path, no_plots):
    rows = ["1963,5,31.01.2024,007", "1965,5,02.03.2024,007", "1964,8,31.01.2024,007", "2010,1,01.01.2020,1"]
    _, page = page_of(browser, tmp_path, "\n".join(["year,age,day,code", *rows]), "--columns year")
    assert "age\tmean 6, from 5 to 8" in page and "day\tfrom 2024-01-31 to 2024-03-02" in page
    assert "year\t1964\t" in page and "code\t007 100%" in page and "5 67%" not in page


def test_a_silhouette_under_cosine_names_its_distance(browser, tmp_path, no_plots):
    for text in page_of(browser, tmp_path, "x,y\n1,9\n2,9\n9,1\n9,2\n", "-k 2..3 --metric cosine"):
        assert "Euclidean distances between the rows at length 1" in text


@pytest.mark.parametrize("k", [3, 12])
@pytest.mark.parametrize("more_columns", [0, 76])
def test_the_page_opens_with_the_clusters_and_fits_a_phone_and_paper(browser, tmp_path, no_plots, k, more_columns):
    table = customers(300)[["age", "spend", "plan", "joined"]].replace("pro", ODD)
    noise = np.random.default_rng(0).normal(size=(300, more_columns)) * 1e4
    table = table.join(pd.DataFrame(noise).add_prefix("a rather long name of a column "))
    flags = f"-k {k} --columns 1.. --categories plan --stability 2 --method kmeans --labels {tmp_path / 'l.txt'}"
    _, text = page_of(browser, tmp_path, table.to_csv(index=False), flags)
    places = [text.index(words) for words in ("in short", "column by column", "How far to trust it", "Cluster 0: ")]
    assert places == sorted(places)
    page = browser.new_page(viewport={"width": 380, "height": 800})
    page.goto((tmp_path / "r.html").as_uri())
    cells = {line.split("\t")[0]: line.split("\t")[1:] for line in page.locator(".grid tbody tr").all_inner_texts()}
    first = table[np.loadtxt(tmp_path / "l.txt") == 0]
    assert len(cells) == 6 + more_columns and len(cells["age"]) == 1 + k and not page.locator("script, img").count()
    assert cells["age"][1] == f"{first.age.mean():.4g}" and cells["joined"][1] == str(first.joined.mean().date())
    assert cells["plan: basic"][1] == f"{(first.plan == 'basic').mean():.0%}"
    assert page.evaluate("document.documentElement.scrollWidth") <= 380
    page.set_viewport_size({"width": 700, "height": 1000})  # the printable width of A4
    page.emulate_media(media="print")
    assert page.evaluate("document.documentElement.scrollWidth") <= 700


def test_a_workbook_gets_the_table_as_a_second_sheet(tmp_path):
    table = customers(90)[["age", "plan"]].replace("pro", "=1+1").rename(columns={"plan": "=plan"})
    table.to_csv(tmp_path / "t.csv", index=False)
    kmtest_here(f"cluster {tmp_path / 't.csv'} -k 2 --categories auto --table {tmp_path / 'a.xlsx'}")
    rows, profiles = pd.read_excel(tmp_path / "a.xlsx", None, engine="openpyxl").values()
    second = rows[rows.cluster == 1]
    assert profiles.column.tolist() == ["rows", "age", "=plan==1+1", "=plan=basic", "=plan=family"]
    assert profiles["cluster 1"][:3].tolist() == pytest.approx(
        [len(second), second.age.mean(), (second["=plan"] == "=1+1").mean()]
    )
