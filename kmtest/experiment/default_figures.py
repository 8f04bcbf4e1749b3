"""The figures that an experiment gets without asking."""

from __future__ import annotations

from kmtest.experiment.spec import MOST_FIGURES, Axis, Experiment, Figure, Part
from kmtest.script.directives import SECTIONS

_OF_THE_PROBLEM = {each.name for title in ("Generating data", "Reading data") for each in SECTIONS[title]}
_OF_THE_PROBLEM |= {"include", "kcenters", "metric"}


def figures_of(experiment: Experiment) -> list[Figure]:
    asked = experiment.figures or [figure for part in experiment.parts for figure in _of_the_summary(part)]
    has_own = any(figure.x == "seconds" for figure in asked)
    return asked[:MOST_FIGURES] + (
        [] if has_own else list(map(_cost_against_time, experiment.parts))[: MOST_FIGURES - 1]
    )


def _poses_problems(axis: Axis) -> bool:
    return any(name in _OF_THE_PROBLEM for layer in axis.values() for name in layer)


def _cost_against_time(part: Part) -> Figure:
    """Costs compare only on the same data and k, so each of those gets a panel."""
    panels = tuple(name for name, axis in part.axes.items() if len(axis) > 1 and _poses_problems(axis))
    title = f"{part.name}: " * bool(part.name) + "cost against time"
    return Figure(title, "seconds", ("best",), panels, (("part", (part.name,)),))


def _of_the_summary(part: Part) -> list[Figure]:
    """Each measure of the summary against the longest axis, numeric if there is one, with a panel per data set."""
    varied = {name: axis for name, axis in part.axes.items() if len(axis) > 1}
    where, prefix = (("part", (part.name,)),), f"{part.name}: " * bool(part.name)
    if not varied:
        return [Figure(f"{prefix}best against stage", "stage", ("best",), where=where)]
    x = max(varied, key=lambda name: (not isinstance(next(iter(varied[name])), str), name != "data", len(varied[name])))
    panels = ("data",) * ("data" in varied and x != "data")
    return [Figure(f"{prefix}{y} against {x}", x, (y,), panels, where) for y in part.summary]
