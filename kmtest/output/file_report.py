"""The pictures and the page for a clustered file."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from kmtest.data.metrics import COSINE
from kmtest.errors import MissingExtra
from kmtest.output import result_summary
from kmtest.output.cluster_page import PageFacts, cluster_page
from kmtest.output.cluster_profiles import profiles, short_names
from kmtest.output.clustered_file import ClusteredFile
from kmtest.output.file_summary import figures_beside_the_range
from kmtest.output.plots.figure_files import distinct_colors, figure_bytes
from kmtest.output.plots.result_plots import cluster_figure, k_figure


def clusters_figure(found: ClusteredFile) -> Any:
    """Draw the points in the colours of their clusters."""
    shown = found.context.excerpt
    title = f"a sample of {found.name}" if shown.n < found.prepared.points.n_weighted else found.name
    centers = found.result.model.searched_centers
    return cluster_figure(shown, centers, found.excerpt_labels, found.columns, title, found.prepared.preparation)


def range_figure(found: ClusteredFile) -> Any:
    """Draw the distortion and the silhouette against k."""
    return k_figure(found.results, found.silhouettes, found.chosen, found.name, found.is_standardized)


def report_page(found: ClusteredFile) -> str:
    """Return the HTML of `--report`."""
    origin = found.read.origin
    assert origin is not None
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
        *result_summary.described_figures(figures_beside_the_range(found)).items(),
    ]
    names = short_names(origin)
    facts = PageFacts(
        name=os.path.basename(found.name),
        k=result.k,
        rows=found.prepared.row_map.count,
        column_names=names,
        coordinates=[names[column] for column in origin.places],
        is_standardized=found.is_standardized,
        is_cosine=result.metric == COSINE,
        about=about,
        remarks=found.remarks,
        colors=colors,
        picture=picture,
        curve=curve,
        choice=result_summary.range_table(found.results, found.silhouettes, found.chosen) if found.silhouettes else [],
    )
    return cluster_page(profiles(found), facts, int(np.count_nonzero(found.labels >= 0)))
