"""After a search on a sample: one pass that labels all the rows of the files, in memory that does not grow."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from kmtest.api.block_labelling import LabelledBlock, assign_block, request_for_model, with_first_rows
from kmtest.api.file_blocks import read_blocks
from kmtest.api.prediction_figures import PredictionFigures
from kmtest.api.remarks import unsaid_remarks
from kmtest.errors import OutputError, printable
from kmtest.evaluation import AGREEMENT
from kmtest.files.tables.open_table import Wanted
from kmtest.files.tables.read_settings import ReadSettings
from kmtest.search.events import Listener, Result


def label_all_rows(
    results: list[Result],
    chosen: int,
    files: tuple[Sequence[str], ReadSettings],
    count: int,
    threads: int,
    listeners: Sequence[Listener],
) -> tuple[list[Result], np.ndarray]:
    """Return the results with the figures of all rows, and the labels under the chosen one, mapped from a file.

    `count` is about how many rows there are.
    """
    paths, request = files[0], request_for_model(files[1], results[chosen].model)
    figures = [PredictionFigures(result.model) for result in results]
    blocks = read_blocks(paths, results[chosen].model, Wanted(request, results[chosen].model.known), unsaid_remarks())
    with tempfile.TemporaryFile(buffering=0) as labels, closing(blocks):
        for block, first_row in with_first_rows(blocks):
            for place, result in enumerate(results):
                found = assign_block(
                    result.model, request.missing, threads, None, (block.path, first_row, block.points)
                )
                figures[place].add(labelled := LabelledBlock.of(block, *found))
                if place == chosen:
                    _write_all(labels, labelled.labels.tobytes())
            for listener in listeners:
                listener.progressed(min(int(figures[chosen].sizes.sum()) / count, 1))
        mapped = np.memmap(labels, np.int32, "r")
    return [_with_figures(*pair, request.truth is not None) for pair in zip(results, figures)], mapped


def _write_all(file: Any, content: bytes) -> None:
    try:
        while content:
            content = content[file.write(content) :]
    except OSError as error:
        place = printable(tempfile.gettempdir(), 200)
        raise OutputError(
            f"cannot keep the labels in '{place}': {error.strerror}; TMPDIR names another folder"
        ) from None


def _explained_in_all_rows(on_sample: Result, distortion: float) -> float | None:
    """Estimate `explained` from the sample's total variance and the distortion of all rows.

    The sample's own figure is too high, because centers fit best the rows from which they were made.
    """
    if on_sample.distortion == 0:
        return None
    growth = distortion / on_sample.distortion
    if not math.isfinite(growth):
        return None
    return max(1 - (1 - on_sample.figures["explained"]) * growth, 0.0)


def _with_figures(result: Result, figures: PredictionFigures, has_classes: bool) -> Result:
    record = figures.record(result.model, has_classes)
    agreement = {name: record[name] for name in AGREEMENT.figures if name in record}
    model, updated = result.model, dict(agreement)
    if result.figures.get("explained") is not None:
        updated["explained"] = _explained_in_all_rows(result, record["distortion"])
    if model.extents:
        model = replace(model, extents=model.extents._replace(shares=np.array(record["shares"])))
    return replace(
        result,
        sse=record["sse"],
        distortion=record["distortion"],
        sizes=figures.sizes[1:],
        costs=figures.costs,
        loads=figures.loads,
        trimmed=figures.trimmed,
        model=model,
        figures=result.figures | updated,
        agreement=agreement or None,
    )
