"""Blocks on workers, seen as one set of `Points`. Only totals and a few chosen points ever come back to the caller."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.data.generators.random_stream import Stream
from kmtest.data.number_types import as_float_array
from kmtest.data.point_kinds import BLOCKS
from kmtest.data.points import Points, RowFunction, shifted_weights
from kmtest.data.scaling import Scaling, deviations
from kmtest.distributed.block_sources import BlockSource
from kmtest.distributed.block_store import Block, Rows
from kmtest.distributed.placement import Placement
from kmtest.errors import InputError

_MOST_EXCERPTED, _MOST_EXCERPTED_VALUES = 20_000, 20_000_000  # A plot draws no more.
_LEAST_EXCERPTED = 200
_MOST_BATCHED_VALUES = 2**23


class BlockPoints(Points):
    """Points in blocks. `filled` lists the blocks that have points, and `with_weight` those that have weight."""

    kind = BLOCKS

    def __init__(self, placement: Placement) -> None:
        self.placement = placement
        self.origin = placement.source
        facts = [placement.facts[number] for number in range(self.origin.count)]
        self.block_sizes = tuple(block.n for block in facts)
        self.filled = [number for number, block in enumerate(facts) if block.n]
        self.with_weight = [number for number, block in enumerate(facts) if block.n_weighted]
        if not self.filled:
            raise InputError("there are no points: every block is empty")
        self.n = sum(self.block_sizes)
        self.skipped = [block.skipped for block in facts]  # For each block, the places of its rows that are no points.
        self.is_spherical = self.origin.is_spherical
        self.dim = facts[self.filled[0]].dim
        self.names = self._agreed_names()
        self.notes = [note for block in facts for note in block.notes]
        self.warnings = list(dict.fromkeys(warning for block in facts for warning in block.warnings))
        self.is_weighted = any(block.n_weighted < block.n or block.weight_range != (1, 1) for block in facts)
        self.total_weight = math.fsum(block.total_weight for block in facts)
        self.n_weighted = sum(block.n_weighted for block in facts)
        self.magnitude = max(block.magnitude for block in facts)
        self._starts = np.cumsum([0, *self.block_sizes])
        self._weight_ends = np.cumsum([facts[number].total_weight for number in self.with_weight])
        super().__init__(self.origin.description)

    def _agreed_names(self) -> Sequence[str] | None:
        """Return the names of the columns, and refuse blocks that differ in them or in their number."""
        facts = self.placement.facts
        name = self.origin.name
        first = self.filled[0]
        named = next((number for number in self.filled if facts[number].names), first)
        for number in self.filled:
            if facts[number].dim != self.dim:
                raise InputError(f"{name(number)} has {facts[number].dim} columns, but {name(first)} has {self.dim}")
            if facts[number].names not in (None, facts[named].names):
                raise InputError(
                    f"{name(number)} and {name(named)} name their columns differently; choose them with --columns"
                )
        return facts[named].names

    def map(self, step: Callable[..., Any], *arguments: Any, only: Sequence[int] | None = None) -> list[Any]:
        """Run `step(block, *arguments)` for the blocks with weight, or for `only` these. Results are in block order.

        A step is a function of a module. Its result must not depend on what it finds in `block.kept`.
        """
        return self.placement.run(self.with_weight if only is None else only, step, arguments)

    def take(self, indices: Any) -> np.ndarray:
        wanted = np.asarray(indices, np.int64)
        homes = np.searchsorted(self._starts, wanted, "right") - 1
        rows = {number: wanted[homes == number] - self._starts[number] for number in np.unique(homes).tolist()}
        taken = np.empty((*wanted.shape, self.dim))
        for number, points in zip(rows, self.map(_take, rows, only=list(rows))):
            taken[homes == number] = points
        return taken

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        lows, highs = zip(*self.built("bounds", lambda: self.map(_bounds))[0])
        return np.min(lows, axis=0), np.max(highs, axis=0)

    def weight_range(self) -> tuple[float, float]:
        lows, highs = zip(*(self.placement.facts[number].weight_range for number in self.with_weight))
        return min(lows), max(highs)

    def reweighted(self, shift: int) -> BlockPoints:
        return self._loaded_again(self.origin.with_change(partial(_reweighted, shift)))

    def by_direction(self) -> BlockPoints:
        """Return the points at length 1, without those that are 0. The blocks are loaded again."""
        source = self.origin.with_change(_by_direction)
        source.is_spherical = True
        return self._loaded_again(source)

    def local_points(self, rows: np.ndarray, weights: np.ndarray | None = None) -> DensePoints:
        """Return some of the points, which have been fetched, as points of this process."""
        points = DensePoints(rows, weights)
        points.is_spherical = self.is_spherical
        return points

    def _loaded_again(self, source: BlockSource) -> BlockPoints:
        self.placement.load(source)
        return BlockPoints(self.placement)

    def _draw_by_weight(self, share: float) -> int:
        mark = share * self._weight_ends[-1]
        place = int(np.searchsorted(self._weight_ends, mark))
        number = self.with_weight[place]
        before = self._weight_ends[place - 1] if place else 0.0
        return int(self._starts[number]) + self.map(_point_at_weight, mark - before, only=[number])[0]

    def _first_arrivals(self, count: int, stream: Stream) -> np.ndarray:
        numbers = self.with_weight if count <= self.n_weighted else self.filled
        times, rows = zip(*self.map(_first_arrivals, count, new_seed(stream), only=numbers))
        indices = np.concatenate([self._starts[number] + some for number, some in zip(numbers, rows)])
        return indices[np.argsort(np.concatenate(times), kind="stable")[:count]]

    def excerpt(self, stream: Stream) -> DensePoints:
        """Return points drawn by weight, or all of them with their weights if they are few."""
        size = min(_MOST_EXCERPTED, max(_LEAST_EXCERPTED, _MOST_EXCERPTED_VALUES // self.dim))
        if self.n_weighted <= size:
            points, weights = map(np.concatenate, zip(*self.map(_with_weight)))
            return self.local_points(points, weights if self.is_weighted else None)
        random = stream.spawn()
        if not self.is_weighted:
            return self.local_points(self.take(np.sort(random.choice(self.n, size, replace=False))))
        return self.local_points(self._drawn(size, random, new_seed(stream)))

    def _drawn(self, size: int, random: np.random.Generator, seed: int) -> np.ndarray:
        shares = np.diff(self._weight_ends, prepend=0) / self._weight_ends[-1]
        counts = dict(zip(self.with_weight, random.multinomial(size, shares / shares.sum())))
        return np.concatenate(self.map(_drawn, counts, seed))

    def batches(self, size: int, random: np.random.Generator) -> Iterator[DensePoints]:
        """Yield batches without end. Many are fetched at once, as each fetch reads every block."""
        size = min(size, self.n)
        count = max(1, min(self.n, _MOST_BATCHED_VALUES // self.dim) // size)
        while True:
            drawn = self._drawn(count * size, random, int(random.integers(2**63)))
            yield from (self.local_points(drawn[some]) for some in random.permutation(len(drawn)).reshape(count, size))

    def count_distinct(self, enough: int) -> int:
        found = self.map(_distinct, enough)
        if any(points is None for points in found):
            return enough
        return DensePoints(np.concatenate(found)).count_distinct(enough)

    def standard_scaling(self) -> Scaling:
        points, weights = map(np.concatenate, zip(*self.map(_two_alike)))
        return DensePoints(points, weights).standard_scaling()

    def transformed(self, function: RowFunction, description: dict[str, Any]) -> BlockPoints:
        """Return the transformed points. The blocks are loaded again, and transformed as they come."""
        source = self.origin.with_change(partial(_transformed, function), description)
        source.transforms = (*source.transforms, function)
        return self._loaded_again(source)


def _transformed(function: RowFunction, rows: Rows) -> Rows:
    return rows._replace(points=function(as_float_array(np.asarray(rows.points))))


def _by_direction(rows: Rows) -> Rows:
    if not np.shape(rows.points)[0]:
        return rows
    points = DensePoints(rows.points)
    lengths = points.lengths()
    used = lengths > 0
    places = np.delete(np.arange(points.n + len(rows.skipped)), rows.skipped) if rows.skipped else np.arange(points.n)
    return rows._replace(
        points=points.take(used) / lengths[used, None],
        weights=None if rows.weights is None else np.asarray(rows.weights)[used],
        skipped=tuple(sorted([*rows.skipped, *places[~used].tolist()])),
    )


def _reweighted(shift: int, rows: Rows) -> Rows:
    return rows._replace(weights=shifted_weights(np.asarray(rows.weights, np.float64), shift))


def new_seed(stream: Stream) -> int:
    return int(stream.spawn().integers(2**63))


def block_random(block: Block, seed: int) -> np.random.Generator:
    """Return a generator that gives the same numbers wherever, and however often, a block's step is run."""
    return np.random.default_rng([seed, block.number])


