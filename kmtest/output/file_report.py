"""The pictures and the page for a clustered file."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Any

import numpy as np

from kmtest.errors import MissingExtra
from kmtest.output import evidence_text, limits_text, result_summary
from kmtest.output.cluster_page import PageFacts, cluster_page
from kmtest.output.cluster_profiles import farthest_trimmed_rows, profiles
from kmtest.output.clustered_file import ClusteredFile
from kmtest.output.column_table import CoordinateMeans, coordinate_means, short_names
from kmtest.output.plots.figure_files import distinct_colors, figure_bytes
from kmtest.output.plots.result_plots import cluster_figure, k_figure, map_figure
from kmtest.preparation.logarithm import Logarithm
from kmtest.preparation.sphere import Sphere
from kmtest.search.events import Figures

_MOST_NAMED = 6


def clusters_figure(found: ClusteredFile) -> Any:
    """Draw the points in the colours of their clusters."""
    shown = found.context.excerpt
    title = f"a sample of {found.name}" if shown.n < found.prepared.points.n_weighted else found.name
    centers = found.result.model.searched_centers
    if found.prepared.preparation.transform_of(Sphere):
        return map_figure(shown, centers, found.excerpt_labels, title, found.prepared.preparation)
    return cluster_figure(shown, centers, found.excerpt_labels, found.columns, title, found.prepared.preparation)


def range_figure(found: ClusteredFile) -> Any:
    """Draw the distortion and the silhouette against k."""
    return k_figure(found.results, found.silhouettes, found.chosen, found.name, found.is_standardized)


def report_page(found: ClusteredFile) -> str:
    """Return the HTML of `--report`."""
    origin = found.read.origin
    result = found.result
    colors = picture = curve = None
    try:
        picture = figure_bytes(clusters_figure(found), "png")
        curve = figure_bytes(range_figure(found), "png") if found.silhouettes else None
        colors = [f"#{bytes((255 * color).round().astype(np.uint8)).hex()}" for color in distinct_colors(result.k)]
    except MissingExtra as error:
        found.note(f"the report has no pictures, as {error}")
    units = " (standardized)" if found.is_standardized else ""
    about = [
        ("search", result_summary.search_line(result)),
        ("seed", str(found.context.seed)),
        ("sum of squared distances", f"{result.sse:.6g}{units}"),
    ]
    names, table, figures = short_names(origin) if origin else [], coordinate_means(found), _all_figures(found)
    loads = limits_text.shown_loads(result)
    facts = PageFacts(
        name=os.path.basename(found.name),
        k=result.k,
        rows=found.prepared.row_map.count,
        column_names=names,
        coordinates=[names[column] for column in dict.fromkeys(origin.places)] if origin else ["the matrix's columns"],
        preparation=_preparation_sentences(found, table),
        table=table,
        about=about,
        remarks=[remark.replace(f"{found.name}: ", "", 1).removeprefix("note: ") for remark in found.remarks],
        colors=colors,
        picture=picture,
        curve=curve,
        evidence=_evidence_sentences(found, figures),
        figures=evidence_text.described_figures(figures),
        stability=result.figures.get("stability"),
        has_clusters=result.figures.get("has_clusters"),
        choice=_choice_table(found) if found.silhouettes else [],
        rule=limits_text.rule_lines(result),
        loads=None if loads is None else list(map(limits_text.amount, loads)),
        limits=limits_text.limits_of_each_cluster(result),
        trimmed=farthest_trimmed_rows(found),
    )
    return cluster_page(profiles(found, table), facts, int(np.count_nonzero(found.labels_of_read_rows >= 0)))


def _all_figures(found: ClusteredFile) -> Figures:
    """Return the result's figures. The page has those of `--evaluate` even if they were not asked for."""
    result, context = found.result, found.context
    figures = {name: value for name, value in result.figures.items() if name != "has_clusters"}
    if "silhouette" in figures or result.stop == "interrupted":
        return figures
    searched = replace(result, centers=result.model.searched_centers, labels=found.point_labels)
    return replace(context, options={"evaluate": True}, classes=None).evaluate(searched) | figures


def _preparation_sentences(found: ClusteredFile, table: list[CoordinateMeans]) -> list[str]:
    """Say how much each column counted."""
    preparation = found.prepared.preparation
    if found.is_standardized:
        sentences = ["Every column had the same weight, whatever its unit."]
    elif all(each.is_degrees for each in table):
        sentences = []
    else:
        sentences = ["The columns counted in their own units, so those with larger numbers had more weight."]
    if found.read.sampled_from:
        sentences.append(
            f"They are a random sample of {found.read.sampled_from:,} rows, and all figures here are its own."
        )
    logarithm = preparation.transform_of(Logarithm)
    if logarithm and table:
        listed = ", ".join(table[axis].name for axis in logarithm.axes[:_MOST_NAMED])
        if len(logarithm.axes) > _MOST_NAMED:
            listed += " and others"
        sentences.append(f"In {listed}, ratios counted in place of differences.")
    if preparation.transform_of(Sphere):
        sentences.append("Places counted by their distance on the Earth.")
    return sentences


def _evidence_sentences(found: ClusteredFile, figures: Figures) -> list[str]:
    """Say how far the clusters can be trusted, and what was not checked."""
    sentences = []
    if figures.get("explained") is not None:
        sentences.append(f"The clusters account for {figures['explained']:.0%} of the variation between the rows.")
    if found.result.figures.get("has_clusters"):
        sentences.append("The data cluster better than a single cloud of their shape would.")
    if found.silhouettes:
        sentences.append(" ".join(evidence_text.range_sentences(found.results, found.chosen)))
    else:
        sentences.append("No other number of clusters was tried. A range, such as -k 2..10, compares several.")
    untested = ["It was not tested whether another sample gives the same clusters. --stability 20 tests that."]
    sentences += evidence_text.proof_sentences(found.result)
    return sentences + (evidence_text.stability_sentences(found.result) or untested)


def _choice_table(found: ClusteredFile) -> list[list[str]]:
    """Return the table of the range of k, without the columns that only a programmer wants."""
    header, *rows = evidence_text.range_table(found.results, found.chosen)
    kept = [place for place, name in enumerate(header) if name not in ("distortion", "seconds")]
    return [
        [evidence_text.criterion_name(header[place]) for place in kept],
        *([row[place] for place in kept] for row in rows),
    ]
