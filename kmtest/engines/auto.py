"""The choice behind `engine auto`."""

from __future__ import annotations

from kmtest.data.dataset import Dataset
from kmtest.engines import EngineOptions


def choose_engine(data: Dataset, k: int, options: EngineOptions) -> str:
    return "filter" if data.dim <= 4 else "yinyang"