def block_weights(block: Block) -> np.ndarray:
    weights = block.data.weights
    return np.full(block.facts.n, float(block.facts.n_weighted > 0)) if weights is None else weights


def _take(block: Block, rows: dict[int, np.ndarray]) -> np.ndarray:
    return block.data.take(rows[block.number])


def _bounds(block: Block) -> tuple[np.ndarray, np.ndarray]:
    return block.data.bounds()


def _point_at_weight(block: Block, mark: float) -> int:
    running = np.cumsum(block_weights(block))
    return int(np.searchsorted(running, min(max(mark, math.ulp(0)), running[-1])))


def _first_arrivals(block: Block, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    with np.errstate(divide="ignore"):
        times = np.log(block_random(block, seed).exponential(size=block.facts.n)) - np.log(block_weights(block))
    first = np.sort(np.argpartition(times, min(count, len(times)) - 1)[:count])
    return times[first], first


def _with_weight(block: Block) -> tuple[np.ndarray, np.ndarray]:
    return block.data.rows_with_weight()


def _drawn(block: Block, counts: dict[int, int], seed: int) -> np.ndarray:
    chances = block_weights(block) / block.facts.total_weight
    return block.data.take(block_random(block, seed).choice(len(chances), counts[block.number], p=chances))


def _distinct(block: Block, enough: int) -> np.ndarray | None:
    """Return the distinct points with weight, or None if there are enough of them."""
    if block.data.count_distinct(enough) == enough:
        return None
    return np.unique(_with_weight(block)[0], axis=0)


def _two_alike(block: Block) -> tuple[np.ndarray, list[float]]:
    """Return two weighted points that have the block's weight, and its mean and standard deviation in every column."""
    points, weights = block.data.rows_with_weight()
    low, high = block.data.bounds()
    box = Scaling(low, np.where(high > low, high - low, 1))
    unit = box.apply(points)
    shares = weights / block.facts.total_weight
    mean = shares @ unit
    deviation = deviations(unit, shares, mean)
    return box.undo(np.array([mean - deviation, mean + deviation])), [block.facts.total_weight / 2] * 2
