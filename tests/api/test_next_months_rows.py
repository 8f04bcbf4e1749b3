"""Whether new rows still fit a model: the far rows, and the clusters' shares."""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from in_process import kmtest_here

import kmtest


def rows(seed, shares=(0.6, 0.3, 0.1), n=4000):
    random = np.random.default_rng(seed)
    group = random.choice(3, n, p=shares)
    return pd.DataFrame(random.normal(size=(n, 2)) * (1 + group[:, None]) + 40 * group[:, None], columns=["x", "y"])


@pytest.fixture
def predicted(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows(0).to_csv("old.csv", index=False)
    assert kmtest_here("cluster old.csv -k 3 --order size --model m.json --table old-labelled.csv").status == 0

    def predict(table, flags=""):
        table.to_csv("new.csv", index=False)
        return kmtest_here(f"predict m.json new.csv --json --strict {flags}")

    return predict


def test_the_model_keeps_shares_and_radii_as_version_1(predicted):
    model, old = json.loads(Path("m.json").read_text()), pd.read_csv("old-labelled.csv").groupby("cluster").distance
    assert model["version"] == 1 and model["shares"] == pytest.approx(old.size() / 4000)
    assert model["radii"] == pytest.approx([np.quantile(each, 0.99, method="inverted_cdf") for _, each in old])


def test_rows_like_the_old_ones_get_no_note(predicted):
    ran = predicted(rows(1), "--max-far 0.03")
    assert not ran.err and 0.003 < ran.records[0]["far_share"] < 0.02
    assert ran.records[0]["shares"] == pytest.approx(ran.records[0]["model_shares"], abs=0.03)
    assert not any(predicted(rows(seed, n=5)).err for seed in range(10))


def test_changed_shares_get_a_note(predicted):
    ran = predicted(rows(1, (0.3, 0.3, 0.4)))
    assert ran.status == 0 and "shares have changed" in ran.err and "far from" not in ran.err


@pytest.mark.parametrize(
    ("name", "read"),
    [("t.csv", pd.read_csv), ("t.xlsx", partial(pd.read_excel, engine="openpyxl")), ("t.parquet", pd.read_parquet)],
)
def test_far_rows_are_counted_and_flagged(predicted, name, read):
    table = rows(1, n=500).assign(note="x")
    table.loc[:99, "x"] -= 30
    table.loc[499, ["x", "y"]] = np.nan
    ran = predicted(table, f"--flag-far --table {name}")
    far = read(name).far
    assert far[:100].all() and far[100:].mean() < 0.04 and np.isnan(far[499]) and "far from their centers" in ran.err
    assert ran.records[0]["far_share"] == pytest.approx(far.mean())
    assert kmtest.load_model("m.json").is_far(table).tolist() == (far == 1).tolist()
    refused = predicted(table, "--max-far 0.1 --labels l.txt")
    assert refused.status == 1 and "more than --max-far 0.1" in refused.err and not Path("l.txt").exists()


def test_a_model_without_radii(predicted):
    model = json.loads(Path("m.json").read_text())
    Path("m.json").write_text(json.dumps({key: model[key] for key in model.keys() - {"shares", "radii"}}))
    record = predicted(rows(1)).records[0]
    assert record["far_share"] is record["model_shares"] is None
    for flags in ("--max-far 0.1", "--flag-far --table t.csv"):
        assert "needs the radii of the clusters" in predicted(rows(1), flags).err


def test_large_clusters_are_thinned_and_rare_ones_are_not():
    points = rows(0, (0.9, 0.0995, 0.0005), 200_000).to_numpy()
    result = kmtest.cluster(points, 3, order="size")
    is_far = result.model.is_far(points)
    assert 0.007 < is_far.mean() < 0.013 and is_far[result.labels == 2].sum() == result.sizes[2] // 100
    result.centers = result.centers + 1
    assert result.current_model().extents is None
