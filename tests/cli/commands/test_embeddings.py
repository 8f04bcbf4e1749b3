"""Shards, --sample, --top, binary models, --by and --describe."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from in_process import kmtest_here
from scipy import sparse

import kmtest
from kmtest.files.tables.read_settings import ReadSettings
from kmtest.files.tables.shards import read_files

TOPICS = ["fish river", "star planet", "bread oven"]
CLASSES = np.arange(600) // 200
POINTS = (np.random.default_rng(0).normal(size=(600, 5)) + 9 * np.eye(5)[CLASSES]).astype(np.float32)
TEXTS = [f"the {TOPICS[topic]} <img src=x> {row}" for row, topic in enumerate(CLASSES)]


@pytest.fixture(autouse=True)
def shards(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.mkdir("shards")
    Path("shards/_SUCCESS").touch()
    frame = pd.DataFrame({"text": TEXTS, "embedding": list(POINTS), "side": ["a", "b"] * 300})
    for name, part in {"p1": frame[:100], "p2": frame[100:450], "p10": frame[450:]}.items():
        part.to_parquet(f"shards/{name}.parquet", index=False)


def squares_to(centers, points=POINTS):
    return ((points[:, None].astype(float) - centers) ** 2).sum(axis=2)


@pytest.mark.parametrize("data", ["shards", "shards/p*", "shards/p1.parquet shards/p2.parquet shards/p10.parquet"])
def test_shards_are_one_data_set(data):
    record = kmtest_here(f"cluster {data} -k 3 --metric cosine --json --table t.parquet").records[0]
    expected, table = kmtest.cluster(POINTS, 3, metric="cosine"), pd.read_parquet("t.parquet")
    assert record["sse"] == expected.sse and table["cluster"].tolist() == expected.labels.tolist()
    assert table["text"].tolist() == TEXTS and np.array_equal(np.stack(table["embedding"]), POINTS)


def test_a_shard_of_another_width_is_named():
    pd.DataFrame({"embedding": list(POINTS[:, :4])}).to_parquet("shards/p3.parquet")
    np.save("a.npy", POINTS)
    np.save("b.npy", POINTS[:, :4])
    for data, name in (("shards", "p3.parquet"), ("a.npy b.npy", "b.npy")):
        ran = kmtest_here(f"cluster {data} -k 3")
        assert ran.status == 1 and name in ran.err and "row 1" in ran.err


def test_the_real_command_labels_all_rows_after_a_sample():
    flags = "cluster shards -k 3 --sample 60 --describe text --labels l.npy --model m.npz --table t.csv"
    done = subprocess.run([sys.executable, "-m", "kmtest", *flags.split()], capture_output=True, text=True, check=True)
    squares = squares_to(kmtest.load_model("m.npz").centers)
    assert np.load("l.npy").tolist() == squares.argmin(axis=1).tolist() == pd.read_csv("t.csv")["cluster"].tolist()
    assert "planet, star" in done.stdout and "600" in done.stdout
    record = kmtest_here("cluster shards -k 3 --sample 60 --json").records[0]
    assert record["sse"] == pytest.approx(squares.min(axis=1).sum()) and record["sizes"] == [200] * 3


def test_a_sample_is_even_over_unequal_shards():
    for name, rows in {"a.npy": range(10), "b.npy": range(10, 100)}.items():
        np.save(name, np.array(rows, float)[:, None])
    samples = [read_files(["a.npy", "b.npy"], ReadSettings(), sample=(20, seed)).points[:, 0] for seed in range(300)]
    assert all(len(set(sample)) == 20 for sample in samples)
    counts = np.bincount(np.concatenate(samples).astype(int) // 10)
    assert np.abs(counts - 600).max() < 80


def test_a_refusal_for_memory_names_the_sample(monkeypatch):
    monkeypatch.setattr("kmtest.api.table_clustering.cluster_rows", lambda *_: bytearray(2**60))
    assert "--sample" in kmtest_here("cluster shards -k 3").err


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 99), st.integers(1, 70), st.sampled_from([1, 3, 40]), st.sampled_from([0, 1e7]), st.data())
def test_the_several_nearest_are_those_of_a_full_sort(seed, k, dim, offset, data):
    random = np.random.default_rng(seed)
    centers, rows = (random.integers(3, size=(count, dim)) + offset for count in (k, 30))  # They have many ties.
    model = kmtest.cluster(np.arange(k * dim).reshape(k, dim), k, "kmeans").model.with_centers(centers.astype(float))
    top = data.draw(st.integers(1, k))
    labels, distances = model.nearest(rows, top)
    squares = squares_to(centers, rows)
    assert labels.tolist() == np.argsort(squares, axis=1, kind="stable")[:, :top].tolist()
    assert distances == pytest.approx(np.sqrt(np.sort(squares, axis=1)[:, :top]))


def test_top_in_every_output():
    result = kmtest.cluster(POINTS, 4)
    result.save("m.npz")
    labels, distances = result.model.nearest(POINTS, 2)
    record = kmtest_here("predict m.npz shards --top 2 --json --labels l.npy --table t.csv").records[0]
    table = pd.read_csv("t.csv")
    assert record["labels"] == np.load("l.npy").tolist() == labels.tolist()
    assert table[["cluster", "cluster_2"]].to_numpy().tolist() == labels.tolist()
    assert table[["distance", "distance_2"]].to_numpy() == pytest.approx(distances)
    assert kmtest_here("predict m.npz shards --top 5").status == 1


@pytest.mark.parametrize("options", [{}, {"standardize": True}, {"metric": "cosine"}, {"balanced": True}])
def test_a_binary_model_is_the_same_model(options):
    kmtest.cluster(POINTS, 3, **options).save("m.json")
    kmtest.load_model("m.json").save("m.npz")
    kmtest.load_model("m.npz").save("again.json")
    assert Path("again.json").read_text() == Path("m.json").read_text()


@pytest.mark.parametrize("options", [{"method": "kmeans"}, {"method": "kmeans", "max_stages": 1, "seed": 7}, {}])
def test_many_problems_give_what_each_gives_alone(options):
    random = np.random.default_rng(3)
    shapes = [(100, 256), (100, 256), (33, 3), (9, 1), (700, 17), (5, 2)]
    arrays = [random.normal(size=shape).astype(random.choice(["f4", "f8", "f2"])) for shape in shapes]
    arrays += [POINTS.astype(float) + 1e9, POINTS.tolist(), np.asfortranarray(POINTS), POINTS.round() // 4]
    for together, points in zip(kmtest.cluster_many(arrays, 4, **options), arrays, strict=True):
        alone = kmtest.cluster(points, 4, **options)
        assert np.array_equal(together.centers, alone.centers) and np.array_equal(together.labels, alone.labels)
        for name in ("sse", "stages", "stop", "reclassified"):
            assert getattr(together, name) == getattr(alone, name)
        assert together.model.extents.radii == pytest.approx(alone.model.extents.radii)
    with pytest.raises(kmtest.InputError, match="data set 2"):
        kmtest.cluster_many([POINTS, POINTS[:2]], 4, **options)


def test_by_clusters_each_group_alone():
    records = kmtest_here("cluster shards -k 3 --by side --json --labels l.npy --table t.csv --centers c.csv").records
    assert [record["group"] for record in records] == ["a", "b"]
    for first, record in enumerate(records):
        alone = kmtest.cluster(POINTS[first::2], 3)
        assert record["sse"] == alone.sse and np.load("l.npy")[first::2].tolist() == alone.labels.tolist()
    assert pd.read_csv("t.csv")["cluster"].tolist() == np.load("l.npy").tolist() and len(pd.read_csv("c.csv")) == 6
    assert "--model" in kmtest_here("cluster shards -k 3 --by side --model m.json").err
    assert "group 'a'" in kmtest_here("cluster shards -k 301 --by side").err


def test_the_page_describes_clusters_by_words_and_texts(browser):
    ran = kmtest_here("cluster shards -k 3 --describe text --report r.html --centers c.npy")
    page = browser.new_page()
    page.goto(Path("r.html").absolute().as_uri())
    central = [TEXTS[row] for row in squares_to(np.load("c.npy")).argmin(axis=0)]
    for text in (ran.out, page.inner_text("body")):
        assert all(each in text for each in ["fish, river", "bread, oven", *central]) and "embedding.1" not in text
    assert page.locator("img[src=x]").count() == 0


def test_a_vocabulary_names_a_matrixs_columns():
    sparse.save_npz("m.npz", sparse.csr_array(np.where(POINTS > 4, POINTS, 0)))
    Path("words.txt").write_text("fish\nstar\nbread\nunused\nnever\n")
    ran = kmtest_here("cluster m.npz -k 3 --vocabulary words.txt --report r.html")
    assert ran.status == 0, ran.err
    for text in (ran.out, Path("r.html").read_text()):
        assert "fish" in text and "bread" in text and "unused" not in text
    Path("words.txt").write_text("fish\n")
    assert "5 columns" in kmtest_here("cluster m.npz -k 3 --vocabulary words.txt").err
