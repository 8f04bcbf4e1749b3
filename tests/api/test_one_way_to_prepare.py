"""Arrays, data frames, files and scripts are prepared and evaluated by the same code, and so agree."""

import inspect
import io
import pickle

import numpy as np
import pandas as pd
import pytest
from search_checks import blobs
from sklearn.metrics import silhouette_score

import kmtest
from kmtest.data.generators.recipe import Recipe
from kmtest.files.tables.read_settings import FOR_CLUSTERING_FILES, NOT_FOR_PREDICT, ReadSettings
from kmtest.options import OPTIONS
from kmtest.search.settings import Settings

FRAME = pd.DataFrame(blobs(200, 3) * [1, 1000, 0.01] + [5, -7000, 3], columns=["a", "b", "c"])


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "more", [{}, {"metric": "cosine"}, {"missing": "partial"}, {"missing": "drop"}, {"method": "global"}], ids=str
)
@pytest.mark.parametrize("is_weighted", [False, True])
def test_standardize_gives_the_same_on_a_file_a_frame_and_an_array(more, is_weighted):
    frame = FRAME.copy()
    if "missing" in more:
        frame.iloc[::9, 1] = np.nan
    weights = 1 + np.arange(len(frame)) % 3 if is_weighted else None
    (frame.assign(w=weights) if is_weighted else frame).to_csv("d.csv", index=False)
    of_file = kmtest.cluster_file("d.csv", 4, standardize=True, weights="w" if is_weighted else None, say=str, **more)
    for rows in (frame, frame.to_numpy()):
        result = kmtest.cluster(rows, 4, standardize=True, weights=weights, **more)
        assert result.sse == of_file.result.sse and np.array_equal(result.centers, of_file.result.centers)
        result.save("m.json")
        for model in (result, result.model, kmtest.load_model("m.json"), pickle.loads(pickle.dumps(result))):
            assert np.array_equal(model.predict(rows), of_file.labels)
    assert result.sse != kmtest.cluster(frame, 4, weights=weights, **more).sse


def test_standardize_equals_scaling_by_hand_and_takes_start_centers_in_the_datas_units():
    points = FRAME.to_numpy()
    mean, scale = points.mean(axis=0), points.std(axis=0)
    by_hand = kmtest.cluster((points - mean) / scale, 4, "kmeans", init=(points[:4] - mean) / scale)
    result = kmtest.cluster(points, 4, "kmeans", init=points[:4], standardize=True)
    assert result.centers == pytest.approx(by_hand.centers * scale + mean) and result.sse == pytest.approx(by_hand.sse)


def test_the_silhouette_is_the_same_everywhere():
    FRAME.to_csv("d.csv", index=False)
    result = kmtest.cluster(FRAME, 4, evaluate=True)
    expected = pytest.approx(silhouette_score(FRAME, result.labels))
    assert result.figures["silhouette"] == expected and kmtest.cluster(FRAME, 4).figures == {}
    found = kmtest.cluster_file("d.csv", 4, evaluate=True, dump="d.jsonl", say=str)
    assert found.records()[0]["silhouette"] == kmtest.read_dump("d.jsonl")[-1]["silhouette"] == expected
    assert "silhouette  0." in found.summary()
    report = io.StringIO()
    (scripted,) = kmtest.run_script("read_data_pts d.csv kcenters 4 evaluate yes run_kmeans best", report=report)
    assert scripted.figures["silhouette"] == expected and "[Silhouette:" in report.getvalue()


def test_predict_follows_centers_that_a_user_changes():
    result = kmtest.cluster([0, 1, 10, 11], 2, init=[[0], [10]])
    assert result.predict([2, 9]).tolist() == [0, 1]
    result.centers[:] = result.centers[::-1].copy()
    assert result.predict([2, 9]).tolist() == [1, 0]
    result.centers = np.array([[9.0], [20.0]])
    assert result.predict([2, 9]).tolist() == [0, 0]


def common_settings(group, but=()):
    declared = group.declared().items()
    return {name: each.default for name, each in declared if each.flag and not each.rare and name not in but}


@pytest.mark.parametrize(
    ("function", "settings"),
    [
        (kmtest.cluster, common_settings(Settings) | {name: each.default for name, each in OPTIONS.items()}),
        (kmtest.cluster_file, common_settings(Settings) | common_settings(ReadSettings)),
        (kmtest.predict_file, common_settings(ReadSettings, but=NOT_FOR_PREDICT)),
        (kmtest.read_points, common_settings(ReadSettings, but=FOR_CLUSTERING_FILES)),
        (kmtest.generate, {name: each.default for name, each in Recipe.declared().items() if name != "distribution"}),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_a_public_function_lists_and_explains_its_arguments(function, settings):
    parameters = inspect.signature(function).parameters
    assert settings.keys() <= parameters.keys() and all(name in function.__doc__ for name in settings)
    own_defaults = {"engine", "init", "missing"}
    assert all(parameters[name].default == settings[name] for name in settings.keys() - own_defaults)


def test_an_unknown_keyword_is_refused_with_the_nearest_one():
    with pytest.raises(kmtest.InputError, match="standardize"):
        kmtest.cluster(FRAME, 2, standardise=True)


def test_predict_follows_changed_centers_after_standardizing():
    result = kmtest.cluster([0, 1, 10, 11], 2, init=[[0], [10]], standardize=True)
    result.centers = result.centers[::-1].copy()
    assert result.predict([2, 9]).tolist() == [1, 0]


def test_an_output_that_needs_the_cells_is_refused_afterwards():
    FRAME.to_csv("d.csv", index=False)
    with pytest.raises(kmtest.InputError, match="give table= to cluster_file"):
        kmtest.cluster_file("d.csv", 2, say=str).write(table="t.csv")
