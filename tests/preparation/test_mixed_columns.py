"""Categories, ordered answers, true and false, dates, logarithms, places and codes, against encodings made by hand."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from customers import SIZES, customers, on_the_earth, one_hot, sse_of, standardized
from hypothesis import given, settings
from hypothesis import strategies as st
from in_process import kmtest_here

import kmtest
from kmtest.files.tables.dates import days_in
from kmtest.files.tables.text import row_reader

pytestmark = pytest.mark.filterwarnings("ignore::kmtest.KmtestWarning")
TABLE = customers()
USED = ["age", "spend", "plan", "size", "member", "joined"]
KEYWORDS = {"columns": USED, "categories": ["plan"], "ordinal": {"size": SIZES}, "log": ["spend"]}
FLAGS = f"--columns {','.join(USED)} --categories plan --ordinal size=small,medium,very_large --log spend"
BY_HAND = np.hstack(
    [
        standardized(TABLE.age),
        standardized(np.log1p(TABLE.spend)),
        one_hot(TABLE.plan),
        standardized(TABLE["size"].map(SIZES.index)),
        standardized(TABLE.member),
        standardized((TABLE.joined - TABLE.joined[0]).dt.days),
    ]
)
WRITERS = {
    "t.csv": lambda table, path: table.to_csv(path, index=False),
    "german.csv": lambda table, path: table.to_csv(path, index=False, sep=";", decimal=",", date_format="%d.%m.%Y"),
    "us.csv": lambda table, path: table.to_csv(path, index=False, quoting=1, date_format="%m/%d/%Y"),
    "t.xlsx": lambda table, path: table.to_excel(path, index=False),
    "t.parquet": lambda table, path: table.astype({"plan": "category"}).to_parquet(path),
    "t.jsonl": lambda table, path: table.to_json(path, orient="records", lines=True, date_format="iso"),
}
FRAMES = {
    "pandas": lambda table: table,
    "nullable": lambda table: table.convert_dtypes().astype({"plan": "category"}),
    "polars": pl.from_pandas,
    "arrow": lambda table: pa.Table.from_pandas(table.astype({"plan": "category"}), preserve_index=False),
}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("t.csv", index=False)


def labels_in(path):
    return np.loadtxt(path, int)


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_is_encoded_as_by_hand_and_its_model_repeats_the_labels(name):
    WRITERS[name](TABLE, name)
    ran = kmtest_here(f"cluster {name} -k 3 {FLAGS} --json --labels l.txt --model m.json --strict")
    assert ran.status == 0, ran.err
    labels, record = labels_in("l.txt"), ran.records[0]
    assert record["sse"] == pytest.approx(sse_of(BY_HAND, labels), rel=1e-9)
    first, members = record["described_centers"][0], TABLE[labels == 0]
    assert first["plan"]["pro"] == pytest.approx((members.plan == "pro").mean())
    assert first["joined"] == str(members.joined.mean().date())
    assert first["spend"] == pytest.approx(np.expm1(np.log1p(members.spend).mean()))
    assert json.loads(Path("m.json").read_text())["version"] == 2
    for other in (name, "t.csv"):
        assert kmtest_here(f"predict m.json {other} --labels again.txt --strict").status == 0
        assert labels_in("again.txt").tolist() == labels.tolist()


@pytest.mark.parametrize("frame", FRAMES.values(), ids=FRAMES)
def test_frames_give_what_the_file_gives(frame):
    result = kmtest.cluster(frame(TABLE), 3, **KEYWORDS)
    from_file = kmtest.cluster_file("t.csv", 3, **KEYWORDS)
    assert result.labels.tolist() == from_file.labels.tolist() and result.sse == pytest.approx(from_file.result.sse)
    assert result.columns == ["age", "spend", "plan=basic", "plan=family", "plan=pro", "size", "member", "joined"]
    assert from_file.result.predict(frame(TABLE[TABLE.columns[::-1]])).tolist() == result.labels.tolist()
    assert result.predict(TABLE.iloc[5]) == result.predict(TABLE.iloc[5].to_dict()) == result.labels[5]


def test_a_script_gives_the_same():
    script = f"{FLAGS.replace('--', '')} ordinal member=false,true read_data_pts t.csv kcenters 3 run_kmeans best"
    Path("s.in").write_text(f"{script} write_assignments l.txt write_centers c.csv read_centers c.csv")
    assert kmtest_here("s.in --strict").status == 0
    assert sse_of(BY_HAND, labels_in("l.txt")) == pytest.approx(kmtest.cluster(TABLE, 3, **KEYWORDS).sse)


CELLS = st.sampled_from(["a", "b c", " d ", "é", '"q"', '"x,y"', '"say ""hi"""', "", "NA", "7", "7.0", "#1", "TRUE"])


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(st.lists(st.tuples(CELLS, st.sampled_from(["1.5", "", "-2"]), CELLS), min_size=1, max_size=12))
def test_the_compiled_parser_reads_words_as_the_careful_one_does(rows):
    lines = ["n,u,x,v", "1,a,1,b c", "2,b c,2,a", *(",".join(("3", *row)) for row in rows)]
    Path("w.csv").write_text("\n".join(lines), "utf-8")
    found = []
    for threshold in (0, 2**40):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(row_reader, "KERNEL_BYTES", threshold)
            found.append(kmtest.read_points("w.csv", categories="u,v", missing="partial"))
    assert np.array_equal(*found, equal_nan=True) and len(found[0]) == len(lines) - 1


