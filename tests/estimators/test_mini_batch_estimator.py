import pickle

import naive
import numpy as np
import pytest
from estimator_checks import checks_passed_only_by
from search_checks import blobs
from sklearn import cluster, datasets
from sklearn.exceptions import ConvergenceWarning

from kmtest import InputError, MiniBatchKMeans

POINTS = blobs(3000, 3)


@pytest.mark.filterwarnings("ignore")
def test_it_passes_every_check_that_scikit_learns_own_passes():
    assert checks_passed_only_by(cluster.MiniBatchKMeans(2), MiniBatchKMeans(2)) == set()
    assert cluster.MiniBatchKMeans().get_params().items() <= MiniBatchKMeans().get_params().items()


@pytest.mark.parametrize("streams", [False, True])
@pytest.mark.parametrize(("points", "k"), [(datasets.load_digits().data, 30), (POINTS, 20)], ids=["digits", "blobs"])
def test_it_costs_no_more_than_scikit_learns_on_average(points, k, streams):
    def cost(kind, seed):
        model = kind(k, batch_size=256, random_state=seed)
        for rows in np.array_split(np.random.default_rng(seed).permutation(points), 8) if streams else ():
            model.partial_fit(rows)
        return -(model if streams else model.fit(points)).score(points)

    ours, theirs = (np.mean([cost(kind, s) for s in range(12)]) for kind in (MiniBatchKMeans, cluster.MiniBatchKMeans))
    assert ours <= theirs


def test_a_stream_moves_given_centers_as_scikit_learn_does_and_survives_pickling():
    ours, theirs = (
        kind(5, init=POINTS[:5], n_init=1, reassignment_ratio=0) for kind in (MiniBatchKMeans, cluster.MiniBatchKMeans)
    )
    for rows in np.split(POINTS[:400], [100, 101, 103, 250]):
        weights = 1 + np.arange(len(rows)) % 3
        ours = pickle.loads(pickle.dumps(ours.partial_fit(rows, sample_weight=weights)))
        theirs.partial_fit(rows, sample_weight=weights)
        assert ours.cluster_centers_ == pytest.approx(theirs.cluster_centers_)
        assert ours.inertia_ == pytest.approx(theirs.inertia_) and ours.n_steps_ == theirs.n_steps_


def test_a_starving_center_is_moved():
    start = [*POINTS[:3], [1e6] * 3]
    kept, moved = (MiniBatchKMeans(4, init=start, reassignment_ratio=r, random_state=0).fit(POINTS) for r in (0, 0.01))
    assert (len(set(kept.labels_)), len(set(moved.labels_))) == (3, 4)
    assert moved.labels_.tolist() == naive.nearest(POINTS, moved.cluster_centers_).tolist()


def test_what_ends_a_fit():
    def steps(**arguments):
        return MiniBatchKMeans(4, batch_size=1000, random_state=0, **arguments).fit(POINTS).n_steps_

    assert steps(tol=1e9) == 1 and steps(max_iter=20, max_no_improvement=None) == 60 > steps(max_no_improvement=2)


def test_a_later_batch_may_lack_a_column():
    model = MiniBatchKMeans(2, missing="partial", init=[[0, 0], [9, 9]]).partial_fit([[0, 0], [9, 9]])
    assert model.partial_fit([[2, np.nan]]).cluster_centers_.tolist() == [[1, 0], [9, 9]]


@pytest.mark.parametrize("name", ["batch_size", "max_iter", "tol", "init_size", "n_init", "reassignment_ratio"])
def test_a_bad_argument_is_named(name):
    with pytest.raises(InputError, match=name):
        MiniBatchKMeans(2, **{name: -1}).fit(POINTS)


def test_a_starving_center_takes_no_gap():
    model = MiniBatchKMeans(3, missing="partial", init=[*POINTS[:2], [1e6] * 3], random_state=0).partial_fit(POINTS[:9])
    centers = model.partial_fit(POINTS * [1, 1, np.nan]).cluster_centers_
    assert np.isfinite(centers).all() and centers[2, 0] < 1e6


def test_the_scale_of_the_weights_does_not_matter():
    def centers(weight):
        model = MiniBatchKMeans(3, random_state=0).fit(POINTS, sample_weight=weight)
        return model.partial_fit(POINTS[:100] + 3, sample_weight=weight).cluster_centers_

    assert centers(2.0**20) == pytest.approx(centers(2.0))


def test_without_labels():
    model = MiniBatchKMeans(3, random_state=0).fit(POINTS).set_params(compute_labels=False)
    assert model.fit_predict(POINTS).tolist() == model.predict(POINTS).tolist() and not hasattr(model, "labels_")
    assert model.inertia_ == pytest.approx(-model.score(POINTS), rel=0.1)


def test_centers_that_the_user_sets():
    model = MiniBatchKMeans(2)
    for centers in ([[0], [10]], np.array([[10.0], [0]])):
        model.cluster_centers_ = centers
        assert model.partial_fit([[0], [10]]).cluster_centers_.tolist() == np.array(centers).tolist()
    model.cluster_centers_ = np.zeros((3, 1))
    with pytest.raises(InputError, match="3"):
        model.partial_fit([[0], [10], [5]])


def test_too_few_distinct_points_are_warned_of():
    with pytest.warns(ConvergenceWarning, match="distinct"):
        MiniBatchKMeans(3).fit(np.ones((50, 2)))
