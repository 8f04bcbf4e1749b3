"""The arrays, matrices, frames and tensors that users hand over: never changed, and read or refused with the cause."""

import datetime
import io
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import kmtest
from kmtest.errors import InputError, MissingExtra, import_extra


def untidy_rows(values):
    """Compressed rows whose columns are out of order and repeated, as a vectorizer may leave them."""
    n, dim = values.shape
    columns = np.tile(np.r_[np.arange(dim)[::-1], 0], n).astype(np.int32)
    stored = np.column_stack([values[:, ::-1], np.zeros(n, values.dtype)]).ravel()
    return sparse.csr_matrix((stored, columns, np.arange(n + 1, dtype=np.int32) * (dim + 1)), (n, dim))


FORMS = {
    "array": np.array,
    "by columns": np.asfortranarray,
    "masked": np.ma.array,
    "frame": lambda values: pd.DataFrame(values, columns=list("abc")),
    "lists": np.ndarray.tolist,
    "untidy rows": untidy_rows,
    "untidy columns": lambda values: untidy_rows(values.T).T,
    "untidy triples": lambda values: untidy_rows(values).tocoo(),
}


def arrays_in(given):
    if sparse.issparse(given):
        return [given.data, *((given.row, given.col) if given.format == "coo" else (given.indices, given.indptr))]
    return [given] if isinstance(given, np.ndarray) else []


def use_everywhere(points, weights, start, method, **settings):
    result = kmtest.cluster(points, 3, method, init=start, weights=weights, effort=0.01, **settings)
    result.predict(points)
    kmtest.k_means(points, 3, sample_weight=weights, init=start, copy_x=False)
    kmtest.kmeans_plusplus(points, 3, sample_weight=weights)
    for estimator in kmtest.KMeans(3, init=start, **settings), kmtest.MiniBatchKMeans(3, init=start, **settings):
        estimator.fit_transform(points, sample_weight=weights)
        estimator.predict(points)
        estimator.score(points, sample_weight=weights)
    estimator.partial_fit(points, sample_weight=weights)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=8, deadline=None, derandomize=True)
@given(
    st.integers(0, 999),
    st.sampled_from(["f8", "f4", "i8"]),
    st.sampled_from(["best", "kmeans", "mini-batch"]),
    st.sampled_from([{}, {"metric": "cosine"}, {"missing": "drop"}]),
    st.booleans(),
)
def test_no_function_changes_what_it_is_given(form, seed, kind, method, chosen, is_read_only):
    random = np.random.default_rng(seed)
    values = (random.integers(1, 50, (30, 3)) * [1, -1, 1]).astype(kind)
    inputs = FORMS[form](values), random.random(30) * 1e-100, FORMS[form](values[:3])
    for array in (array for each in inputs for array in arrays_in(each)):
        array.flags.writeable = not is_read_only

    def content():
        return pickle.dumps(
            [[array.tolist() for array in arrays_in(each)] or np.array(each).tolist() for each in inputs]
        )

    before = content()
    use_everywhere(*inputs, method, **chosen)
    assert content() == before


def test_a_refused_first_batch_does_not_spoil_the_estimator():
    model = kmtest.MiniBatchKMeans(2, random_state=0)
    with pytest.raises(InputError, match="n_samples=1"):
        model.partial_fit([[0.0]])
    assert sorted(model.partial_fit([[0.0], [1], [9], [10]]).cluster_centers_.ravel()) == [0.5, 9.5]


@pytest.mark.parametrize("table", [pl.DataFrame, pd.DataFrame, pyarrow.table], ids=["polars", "pandas", "Arrow"])
@pytest.mark.parametrize("moment", [datetime.date(2024, 1, 1), datetime.datetime(2024, 1, 1), datetime.timedelta(1)])
def test_dates_are_refused_in_every_kind_of_table(table, moment):
    points = table({"x": [1.0, 2.0], "day": [moment, moment]})
    for call in (lambda: kmtest.cluster(points, 2), lambda: kmtest.cluster([[1, 2]], 1).predict(points)):
        with pytest.raises(InputError, match="must be real numbers"):
            call()
    with pytest.raises((InputError, TypeError), match=r"(?i)date|time|duration"):
        kmtest.KMeans(2).fit(points)


class Tensor:
    """It behaves as torch's does where a gradient is recorded."""

    requires_grad = True

    def __init__(self, values):
        self.values, self.shape = np.array(values), np.shape(values)

    def detach(self):
        return self.values

    def __array__(self, *_, **__):
        raise RuntimeError("Can't call numpy() on Tensor that requires grad. Use tensor.detach().numpy() instead.")


def test_a_tensor_with_a_gradient_is_read():
    points = Tensor([[0.0], [1], [9], [10]])
    result = kmtest.cluster(points, 2, init=Tensor([[0.0], [9]]), weights=Tensor([2.0, 2, 2, 2]))
    assert result.sse == 2 and result.predict(points).tolist() == [0, 0, 1, 1]
    assert kmtest.KMeans(2).fit(points, sample_weight=Tensor([2.0, 2, 2, 2])).inertia_ == 2


def test_a_scripts_model_is_in_the_datas_units():
    (result,) = kmtest.run_script("load_data iris standardize yes kcenters 3 run_kmeans fast-global")
    for each in (result, result.smaller[1]):
        assert each.model.centers.min() > 0 > each.centers.min()
        assert each.predict(each.model.centers).tolist() == list(range(each.k))


def test_tiny_weights_give_the_same_distortion_everywhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("w.csv").write_text("x,w\n" + "".join(f"{x / 2000},1e-320\n" for x in range(40)))
    script, report = (
        "weights w read_data_pts w.csv kcenters 2 run_kmeans best get_distortion write_centers c.txt",
        io.StringIO(),
    )
    (result,) = kmtest.run_script(f"{script} weights - read_centers c.txt get_distortion", report=report)
    assert report.getvalue().count(f"{result.distortion:.4g}") >= 3
    result.save("m.json")
    assert kmtest.predict_file("m.json", "w.csv", weights="w")["distortion"] == pytest.approx(result.distortion)


@pytest.mark.parametrize("failure", ["ImportError('numpy is too old')", "ValueError('numpy is too old')"])
def test_a_library_that_fails_to_load_is_not_called_absent(failure, tmp_path, monkeypatch):
    (tmp_path / "brittle.py").write_text(f"raise {failure}")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(MissingExtra, match=r"brittle, which is installed but cannot be loaded: \w+: numpy is too old$"):
        import_extra("brittle", "tables", "reading")
    with pytest.raises(MissingExtra, match="pip install"):
        import_extra("no_such_library.part", "tables", "reading")