def test_written_centers_have_dates_and_start_a_search():
    first = kmtest_here(f"cluster t.csv -k 3 {FLAGS} --centers c.csv --json").records[0]
    assert pd.read_csv("c.csv").joined.str.match(r"202\d-\d\d-\d\d ").all()
    again = kmtest_here(f"cluster t.csv --init c.csv {FLAGS} --method kmeans --max-stages 0 --json").records[0]
    assert again["sse"] == pytest.approx(first["sse"])


def test_auto_says_which_flags_repeat_it():
    ran = kmtest_here("cluster t.csv -k 3 --auto --json --strict")
    flags = ran.err.partition("--auto chose ")[2].splitlines()[0]
    assert flags == "--exclude customer_id,shops --categories plan,size,member --log spend --standardize"
    assert (
        kmtest_here("cluster t.csv -k 3 --json", *shlex.split(flags)).records[0]["centers"] == ran.records[0]["centers"]
    )
    own = kmtest_here("cluster t.csv -k 3 --auto --categories plan --log age --json")
    assert "--categories plan --log age" in own.err and "size=small" not in own.records[0]["columns"]
    with pytest.warns(kmtest.KmtestWarning, match="--auto chose"):
        assert kmtest.cluster(TABLE, 3, auto=True).sse == pytest.approx(ran.records[0]["sse"])


def test_unnamed_columns_are_left_out_with_the_way_to_use_them():
    notes = kmtest_here("cluster t.csv -k 2").err
    assert (
        "'member', which holds true or false; name it in --columns" in notes and "'joined', which holds dates" in notes
    )
    assert "'plan', 'size' have few values; to use such a column, name it in --categories" in notes


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_a_survey_needs_no_numbers(separator):
    answers = ["never", "2 times", "very often"]
    survey = pd.DataFrame(np.random.default_rng(0).choice(answers, (40, 3)), columns=["a, or b?", "c", "d"])
    survey.to_csv("s.csv", index=False, sep=separator)
    found = kmtest.cluster_file("s.csv", 2, ordinal=dict.fromkeys(survey, answers), model="m.json")
    assert found.result.sse == pytest.approx(sse_of(survey.map(answers.index).to_numpy(), found.labels))
    assert kmtest.predict_file("m.json", "s.csv")["sizes"] == found.result.sizes.tolist()
    assert len(kmtest.cluster_file("s.csv", 2, categories="auto").columns) == 9


def test_a_total_row_is_no_value_of_a_category():
    Path("r.csv").write_text("region,a,b\nnorth,1,2\nsouth,3,5\nnorth,2,2\nsouth,9,1\nTotal,15,10\n")
    found = kmtest.cluster_file("r.csv", 2, categories="region", missing="zero", model="m.json")
    assert found.columns == ["region=north", "region=south", "a", "b"] and found.labels[-1] == -1
    assert kmtest.predict_file("m.json", "r.csv")["unlabelled"] == 1


def test_an_unseen_value_is_a_missing_one():
    result = kmtest.cluster(TABLE, 3, **KEYWORDS)
    with pytest.warns(kmtest.KmtestWarning, match="'plan': the model never saw 'gold'"):
        labels = result.predict(TABLE.assign(plan="gold"))
    assert labels.tolist() == result.predict(TABLE.assign(plan=None), "partial").tolist() and labels.min() == 0
    result.save("m.json")
    TABLE.assign(plan="gold").to_csv("new.csv", index=False)
    ran = kmtest_here("predict m.json new.csv --strict")
    assert "note: new.csv: column 'plan': the model never saw 'gold'" in ran.err and ran.out.split() == [
        *map(str, labels)
    ]


def test_codes_are_missing_values_or_zeros_in_the_model_too():
    values = np.random.default_rng(0).normal(5, 1, (60, 2)).round(3)
    values[::7, 0] = values[3::9, 1] = np.nan
    pd.DataFrame(values, columns=["a", "b"], dtype=object).fillna({"a": 999, "b": "refused"}).to_csv(
        "c.csv", index=False
    )
    for rule, plain in (("partial", values), ("drop", values), ("zero", np.nan_to_num(values))):
        found = kmtest.cluster_file("c.csv", 3, na="999,refused", missing=rule, model="m.json", strict=True)
        assert found.result.centers == pytest.approx(kmtest.cluster(plain, 3, missing=rule).centers)
        kmtest.predict_file("m.json", "c.csv", labels="l.txt", strict=True)
        assert labels_in("l.txt").tolist() == found.labels.tolist()
    from_array = kmtest.cluster(np.nan_to_num(values, nan=-1), 3, na=[-1])
    assert from_array.centers == pytest.approx(kmtest.cluster(values, 3, missing="partial").centers)
    assert from_array.predict(np.nan_to_num(values, nan=-1)).tolist() == from_array.labels.tolist()


