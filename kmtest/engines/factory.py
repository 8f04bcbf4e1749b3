"""Making an engine by its name."""

from __future__ import annotations

from dataclasses import replace

from kmtest.data.point_kinds import record_for_kind
from kmtest.data.points import Points
from kmtest.engines import ENGINES, EngineSettings
from kmtest.engines.support.protocol import Engine


def make_engine(name: str, data: Points, k: int, settings: EngineSettings) -> Engine:
    """Return a new engine for `data`. `k` guides `auto` and the memory check; any number of centers may follow."""
    record = record_for_kind(ENGINES, name, data.kind)
    return record.load(data.kind)(data, k, replace(settings, engine=record.name))
