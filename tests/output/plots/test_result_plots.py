import numpy as np
import pytest

from kmtest.data.dense import DensePoints
from kmtest.errors import OutputError
from kmtest.output.plots import result_plots as plots
from kmtest.output.plots.figure_files import distinct_colors, new_figure, save_figure
from kmtest.preparation.prepared_rows import InputRows, Preparation, prepare_rows

pytest.importorskip("matplotlib")
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


def normal(*shape):
    return np.random.default_rng(0).normal(size=shape)


def figure_of(data, k=2, preparation=None):
    return plots.cluster_figure(
        data, data.array[:k], np.arange(data.n) % k, None, "データ", preparation or Preparation()
    )


@pytest.mark.parametrize("dim", [4, 60])
def test_the_plane_is_that_of_a_full_decomposition(dim):
    points, weights = normal(200, dim) * 0.9 ** np.arange(dim) + 1e6, np.arange(200) % 3
    _, axes, shares = plots.principal_plane(points, weights)
    variances, vectors = np.linalg.eigh(np.cov(points.T, fweights=weights))
    np.testing.assert_allclose(np.abs(axes), np.abs(vectors[:, [-1, -2]]), atol=1e-6)
    np.testing.assert_allclose(shares, variances[[-1, -2]] / variances.sum())


def test_large_data_are_sampled():
    (axes,) = figure_of(DensePoints(normal(50_000, 2)), k=40).axes
    assert [len(dots.get_offsets()) for dots in axes.collections] == [plots.MOST_DRAWN, 40]
    assert "20,000 of 50,000 points" in axes.get_title("left")


def test_two_columns_are_drawn_in_their_original_units():
    points = normal(30, 2) * [1, 1000] + 50
    prepared = prepare_rows(InputRows.of_points(DensePoints(points)), {"standardize": True})
    dots, centers = figure_of(prepared.points, preparation=prepared.preparation).axes[0].collections
    np.testing.assert_allclose(np.sort(dots.get_offsets(), axis=0), np.sort(points, axis=0))
    np.testing.assert_allclose(centers.get_offsets(), points[:2])


def test_one_column_is_a_stacked_histogram_by_weight():
    bars = figure_of(DensePoints([0, 0, 9, 1e6], [3, 2, 1, 0])).axes[0].patches
    assert [(bar.get_y(), bar.get_height()) for bar in bars] == [(0, 3), (3, 2), (0, 1)]


@pytest.mark.parametrize("points", [np.ones((3, 1)), np.zeros((1, 2)), np.ones((4, 3)), normal(3, 50) * 1e140])
def test_degenerate_data_are_drawn(points, tmp_path):
    save_figure(figure_of(DensePoints(points), k=1), tmp_path / "p.png", dpi=20)
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("count", [1, 20, 300])
def test_colours_differ(count):
    assert len(np.unique(distinct_colors(count), axis=0)) == count


def test_the_name_chooses_the_format(tmp_path):
    figure, _ = new_figure()
    save_figure(figure, tmp_path / "p.SVG")
    assert b"<svg" in (tmp_path / "p.SVG").read_bytes()
    with pytest.raises(OutputError, match="ends in one of"):
        save_figure(figure, tmp_path / "p")


@pytest.mark.parametrize("names", [["latitude", "longitude"], ["pickup_lat", "pickup_lng"], ["homeLat", "homeLon"]])
def test_a_map_has_north_up(names):
    places = np.array([[60.0, 10], [40, 15]])
    for order in ([0, 1], [1, 0]):
        points, shown = places[:, order], [names[axis] for axis in order]
        (axes,) = plots.cluster_figure(DensePoints(points), points, np.arange(2), shown, "map", Preparation()).axes
        assert [axes.get_ylabel(), axes.get_xlabel()] == names
        assert axes.collections[1].get_offsets().tolist() == [[10, 60], [15, 40]]
