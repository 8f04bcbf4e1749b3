"""Release 1.1.0: a program written against it keeps its answers, and what it stored opens whole."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from release import user_program, user_program_1_1
from release.promises import answers_of, assert_kept, command_here, needs_the_picklers_numpy
from release.user_program import blobs, digest
from release.user_program_1_1 import MODELS, coordinates

import kmtest

STORED = Path(__file__).with_name("1.1.0")
LABELS = answers_of("store", STORED)
pytestmark = pytest.mark.filterwarnings("ignore::kmtest.KmtestWarning", "ignore:Trying to unpickle")


@pytest.fixture
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(user_program, "command", command_here)
    user_program_1_1.write_inputs()


@pytest.mark.parametrize("part", user_program_1_1.PARTS, ids=lambda part: part.__name__)
def test_the_program_keeps_its_answers(part, request, inputs, own_methods, cells_here):
    scheduler = request.getfixturevalue("shared_cluster").address if part is user_program_1_1.on_a_cluster else None
    found, pinned = part(scheduler), answers_of(part.__name__, STORED)
    assert found.keys() == pinned.keys()
    assert_kept(found, pinned, part.__name__)


@pytest.mark.parametrize("name", MODELS)
def test_a_model_gives_the_same_labels_and_loses_nothing_when_saved_again(name, tmp_path):
    _, rows = MODELS[name]
    model = kmtest.load_model(STORED / f"{name}.json")
    assert digest(model.predict(rows())) == LABELS[f"{name}.json"]
    model.save(tmp_path / "again.json")
    stored, again = (json.loads(path.read_text()) for path in (STORED / f"{name}.json", tmp_path / "again.json"))
    assert_kept(again, stored | {"kmtest": kmtest.__version__}, name)  # That key names the program that saved the file.


def assert_same_attributes(fresh, stored, names):
    for name in names.split():
        expected = getattr(fresh, name)
        if isinstance(expected, (np.ndarray, float)) and np.asarray(expected).dtype != object:
            assert getattr(stored, name) == pytest.approx(expected, rel=1e-12), name
        else:
            assert np.array_equal(getattr(stored, name), expected), name


@needs_the_picklers_numpy
def test_pickles_are_whole(inputs):
    of_a_result = "centers labels sizes costs sse distortion stages stop method metric columns"
    attributes = {
        "model": "centers columns",
        "result": of_a_result,
        "file-result": of_a_result,
        "kmeans": "cluster_centers_ labels_ inertia_ n_iter_ feature_names_in_ missing",
        "mini-batch": "cluster_centers_ labels_ inertia_ n_steps_",
    }
    for name, fresh in user_program_1_1.stored_objects().items():
        stored = pickle.loads((STORED / f"{name}.pickle").read_bytes())
        assert type(stored) is type(fresh)
        assert_same_attributes(fresh, stored, attributes[name])
        assert digest(stored.predict(blobs() if name == "mini-batch" else coordinates())) == LABELS[f"{name}.pickle"]


@needs_the_picklers_numpy
def test_a_pickled_mini_batch_goes_on_learning():
    stored, fresh = pickle.loads((STORED / "mini-batch.pickle").read_bytes()), user_program_1_1.fitted_mini_batch()
    assert stored.partial_fit(-blobs()).cluster_centers_ == pytest.approx(fresh.partial_fit(-blobs()).cluster_centers_)


def test_a_file_clustering_keeps_its_agreements(tmp_path):
    (tmp_path / "d.csv").write_text("x,kind\n0,a\n1,a\n9,b\n10,b\n")
    (scores,) = kmtest.cluster_file(tmp_path / "d.csv", 2, truth="kind").agreements
    assert scores == pytest.approx({"ari": 1.0, "nmi": 1.0})
