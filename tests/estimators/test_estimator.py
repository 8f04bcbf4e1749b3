import pickle
import subprocess
import sys

import joblib
import numpy as np
import pytest
from estimator_checks import checks_passed_only_by

import kmtest

pytest.importorskip("sklearn")

from scipy import sparse
from sklearn import cluster, datasets, exceptions, model_selection, pipeline, preprocessing

IRIS = datasets.load_iris().data


def descent(k=3, **arguments):
    return kmtest.KMeans(k, **{"method": "kmeans", "engine": "brute", "random_state": 0} | arguments)


@pytest.mark.filterwarnings("ignore")
def test_it_passes_every_check_that_scikit_learns_own_passes():
    assert checks_passed_only_by(cluster.KMeans(2), kmtest.KMeans(2, engine="brute", effort=0.01)) == set()


def test_it_takes_all_of_scikit_learns_arguments():
    assert cluster.KMeans().get_params().items() <= kmtest.KMeans().get_params().items()


@pytest.mark.parametrize("limits", [{"tol": 0}, {"max_iter": 2}, {"tol": 0.05}])
def test_a_descent_equals_scikit_learns(limits):
    points, weights = np.random.default_rng(0).normal(size=(300, 4)), np.arange(300) % 3 + 1
    ours = descent(5, init=points[:5], **limits).fit(points, sample_weight=weights)
    theirs = cluster.KMeans(5, init=points[:5], **limits).fit(points, sample_weight=weights)
    assert (ours.labels_ == theirs.labels_).all() and (ours.predict(-points) == theirs.predict(-points)).all()
    np.testing.assert_allclose(ours.cluster_centers_, theirs.cluster_centers_)
    np.testing.assert_allclose(ours.transform(points), theirs.transform(points))
    assert ours.inertia_ == pytest.approx(theirs.inertia_) == -ours.score(points, sample_weight=weights)


def test_max_iter_and_tol_do_not_cut_best_short():
    cut, whole = (
        kmtest.KMeans(6, "best", random_state=0, **limits).fit(IRIS)
        for limits in ({"max_iter": 1, "tol": 1e3}, {"tol": 0})
    )
    assert cut.n_iter_ == whole.n_iter_ > 1
    assert cut.inertia_ == whole.inertia_ == pytest.approx(39.0400, abs=1e-4)


def test_the_best_of_several_starts_is_kept(capsys):
    starts = []

    def init(points, k, random_state):
        starts.append(points[random_state.permutation(len(points))[:k]])
        return starts[-1]

    fitted = descent(6, init=init, verbose=1).fit(IRIS)
    assert len(starts) == capsys.readouterr().out.count("\nSearch ") == 10
    assert fitted.inertia_ == min(descent(6, init=start).fit(IRIS).inertia_ for start in starts)
    with pytest.warns(RuntimeWarning, match="one search"):
        descent(6, init=starts[0], n_init=3).fit(IRIS)


def test_random_state():
    def centers(state):
        return descent(20, init="random", n_init=1, random_state=state).fit(IRIS).cluster_centers_.tolist()

    assert centers(0) == centers(np.random.RandomState(0)) != centers(1)
    assert centers(None) != centers(None)


def test_float32_stays_float32():
    points = IRIS.astype(np.float32)
    fitted = descent().fit(points)
    assert fitted.cluster_centers_.dtype == fitted.transform(points).dtype == np.float32
    assert (fitted.labels_ == fitted.predict(points)).all() and fitted.inertia_ == pytest.approx(-fitted.score(points))


def test_sparse_input_is_made_dense_if_it_fits():
    assert descent().fit(sparse.coo_matrix(IRIS)).inertia_ == descent().fit(IRIS).inertia_
    with pytest.raises(ValueError, match="GB of memory"):
        descent().fit(sparse.csr_matrix((10**6, 10**8)))


def test_data_frames_in_and_out():
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame(IRIS, columns=list("abcd"), index=range(150, 300))
    fitted = descent().set_output(transform="pandas")
    distances = fitted.fit_transform(frame)
    assert list(distances.columns) == ["kmeans0", "kmeans1", "kmeans2"] and distances.index.equals(frame.index)
    with pytest.raises(ValueError, match="same order"):
        fitted.predict(frame[list("dcba")])


def test_pipeline_grid_search_and_pickle():
    steps = pipeline.make_pipeline(preprocessing.StandardScaler(), descent())
    search = model_selection.GridSearchCV(steps, {"kmeans__n_clusters": [2, 6]}, cv=2, n_jobs=2, error_score="raise")
    with joblib.parallel_config("multiprocessing"):  # its processes need not import scikit-learn anew
        search.fit(np.random.default_rng(0).permutation(IRIS))
    assert search.best_params_ == {"kmeans__n_clusters": 6}
    assert (pickle.loads(pickle.dumps(search)).predict(IRIS) == search.predict(IRIS)).all()


def test_too_few_distinct_points_warn_as_in_scikit_learn():
    with pytest.warns(exceptions.ConvergenceWarning, match="2 distinct points"):
        assert descent().fit([[1], [1], [2], [2]]).inertia_ == 0


@pytest.mark.parametrize(
    "bad", [{"init": "best"}, {"n_init": 0}, {"max_iter": 0}, {"tol": -1}, {"algorithm": "x"}, {"method": "x"}]
)
def test_a_bad_argument_is_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        descent(**bad).fit(IRIS)


def test_an_estimator_fits_in_a_process_that_has_only_its_pickle():
    program = "import pickle, sys; estimator, X = pickle.load(sys.stdin.buffer); print(estimator.fit(X).inertia_)"
    estimator = descent(random_state=0)
    ran = subprocess.run([sys.executable, "-c", program], input=pickle.dumps((estimator, IRIS)), capture_output=True)
    assert float(ran.stdout) == estimator.fit(IRIS).inertia_


def test_without_scikit_learn_there_is_a_hint():
    program = "import sys; sys.modules['sklearn'] = None; from kmtest import KMeans"
    ran = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "kmtest.KMeans needs sklearn" in ran.stderr.splitlines()[-1]
