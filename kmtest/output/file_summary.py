"""What `kmtest cluster` prints: a summary for a person, or records for a program."""

from __future__ import annotations

from typing import Any

import numpy as np

from kmtest.data.point_kinds import INCOMPLETE
from kmtest.output import result_summary
from kmtest.output.cluster_profiles import descriptions
from kmtest.output.clustered_file import ClusteredFile
from kmtest.output.column_table import points_in_own_units, value_counts
from kmtest.output.dump import result_record
from kmtest.output.evidence_text import IN_THE_RANGE_TABLE, proof_sentences, stability_sentences
from kmtest.search.events import Figures


def file_summary(found: ClusteredFile) -> str:
    """Return the text that describes the data, any range of k, and the clusters of the chosen result."""
    known = found.prepared.input.columns
    lines = [result_summary.data_line(found.name, found.prepared.points, found.is_standardized, known.dim), ""]
    if (found.read.sampled_from or 0) > found.prepared.input.points.n:
        lines[0] += f", sampled from {found.read.sampled_from:,}"
    if found.silhouettes:
        from kmtest.evaluation.silhouette import silhouette_sample

        sample = silhouette_sample(found.context)
        sample_size = sample.size if sample.is_sampled else None
        lines += [*result_summary.range_lines(found.results, found.chosen, sample_size), ""]
    described = None if found.lists_coordinates else descriptions(found)
    lines += result_summary.result_lines(found.result, found.columns, found.is_standardized, descriptions=described)
    lines += result_summary.figure_lines(figures_beside_the_range(found))
    remarks = proof_sentences(found.result) + stability_sentences(found.result) + _thin_mean_lines(found)
    if found.read.sampled_from and found.result.figures.keys() & {"silhouette", "stability"}:
        remarks.append("The sizes and the sse are those of all rows. The other figures rest on the sample.")
    if found.lists_coordinates and descriptions(found):
        remarks += result_summary.described_lines(found.result, descriptions(found))
    if remarks:
        lines += ["", *remarks]
    return "\n".join(lines)


def figures_beside_the_range(found: ClusteredFile) -> Figures:
    """Return the figures of the chosen result that the table of a range of k does not show already."""
    in_table = IN_THE_RANGE_TABLE if found.silhouettes else ()
    return {name: value for name, value in found.result.figures.items() if name not in in_table}


def _thin_mean_lines(found: ClusteredFile) -> list[str]:
    points = found.prepared.points
    if points.kind is not INCOMPLETE or found.result.sizes is None or found.read.sampled_from:
        return []
    known = found.prepared.input.columns
    counts = value_counts(points_in_own_units(found), found.point_labels, found.result.k)
    firsts = np.searchsorted(known.sources(), range(known.dim))  # The coordinates of a category are missing together.
    return result_summary.thin_mean_lines(found.result, known.names, counts[:, firsts])


def file_records(found: ClusteredFile) -> list[dict[str, Any]]:
    """Return a record for each k, in types that JSON can hold."""
    records = []
    for place, result in enumerate(found.results):
        record = result_record(result, 1 if found.is_one_search else place + 1)
        record |= {"columns": found.columns, "standardized": found.is_standardized, "metric": result.metric}
        if result.model.known.has_words:
            record["described_centers"] = result.model.described_centers()
        if place == found.chosen and descriptions(found):
            record["descriptions"] = [each._asdict() for each in descriptions(found)]
        if found.read.sampled_from:
            record["sample"] = found.prepared.input.points.n
        if found.silhouettes:
            record["suggested"] = place == found.chosen
        records.append(record)
    return records
