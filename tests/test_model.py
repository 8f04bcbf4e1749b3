import json
from pathlib import Path

import naive
import numpy as np
import pandas as pd
import pyarrow
import pytest
from search_checks import blobs

import kmtest
from kmtest.files import source
from kmtest.model import plain_model
from kmtest.runtime.kernels import Kernel

SAMPLE = Path(__file__).parent / "output" / "samples" / "model-1.json"
POINTS = blobs(200, 3)


def test_a_result_predicts_as_the_oracle_does_and_its_file_holds_every_bit(tmp_path):
    result, new = kmtest.cluster(POINTS, 11, "kmeans"), blobs(500, 3, seed=1)
    result.save(tmp_path / "m.json")
    model = kmtest.load_model(tmp_path / "m.json")
    assert model.centers.tobytes() == result.centers.tobytes()
    assert result.predict(new).tolist() == model.predict(new).tolist() == naive.nearest(new, result.centers).tolist()
    assert (model.predict(new[0]).tolist(), model.predict(new[:0]).tolist()) == ([result.predict(new)[0]], [])


def test_the_rule_for_gaps_is_the_models_unless_another_is_given():
    rows = [[np.nan, 0, 0], [np.nan] * 3]
    strict, lenient = (kmtest.cluster(POINTS, 4, "kmeans", missing=rule) for rule in ("error", "partial"))
    expected = [naive.nearest(rows, strict.centers)[0], -1]
    assert lenient.predict(rows).tolist() == strict.predict(rows, "partial").tolist() == expected
    assert lenient.predict(rows, "drop").tolist() == [-1, -1]
    with pytest.raises(kmtest.InputError, match="row 1, column 1"):
        strict.predict(rows)


def test_a_data_frames_columns_are_matched_by_name():
    frame = pd.DataFrame(POINTS, columns=["a", "b", "c"])
    result = kmtest.cluster(frame, 5, "kmeans")
    assert result.predict(frame.assign(name="x")[["c", "name", "a", "b"]]).tolist() == result.labels.tolist()
    turned = frame[["c", "b", "a"]]
    assert result.predict(pyarrow.table(turned)).tolist() == result.labels.tolist()
    assert [result.predict(row)[0] for _, row in turned[:20].iterrows()] == result.labels[:20].tolist()
    with pytest.raises(kmtest.InputError):
        result.predict([[1, 2, 3], [4]])
    with pytest.raises(kmtest.InputError, match="'b' is not among"):
        result.predict(frame[["a", "c"]])
    with pytest.raises(kmtest.InputError, match="3 columns, but the points have 2"):
        result.predict(POINTS[:, :2])


def test_a_stored_model_of_version_1_opens_whole(tmp_path):
    model = kmtest.load_model(SAMPLE)
    assert model.centers[model.predict([[20, 32000], [62, np.nan]])].tolist() == [[21, 30500], [61, 32500]]
    model.save(tmp_path / "again.json")
    stored, again = (json.loads(path.read_text()) | {"kmtest": ""} for path in (SAMPLE, tmp_path / "again.json"))
    assert stored.items() <= again.items()


@pytest.fixture
def fitted(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def fitted(text, k=2, **options):
        Path("old").write_text(text)
        return kmtest.cluster_file("old", k, method="kmeans", model="m", say=print, **options).result

    return fitted


def predicted(text, **options):
    Path("new").write_text(text)
    kmtest.predict_file("m", "new", labels="labels", say=print, **options)
    return [int(label) for label in Path("labels").read_text().split()]


def test_standardized_centers_are_stored_to_the_bit(fitted):
    result = fitted("\n".join(f"{1e9 + x},{y}" for x, y, _ in POINTS), 9, standardize=True)
    assert kmtest.load_model("m").searched_centers.tobytes() == result.model.searched_centers.tobytes()


def test_a_model_remembers_a_decimal_comma(fitted):
    labels = fitted("a\tb\n1.201\t2,5\n1.301\t3\n9.001\t4").labels
    assert predicted("a\tb\n9.001\t4") == predicted("a,b\n9001,4") == [labels[2]] != predicted("a,b\n9.001,4")


def test_new_rows_that_cannot_serve(fitted):
    fitted("a,b\n1,100\n2,200\n9,1")
    with pytest.raises(kmtest.InputError, match="needs column 'a'"):
        predicted("b,z,a\n100,5,1", exclude="a")
    with pytest.raises(kmtest.InputError, match="no data follow the header"):
        predicted("a,b\n")


def test_a_total_is_found_across_blocks(fitted, monkeypatch):
    labels = fitted(text := "n,a\n" + "x,1\ny,9\n" * 2000 + "Total,20000\nMean,5\nas of May,\n").labels
    monkeypatch.setattr(source, "BLOCK_BYTES", 16)
    assert predicted(text) == labels.tolist() and labels[-4:].tolist() == [labels[1], -1, -1, -1]


def test_edited_centers_count(tmp_path):
    (tmp_path / "m").write_text(json.dumps(json.loads(SAMPLE.read_text()) | {"centers": [[0, 0], [1, 1], [99, 9e4]]}))
    assert kmtest.load_model(tmp_path / "m").predict([[99, 9e4]]).tolist() == [2]


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"version": 3}, "version 3, and this kmtest reads versions 1 and 2"),
        ({"format": "other"}, "not a kmtest model"),
        ({"metric": "city"}, "`metric`"),
        ({"missing": []}, "`missing`"),
        *(
            ({"centers": bad}, "`centers`")
            for bad in (None, [], [[]], [[1, 2], [3]], [[1, "2"]], [[1, np.nan]], [[10**400, 1]])
        ),
        ({"columns": ["age"]}, "`columns`"),
        ({"scales": [1, 0]}, "`scales`"),
        ({"means": None}, "`means`"),
        ({"percent_signs": [True]}, "`percent_signs`"),
        ({"column_numbers": [1, 9]}, "`column_numbers`"),
        (SAMPLE.read_text()[:-20], "damaged"),
        ('{"a":' * 100_000, "damaged"),
        ("age,income\n1,2", "not a kmtest model"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_damaged_model_is_refused(change, said, tmp_path):
    (tmp_path / "m").write_text(
        change if isinstance(change, str) else json.dumps(json.loads(SAMPLE.read_text()) | change)
    )
    with pytest.raises(kmtest.InputError, match=said):
        kmtest.load_model(tmp_path / "m")


@pytest.mark.parametrize("rows", [[[0.0, 1], [9, 9]], [[0.0, np.nan], [9, 9]]], ids=["whole", "gaps"])
def test_a_model_that_came_off_the_network_needs_no_compiler(rows, monkeypatch):
    centers = np.array([[9.0, 9], [0, 0]])
    centers.flags.writeable = False
    monkeypatch.setattr(Kernel, "_dispatcher", lambda kernel: pytest.fail(f"{kernel.function} fits no signature"))
    assert plain_model(centers, None, "partial", "euclidean").predict(rows).tolist() == [1, 0]
