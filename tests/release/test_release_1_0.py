"""Release 1.0.0: a program written against it keeps its answers, and what it stored opens whole."""

import json
import pickle
import shutil
from pathlib import Path

import naive
import numpy as np
import pytest
from in_process import kmtest_here
from release import changed_defaults, user_program
from release.promises import answers_of, assert_kept, command_here, needs_the_picklers_numpy

import kmtest

STORED = Path(__file__).with_name("1.0.0")
POINTS = np.loadtxt(STORED / "plain.csv", delimiter=",", skiprows=1)


@pytest.mark.parametrize("part", user_program.PARTS, ids=lambda part: part.__name__)
def test_the_program_keeps_its_answers(part, request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # Three changes are intended: a result is numbered by its start centers, drake measures fewer pairs, and below
    # effort 1 `best` keeps to a budget.
    monkeypatch.setattr("kmtest.search.methods.best.strategy_conditions.keeps_to_a_budget", lambda search: False)
    monkeypatch.setattr("kmtest.engines.drake._STAGES_WITH_ALL_BOUNDS", -1)
    monkeypatch.setattr("kmtest.search.numbering.cheapest_match", lambda costs: np.arange(len(costs)))
    monkeypatch.setattr(user_program, "command", command_here)
    user_program.write_inputs()
    found = part(request.getfixturevalue("shared_cluster").address if part is user_program.on_a_cluster else None)
    pinned = answers_of(part.__name__, STORED)
    assert found.keys() == pinned.keys()
    if part in (user_program.experiments, user_program.on_a_cluster):
        # Worker processes do not see the patches, so the cells that run `best` at effort 0.2 may differ.
        for table in found.keys() & {"rows", "trial"}:
            assert found[table].keys() == pinned[table].keys()
            pinned[table] |= {cell: row for cell, row in found[table].items() if "-best-" in cell}
    assert_kept(found, pinned, part.__name__)


@pytest.mark.parametrize("call", changed_defaults.WAYS_BACK, ids=lambda call: call.__name__)
def test_a_changed_default_has_a_way_back(call):
    old = np.array(json.loads((STORED / "changed_defaults.json").read_text())[call.__name__])
    assert call(**changed_defaults.WAYS_BACK[call]) == pytest.approx(old, rel=1e-12, abs=0)
    assert call() != pytest.approx(old), "the default has not changed, so this case shows nothing"


def test_dumps_and_centers_open_whole(tmp_path):
    records, rows = (kmtest.read_dump(STORED / name) for name in ("dump.jsonl", "dump.csv"))
    assert records == [json.loads(line) for line in (STORED / "dump.jsonl").read_text().splitlines()]
    assert [row["distortion"] for row in rows] == [each["distortion"] for each in records if each["record"] == "stage"]
    for name in ("centers.csv", "centers.npy", "centers.txt"):
        assert kmtest.read_points(STORED / name).tolist() == records[-1]["centers"]
        again = kmtest_here("cluster --method kmeans --max-stages 0 --json --init", STORED / name, STORED / "plain.csv")
        assert again.records[0]["sse"] == pytest.approx(naive.sse(POINTS, records[-1]["centers"]), rel=1e-12)
    assert kmtest_here("plot -o", tmp_path / "stages.png", STORED / "dump.jsonl").status == 0


def test_an_experiment_folder_resumes_with_nothing_to_run(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "copy"))
    assert "4 cells: 0 run, 4 kept, 0 failed" in kmtest_here("experiment every.yaml --data .").out
    assert user_program.experiment_rows("every-results") == user_program.experiment_rows(STORED / "every-results")


@needs_the_picklers_numpy
def test_a_pickled_result_is_whole():
    stored = pickle.loads((STORED / "result.pickle").read_bytes())
    assert isinstance(stored, kmtest.Result) and repr(stored).startswith("Result(method='global'")
    assert_kept(user_program.answer(user_program.stored_result()), user_program.answer(stored), "result")


@pytest.mark.filterwarnings("ignore:Trying to unpickle")  # scikit-learn's remark on its own version
@needs_the_picklers_numpy
def test_a_pickled_estimator_predicts_and_refits():
    stored, points = pickle.loads((STORED / "kmeans.pickle").read_bytes()), user_program.blobs()
    centers = stored.cluster_centers_.copy()
    assert stored.predict(-points).tolist() == naive.nearest(-points, centers).tolist()
    assert stored.transform(points) ** 2 == pytest.approx(naive.squared_distances(points, centers))
    assert stored.fit(points).cluster_centers_ == pytest.approx(centers, rel=1e-12)
