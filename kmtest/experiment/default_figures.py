"""Chooses the figures of an experiment, including those that it gets without asking for them."""

from __future__ import annotations

from kmtest.experiment.spec import MOST_FIGURES, Experiment, Figure, Part


def figures_to_draw(experiment: Experiment) -> list[Figure]:
    """Return the figures that the file asks for or, if it asks for none, a figure for each measure of the summary.

    Each part also gets a figure of cost against time, unless the file has one of its own.
    """
    figures = experiment.figures or [figure for part in experiment.parts for figure in _summary_figures(part)]
    if any(figure.x == "seconds" for figure in figures):
        return figures[:MOST_FIGURES]
    against_time = [_cost_against_time(part) for part in experiment.parts]
    return figures[:MOST_FIGURES] + against_time[: MOST_FIGURES - 1]


def _cost_against_time(part: Part) -> Figure:
    """Return a figure with one panel for each problem, because costs can be compared only on the same data and k."""
    panels = tuple(name for name in part.problem_axes if len(part.axes[name]) > 1)
    return Figure(f"{part.prefix}cost against time", "seconds", ("best",), panels, (("part", (part.name,)),))


def _summary_figures(part: Part) -> list[Figure]:
    """Return a figure for each measure of the summary, with a panel for each data set."""
    varied = {name: axis for name, axis in part.axes.items() if len(axis) > 1}
    where = (("part", (part.name,)),)
    if not varied:
        return [Figure(f"{part.prefix}best against stage", "stage", ("best",), where=where)]

    def suitability_as_x(name: str) -> tuple[bool, bool, int]:
        """Prefer an axis of numbers, then any axis but the data sets, then the longest."""
        is_numeric = not isinstance(next(iter(varied[name])), str)
        return is_numeric, name != "data", len(varied[name])

    x = max(varied, key=suitability_as_x)
    panels = ("data",) if "data" in varied and x != "data" else ()
    return [Figure(f"{part.prefix}{y} against {x}", x, (y,), panels, where) for y in part.summary]
