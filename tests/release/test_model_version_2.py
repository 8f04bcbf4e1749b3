"""A stored model of version 2, in JSON or in binary, keeps opening, and keeps its labels."""

from pathlib import Path

import numpy as np
import pytest

import kmtest

STORED = Path(__file__).with_name("model-version-2")


@pytest.mark.parametrize("path", [STORED / "mixed.json", STORED / "mixed.npz"], ids=lambda path: path.name)
def test_it_labels_its_rows_as_it_did(path, tmp_path):
    model = kmtest.load_model(path)
    model.save(tmp_path / "again.json")
    for each in (model, tmp_path / "again.json"):
        figures = kmtest.predict_file(each, STORED / "rows.csv", labels=tmp_path / "labels.txt", say=lambda _: None)
        assert np.loadtxt(tmp_path / "labels.txt").tolist() == np.loadtxt(path.with_suffix(".labels")).tolist()
        assert figures["model_shares"] == pytest.approx(figures["shares"]) and figures["far_share"] is not None
