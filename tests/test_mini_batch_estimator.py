import pickle

import naive
import numpy as np
import pytest
from search_checks import blobs
from sklearn import cluster, datasets
from sklearn.utils.estimator_checks import check_estimator

from kmtest import InputError, MiniBatchKMeans

POINTS = blobs(3000, 3)


@pytest.mark.filterwarnings("ignore")
def test_it_passes_every_check_that_scikit_learns_own_passes():
    def passed(estimator):
        checks = check_estimator(estimator, on_fail=None)
        return {check["check_name"] for check in checks} - {c["check_name"] for c in checks if c["status"] != "passed"}

    theirs = passed(cluster.MiniBatchKMeans(2))
    assert len(theirs) > 30 and theirs - passed(MiniBatchKMeans(2)) == set()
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
