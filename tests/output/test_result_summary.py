import numpy as np
import pytest
from rich.cells import cell_len

import kmtest
from kmtest.output import result_summary as summary
from kmtest.output.result_summary import result_lines
from kmtest.search.events import Result


def result_of(centers, sizes="counting"):
    centers = np.array(centers, float).reshape(len(centers), -1)
    sizes = None if sizes is None else np.arange(1, len(centers) + 1)
    return Result(centers, None, 8.0, 2.0, 3, "converged", "kmeans", "brute", sizes, None, 0, 0, 0.25, 0.25)


def table(result, names=None):
    lines = summary.result_lines(result, names, standardized=False, width=80)
    return lines[: lines.index("")]


def test_a_small_result():
    assert summary.result_lines(result_of([[0.5, -10], [10.25, 3]]), ["a", "height"], False, 80) == [
        "cluster  size      a  height",
        "      0     1   0.50     -10",
        "      1     2  10.25       3",
        "",
        "distortion  2 (mean squared distance)",
        "sse         8",
        "search      kmeans on engine brute, 3 stages, 0.50 s, converged",
    ]


@pytest.mark.parametrize(
    ("values", "shown"),
    [
        ([1e9 + 0.5, 1e9 + 10.5], ["1000000000.5", "1000000010.5"]),
        ([0.5, 1e9], ["0.5", "1000000000.0"]),
        ([0.3, 0.1 + 0.2], ["0.3", "0.3"]),
        ([-1e-17, 2], ["0", "2"]),
        ([1.5e-9, 2e-9], ["1.5e-09", "2e-09"]),
        ([-1e140, 5e-324], ["-1e+140", "4.941e-324"]),
        ([0, 0], ["0", "0"]),
    ],
)
def test_centers_can_be_told_apart(values, shown):
    assert [line.split()[-1] for line in table(result_of(values))[1:]] == shown


def test_wide_data_get_a_row_for_each_column():
    lines = table(result_of(np.arange(60).reshape(2, 30)), [f"幅{number}" for number in range(30)])
    assert lines[-1].split() == ["幅29", "29", "59"]
    assert len(set(map(cell_len, lines))) == 1


def test_what_does_not_fit_is_counted():
    lines = table(result_of(np.ones((1000, 500))))
    assert lines[-1] == "... and 960 more clusters (sizes 1 to 960) and 494 more columns; --centers FILE writes all"
    assert len(lines) == summary.MOST_ROWS + 2 and max(map(len, lines[:-1])) <= 80
    assert lines[1].split()[:2] == ["960", "961"]


def test_sizes_may_be_unknown():
    assert table(result_of(np.ones(50), sizes=None))[0].split() == ["cluster", "column", "1"]


@pytest.mark.parametrize(
    ("scores", "chosen", "said"),
    [([None, None], 0, "no k gave two"), ([None, 0.1], 1, "silhouette is low"), ([None, 0.7], 1, "largest k tried")],
)
def test_a_doubtful_suggestion_says_so(scores, chosen, said):
    results = [result_of([1]), result_of([1, 2])]
    for result, score in zip(results, scores):
        result.figures = {"silhouette": score}
    assert said in " ".join(summary.range_lines(results, chosen, None))


def test_centers_that_are_mostly_zero_show_their_heaviest_columns():
    points = np.zeros((2, 100))
    points[0, [70, 90]], points[1, 50] = (1, -3), 2
    lines = result_lines(kmtest.cluster(points, 2, order="center"), None, False, 100)
    assert [line.split() for line in lines[1:3]] == [["0", "1", "91:", "-3", "71:", "1"], ["1", "1", "51:", "2"]]