def places():
    random = np.random.default_rng(0)
    latitudes = np.repeat([-17, 60], 50) + random.normal(size=100)
    longitudes = (np.repeat([180, 10], 50) + random.normal(size=100) + 180) % 360 - 180
    return pd.DataFrame({"lon": longitudes, "sales": random.normal(size=100), "lat": latitudes})


def test_the_date_line_is_no_border():
    table = places()
    result = kmtest.cluster(table[["lon", "lat"]], 2, geo=["lat", "lon"], order="center")
    assert result.sse == pytest.approx(sse_of(on_the_earth(table.lat, table.lon), np.repeat([0, 1], 50)))
    assert np.abs(result.centers) == pytest.approx(np.array([[180, 17], [10, 60]]), abs=0.5)
    result.save("m.json")
    assert np.array_equal(kmtest.load_model("m.json").searched_centers, result.model.searched_centers)


def test_a_place_is_scaled_as_one_column_and_half_a_place_is_none():
    table = places()
    result = kmtest.cluster(table, 1, geo="lat,lon", standardize=True)
    assert result.sse == pytest.approx(2 * len(table))
    table.loc[3, "lat"] = np.nan
    assert kmtest.cluster(table[["lat", "lon"]], 2, geo="lat,lon", missing="partial").labels[3] == -1
    assert kmtest.cluster(table, 2, geo="lat,lon", missing="partial").labels[3] >= 0


def test_a_model_that_needs_nothing_new_has_version_1():
    kmtest.cluster(TABLE[["age"]], 2, log="auto", standardize=True).save("m.json")
    assert json.loads(Path("m.json").read_text())["version"] == 1


@pytest.mark.parametrize(
    ("cell", "order", "moment"),
    [
        ("2024-03-05T12:00:00+06:00", None, "2024-03-05 06:00"),
        ("5.3.2024", None, "2024-03-05"),
        ("03/05/24 1:30 PM", "mdy", "2024-03-05 13:30"),
        ("03/05/1969", "dmy", "1969-05-03"),
        ("5-Mar-24", None, "2024-03-05"),
        ("March 5, 2024", None, "2024-03-05"),
    ],
)
def test_dates(cell, order, moment):
    assert days_in(cell, order) == pytest.approx(pd.Timestamp(moment).timestamp() / 86400, abs=1e-9)


@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--categories plam", ["'plam'", "did you mean 'plan'"]),
        ("--log spnd", ["'spnd'", "did you mean 'spend'"]),
        ("--ordinal size=small,medium", ["line 2, column 6 ('size'): 'very large' is not among"]),
        ("--ordinal size", ["as in size=S,M,L"]),
        ("--categories name", ["line 502, column 2 ('name'): 'person 500' is one value too many"]),
        ("--geo spend,age", ["row 2 of the data, column 'spend'", "is no latitude"]),
        ("--geo age", ["two columns"]),
        ("--categories plan --log plan", ["'plan' does not hold plain numbers"]),
        ("--categories plan --exclude plan", ["'plan' is to be used"]),
        ("--na 1 --missing error", ["row 1 of the data, column 'shops': 1 is a missing value"]),
        ("--categories plan --engine dask", ["choose engine auto"]),
    ],
)
def test_bad_input_names_the_column_and_the_cell(flags, words, is_large, monkeypatch):
    monkeypatch.setattr(row_reader, "KERNEL_BYTES", 0 if is_large else 2**40)
    ran = kmtest_here(f"cluster t.csv -k 2 {flags}")
    assert ran.status and all(word in ran.err for word in words), ran.err


def test_a_date_that_can_be_read_two_ways_is_refused():
    Path("d.csv").write_text("day,x\n01/02/2024,1\n03/02/2024,2\n")
    assert "'01/02/2024' can be read two ways; give --dates dmy" in kmtest_here("cluster d.csv -k 1 --columns day").err
    assert "2024-02-02" in kmtest_here("cluster d.csv -k 1 --columns day --dates dmy").out


@pytest.mark.parametrize("key", ["codings", "na", "transforms", "searched_centers", "radii", "columns"])
@pytest.mark.parametrize("value", [3, "x", [1, {}], [{"kind": "category"}], [{"name": "log", "coordinates": [99]}]])
def test_a_damaged_model_is_refused(key, value):
    kmtest.cluster(TABLE, 2, "kmeans", **KEYWORDS).save("m.json")
    Path("m.json").write_text(json.dumps(json.loads(Path("m.json").read_text()) | {key: value}))
    with pytest.raises(kmtest.InputError, match="damaged"):
        kmtest.load_model("m.json")
