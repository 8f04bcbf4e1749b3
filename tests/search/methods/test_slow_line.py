import pytest
from search_checks import run

from kmtest.data.generators.distributions import slow_line


@pytest.mark.parametrize("method", ["kmeans", "lazy"])
@pytest.mark.parametrize("n", [2, 10, 1000])
def test_2n_points_take_n_steps(n, method):
    points = slow_line(2 * n)
    result = run(points, 2, method, init=points[-2:], lazy_eps=1e-12)
    assert (result.stages, result.reclassified, result.stop) == (n, n - 1, "converged")
    assert [stage.reclassified for stage in result.history[1:]] == [1] * (n - 1) + [0]
    assert result.sizes.tolist() == [n, n]
