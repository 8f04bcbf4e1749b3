"""A column in which each cell is a vector, in files and in frames."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest
from in_process import kmtest_here
from search_checks import blobs

import kmtest

VECTORS = np.hstack([blobs(60), blobs(60)[::-1]]).astype(np.float32)
DIM = VECTORS.shape[1]
EXPECTED = kmtest.cluster(VECTORS, 3, "kmeans", init=VECTORS[:3])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("start.npy", VECTORS[:3])


def table_of(vectors, kind=None):
    column = pa.array([None if each is None else list(each) for each in vectors], kind or pa.list_(pa.float32()))
    return pa.table({"id": range(len(vectors)), "text": ["a"] * len(vectors), "embedding": column})


def write_stream(table, path):
    with pa.ipc.new_stream(path, table.schema) as stream:
        stream.write_table(table, 17)


def write_lines(table, path):
    with open(path, "w") as file:
        file.writelines(json.dumps(row) + "\n" for row in table.to_pylist())


WRITERS = {
    "d.parquet": lambda table, path: pq.write_table(table, path, row_group_size=25),
    "d.arrow": pyarrow.feather.write_feather,
    "d.stream": write_stream,
    "d.jsonl": write_lines,
    "d.csv": lambda table, path: pd.DataFrame(table.to_pylist()).to_csv(path, index=False),
}


def clustered(name, flags="--columns embedding"):
    return kmtest_here(f"cluster {name} --init start.npy --method kmeans --json --labels l.npy {flags}")


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_result_of_the_array_and_a_model_for_all(name):
    WRITERS[name](table_of([*VECTORS[:5].tolist(), None, *VECTORS[5:].tolist()]), name)
    ran = clustered(name, "--columns embedding --model m.json --table t.parquet")
    labels = np.insert(EXPECTED.labels, 5, -1).tolist()
    assert ran.records[0]["sse"] == EXPECTED.sse and np.load("l.npy").tolist() == labels and "1 row" in ran.err
    assert pq.read_table("t.parquet")["cluster"].to_pylist()[6:] == labels[6:]
    for other, write in WRITERS.items():
        write(table_of(VECTORS.tolist()), other)
        assert kmtest_here(f"predict m.json {other} --json").records[0]["labels"] == EXPECTED.labels.tolist()
    assert kmtest.load_model("m.json").predict(VECTORS).tolist() == EXPECTED.labels.tolist()


@pytest.mark.parametrize("kind", [pa.list_(pa.float64()), pa.large_list(pa.float32()), pa.list_(pa.float32(), DIM)])
def test_a_lone_column_is_used_alone_and_the_table_keeps_it(kind):
    table = table_of(VECTORS.tolist(), kind)
    pq.write_table(table, "d.parquet")
    ran = clustered("d.parquet", "--table t.parquet")
    assert ran.records[0]["sse"] == EXPECTED.sse and "used alone" in ran.err
    assert pq.read_table("t.parquet")["embedding"].to_pylist() == table["embedding"].to_pylist()
    assert kmtest_here("cluster d.parquet -k 2 --exclude embedding --json").records[0]["columns"] == ["id"]


@pytest.mark.parametrize("name", WRITERS)
def test_a_vector_of_another_length_is_named(name):
    WRITERS[name](table_of([*VECTORS[:40].tolist(), [1.0], *VECTORS[40:].tolist()]), name)
    ran = clustered(name)
    assert ran.status == 1 and name in ran.err and ("41" in ran.err or "line 42" in ran.err)


FRAMES = {
    "arrow": lambda table: table,
    "arrow column": lambda table: table["embedding"],
    "pandas": lambda table: table.to_pandas()[["embedding"]],
    "pandas series": lambda table: table.to_pandas()["embedding"],
    "pandas of arrow": lambda table: table.to_pandas(types_mapper=pd.ArrowDtype)["embedding"],
    "polars": lambda table: pl.from_arrow(table).select("embedding"),
    "polars series": lambda table: pl.from_arrow(table)["embedding"],
}


@pytest.mark.parametrize("name", FRAMES)
def test_frames_and_single_columns(name):
    frame = FRAMES[name](table_of([None, *VECTORS.tolist()]).select(["embedding"]))
    with pytest.warns(kmtest.KmtestWarning, match="1 row has no vector"):
        result = kmtest.cluster(frame, 3, "kmeans", init=VECTORS[:3])
        assert result.predict(frame).tolist() == result.labels.tolist()
    assert result.sse == EXPECTED.sse and result.labels.tolist() == [-1, *EXPECTED.labels]


def test_a_vector_beside_a_number():
    pq.write_table(table_of(VECTORS.tolist()), "d.parquet")
    assert (
        kmtest.read_points("d.parquet", columns="id,embedding").tolist() == np.c_[range(len(VECTORS)), VECTORS].tolist()
    )


@pytest.mark.parametrize("name", ["d.parquet", "d.jsonl"])
def test_a_damaged_vector_is_refused_even_if_its_column_is_not_named(name):
    WRITERS[name](table_of([[1.5] * 9, [2.5] * 8, [0.5] * 9]), name)
    ran = kmtest_here(f"cluster {name} -k 2")
    assert ran.status == 1 and "row 2" in ran.err
    WRITERS[name](table_of([[1.5], [2.5] * 2, [0.5] * 2]), name)
    assert kmtest_here(f"cluster {name} -k 2").status == 0


@pytest.mark.filterwarnings("ignore::kmtest.KmtestWarning")
def test_nothing_but_null_vectors_in_a_batch_a_shard_or_the_first_rows():
    frame = table_of([None, *VECTORS.tolist()]).to_pandas()
    model = kmtest.cluster(frame, 3).model
    assert model.predict(frame[:1]).tolist() == model.predict(frame["embedding"][:1]).tolist() == [-1]
    assert (
        kmtest.cluster(frame["embedding"].values, 3).labels.tolist()
        == model.predict(frame["embedding"].values).tolist()
    )
    frame.to_parquet("1.parquet")
    frame[:1].to_parquet("2.parquet")
    write_lines(table_of([None] * 400 + VECTORS.tolist()), "d.jsonl")
    for data, flags, nulls in (("1.parquet 2.parquet", "", 2), ("d.jsonl", "--columns embedding", 400)):
        assert clustered(data, flags).records[0]["sse"] == EXPECTED.sse and (np.load("l.npy") < 0).sum() == nulls
