import json
from pathlib import Path

import naive
import numpy as np
import pandas as pd
import pytest
from search_checks import blobs

import kmtest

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


def test_edited_centers_count(tmp_path):
    (tmp_path / "m").write_text(json.dumps(json.loads(SAMPLE.read_text()) | {"centers": [[0, 0], [1, 1], [99, 9e4]]}))
    assert kmtest.load_model(tmp_path / "m").predict([[99, 9e4]]).tolist() == [2]


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"version": 2}, "version 2, and this kmtest reads version 1"),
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
