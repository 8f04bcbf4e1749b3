"""The criteria, stability and `has_clusters`, against scikit-learn and obvious loops."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from in_process import kmtest_here
from scipy import sparse, stats
from sklearn import metrics

import kmtest
from kmtest.evaluation.stability import best_jaccard

QUICK = settings(derandomize=True, deadline=None, max_examples=40, database=None)


def groups(n, dim, k, seed=0, apart=12):
    random = np.random.default_rng(seed)
    places = np.array([[j % 4, j // 4] for j in range(k)]) if dim < k else np.eye(k)
    return random.normal(size=(n, dim)) + apart * np.pad(places, ((0, 0), (0, dim - places.shape[1])))[np.arange(n) % k]


def obvious_figures(points, labels):
    means = np.array([points[labels == j].mean(axis=0) for j in range(labels.max() + 1)])
    within = ((points - means[labels]) ** 2).sum()
    of_values = stats.norm.logpdf(points, means[labels], np.sqrt(within / points.size)).sum()
    of_labels = np.log(np.bincount(labels)[labels] / len(points)).sum()
    return {
        "explained": 1 - within / ((points - points.mean(axis=0)) ** 2).sum(),
        "silhouette": metrics.silhouette_score(points, labels),
        "calinski_harabasz": metrics.calinski_harabasz_score(points, labels),
        "davies_bouldin": metrics.davies_bouldin_score(points, labels),
        "bic": -2 * (of_values + of_labels) + (means.size + len(means)) * np.log(len(points)),
    }


def assert_figures(figures, expected):
    assert {name: figures[name] for name in expected} == pytest.approx(expected, rel=1e-6)


@QUICK
@given(
    st.integers(20, 200),
    st.integers(1, 40),
    st.integers(2, 6),
    st.sampled_from([np.asarray, sparse.csr_array]),
    st.booleans(),
)
def test_the_criteria_are_those_of_the_labels_even_before_convergence(n, dim, k, form, is_cosine):
    points = np.random.default_rng(n).normal(1, 1, size=(n, dim + is_cosine))
    metric = "cosine" if is_cosine else "euclidean"
    result = kmtest.cluster(form(points), k, "kmeans", max_stages=1, metric=metric, evaluate=True)
    expected = obvious_figures(points / np.linalg.norm(points, axis=1)[:, None] if is_cosine else points, result.labels)
    assert_figures(result.figures, expected)
    assert_figures(kmtest.evaluate(form(points), result), expected | {"sse": result.sse})


def test_whole_weights_count_as_repeated_rows_and_an_offset_changes_nothing():
    points, weights = groups(90, 3, 3, apart=3), np.resize([1, 0, 3, 2], 90)
    result = kmtest.cluster(points + 1e7, 3, weights=weights)
    expected = obvious_figures(points.repeat(weights, axis=0), result.labels.repeat(weights))
    assert_figures(kmtest.evaluate(points + 1e7, result, weights=weights), expected)


def test_missing_values_are_in_no_sum():
    points = groups(90, 3, 3)
    points[::4, 1] = np.nan
    result = kmtest.cluster(points, 3, missing="partial", evaluate=True)
    total = np.nansum((points - np.nanmean(points, axis=0)) ** 2)
    assert result.figures["explained"] == pytest.approx(1 - result.sse / total)


def test_figures_that_are_not_defined_are_none():
    one, same = kmtest.cluster(groups(9, 2, 3), 1, evaluate=True), kmtest.cluster(np.ones((9, 2)), 1, evaluate=True)
    assert one.figures["explained"] == 0 and one.figures["davies_bouldin"] is one.figures["calinski_harabasz"] is None
    assert set(same.figures.values()) == {None}


@QUICK
@given(st.lists(st.tuples(st.integers(-1, 3), st.integers(-1, 3)), min_size=1))
def test_best_jaccard(pairs):
    old, new = np.array(pairs).T
    expected = [
        max(((old == i) & (new == j)).sum() / ((old == i) | (new == j)).sum() for j in range(4)) if i in old else np.nan
        for i in range(4)
    ]
    assert best_jaccard(old, new, 4) == pytest.approx(expected, nan_ok=True)


def test_real_groups_are_stable_and_the_halves_of_one_are_not():
    points = groups(600, 5, 3)
    assert kmtest.evaluate(points, kmtest.cluster(points, 3), stability=10)["stability"] == [1, 1, 1]
    result = kmtest.cluster(points, 4, stability=20, order="size")
    scores = result.figures["stability"]
    assert max(scores[2:]) < 0.8 < min(scores[:2])
    assert scores == kmtest.cluster(points, 4, stability=20, order="size", threads=1).figures["stability"]


@pytest.mark.parametrize("draw", ["random", "standard_normal"])
@pytest.mark.parametrize(("n", "scales"), [(40, [1]), (100, [1, 1]), (3000, [5, 1]), (500, [3, 2, 1]), (200, [1] * 30)])
def test_a_single_cloud_has_no_clusters(draw, n, scales):
    points = getattr(np.random.default_rng(n), draw)((n, len(scales))) * scales
    assert kmtest.choose_k(points, range(2, 4), method="kmeans").has_clusters is False


@pytest.mark.parametrize(("n", "dim", "k"), [(40, 2, 2), (400, 2, 16), (150, 100, 3), (5000, 8, 5), (90, 1200, 3)])
def test_clear_groups_have_clusters_even_beyond_the_range(n, dim, k):
    assert kmtest.choose_k(groups(n, dim, k), range(2, 4), method="kmeans").has_clusters is True


def test_categories_make_clusters_only_if_they_go_together():
    random = np.random.default_rng(0)
    noise = random.integers(3, size=(500, 4))
    related = np.where(random.random(noise.shape) < 0.85, noise[:, :1], noise)
    found = [kmtest.choose_k(each, range(2, 5), categories="1..4").has_clusters for each in (noise, related)]
    assert found == [False, True]


def test_choose_k_gives_what_the_command_gives(tmp_path):
    points = groups(200, 4, 4)
    np.save(tmp_path / "p.npy", points)
    choice = kmtest.choose_k(points, range(2, 7), standardize=True, stability=3)
    records = kmtest_here("cluster -k 2..6 --standardize --stability 3 --json", tmp_path / "p.npy").records
    for key in ("k", "sse", "suggested", "has_clusters", "stability", "explained", "silhouette", "bic"):
        assert [each[key] for each in choice.figures] == [each[key] for each in records]
    assert choice.suggested is choice.results[2] and set(choice.choices.values()) == {4}
    assert choice.suggested.labels.tolist() == kmtest.cluster(points, 4, standardize=True).labels.tolist()


def test_the_summary_says_what_the_criteria_choose_and_when_there_is_nothing_to_find(tmp_path):
    np.save(tmp_path / "groups.npy", groups(200, 4, 4))
    np.save(tmp_path / "noise.npy", np.random.default_rng(0).normal(size=(200, 4)))
    clear, noise = (
        kmtest_here("cluster -k 2..6 --stability 5", tmp_path / f"{name}.npy").out for name in ("groups", "noise")
    )
    assert "silhouette 4, Calinski-Harabasz 4, Davies-Bouldin 4, BIC 4. They agree." in clear
    assert "Every cluster is stable" in clear and "no distinct clusters" not in clear
    assert "no distinct clusters" in noise and "They do not agree." in noise


@pytest.mark.parametrize(
    ("change", "flags", "words"),
    [
        ((7, 0, 9999), "", ["'a' has 9999 in row 8", "--na 9999", "has only 1 row (row 8)"]),
        ((slice(0, 12), 2, 1), "--standardize", ["'flag' makes cluster", "--exclude"]),
        ((0, 0, 0), "", []),
    ],
)
def test_notes_name_poor_reasons_for_a_cluster(tmp_path, change, flags, words):
    points = np.column_stack([groups(400, 2, 2), np.zeros(400)])
    points[change[:2]] = change[2]
    np.savetxt(tmp_path / "t.csv", points, delimiter=",", header="a,b,flag", comments="")
    ran = kmtest_here(f"cluster {tmp_path / 't.csv'} -k 3 --strict {flags}")
    assert ran.status == 0 and all(word in ran.err for word in words) and bool(words) == ("cluster " in ran.err)


@pytest.mark.parametrize(
    "call",
    [
        lambda p: kmtest.choose_k(p, 3),
        lambda p: kmtest.choose_k(p, []),
        lambda p: kmtest.choose_k(p, [2, 99]),
        lambda p: kmtest.choose_k(p, [2, 3], stabilty=2),
        lambda p: kmtest.evaluate(p, p),
        lambda p: kmtest.evaluate(p[:, :1], kmtest.cluster(p, 2)),
    ],
)
def test_bad_calls_are_refused(call):
    with pytest.raises(kmtest.InputError):
        call(groups(20, 2, 2))


def stored_clouds(random):
    holed = np.where(random.random((900, 5)) < 0.25, np.nan, random.normal(size=(900, 5)))
    places = np.c_[random.uniform(25, 50, 900), random.uniform(-125, -65, 900)]
    answers = np.round(3 + 0.6 * random.normal(size=(500, 1)) + 0.8 * random.normal(size=(500, 5))).clip(1, 5)
    return [(holed, {"missing": "partial"}, 6), (places, {"geo": [1, 2]}, np.array([0, 120])), (answers, {}, 4)]


@pytest.mark.parametrize("case", range(3), ids=["missing values", "places", "ordered answers"])
@pytest.mark.parametrize("seed", range(3))
def test_the_way_a_cloud_is_stored_makes_no_clusters(case, seed):
    points, options, shift = stored_clouds(np.random.default_rng(seed))[case]
    assert kmtest.choose_k(points, [2, 3], method="kmeans", **options).has_clusters is False
    points[::2] += shift
    assert kmtest.choose_k(points, [2, 3], method="kmeans", **options).has_clusters is True
