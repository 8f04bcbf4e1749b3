"""Each engine that keeps bounds makes every test of its paper. Labels cannot show that, but counts of pairs can.

The oracles use true distances with no margins, on data that have no near ties.
"""

import naive
import numpy as np
import pytest
from engine_checks import blobs, new_engine

POINTS, K = blobs(500, 3, 12, spread=0.1), 16
ROWS = np.arange(len(POINTS))


def lloyd_stages():
    """For each stage: the centers, the points' distances to them, their moves, and half their distances apart."""
    centers = before = POINTS[:K] + 0.001
    for _ in range(8):
        half_distances = np.sqrt(naive.squared_distances(centers, centers)) / 2 + np.diag([np.inf] * K)
        moves = np.linalg.norm(centers - before, axis=1)
        yield centers, np.sqrt(naive.squared_distances(POINTS, centers)), moves, half_distances
        before, centers = centers, naive.totals(POINTS, centers).means


def largest_other(moves):
    return np.array([np.delete(moves, j).max() for j in range(K)])


def hamerly(annular=False):
    labels, runners_up = np.zeros(len(POINTS), int), np.full(len(POINTS), K - 1)
    upper, lower = np.full(len(POINTS), np.inf), np.zeros(len(POINTS))
    for centers, distances, moves, half_distances in lloyd_stages():
        upper, lower = upper + moves[labels], lower - largest_other(moves)[labels]
        bound = np.maximum(lower, half_distances.min(axis=1)[labels])
        loose = upper >= bound
        upper[loose] = distances[ROWS, labels][loose]
        failed = upper >= bound
        radius = np.maximum(upper, distances[ROWS, runners_up]) if annular else upper + np.inf
        in_ring = abs(np.linalg.norm(centers, axis=1) - np.linalg.norm(POINTS, axis=1)[:, None]) <= radius[:, None]
        yield loose.sum() + (in_ring[failed].sum(axis=1) - 1).sum()
        labels[failed], runners_up[failed] = distances[failed].argsort(axis=1)[:, :2].T
        upper[failed], lower[failed] = np.sort(distances[failed], axis=1)[:, :2].T


def exponion(is_shallot=False):
    labels, runners_up = np.zeros(len(POINTS), int), np.full(len(POINTS), K - 1)
    upper, lower = np.full(len(POINTS), np.inf), np.zeros(len(POINTS))
    for _, distances, moves, half_distances in lloyd_stages():
        upper, lower = upper + moves[labels], lower - largest_other(moves)[labels]
        bound = np.maximum(lower, half_distances.min(axis=1)[labels])
        pairs = (loose := upper >= bound).sum()
        upper[loose] = distances[ROWS, labels][loose]
        for i in np.flatnonzero(upper >= bound):
            seen = sorted([labels[i], runners_up[i]] if is_shallot else [labels[i]], key=distances[i].item)
            for j in np.argsort(apart := 2 * half_distances[middle := seen[0]]):
                second = sorted(distances[i, seen])[1] if is_shallot else distances[i, middle] + apart.min()
                seen += [j] * bool(j not in seen and apart[j] <= distances[i, middle] + second)
            pairs += len(seen) - 1
            labels[i], runners_up[i] = distances[i].argsort()[:2]
            upper[i], lower[i] = np.sort(distances[i])[:2]
        yield pairs


def heap():
    labels, room = np.zeros(len(POINTS), int), np.zeros(len(POINTS))
    for _, distances, moves, _ in lloyd_stages():
        room -= (moves + largest_other(moves))[labels]
        due = room <= 0
        yield K * due.sum()
        labels[due], room[due] = distances[due].argmin(axis=1), np.diff(np.sort(distances[due], axis=1))[:, 0]


def compare():
    labels = np.zeros(len(POINTS), int)
    for _, distances, _, half_distances in lloyd_stages():
        pairs = len(POINTS)
        for i, last in enumerate(labels.copy()):
            for j in range(K):
                if j != last and distances[i, labels[i]] >= half_distances[labels[i], j]:
                    pairs += 1
                    labels[i] = min(labels[i], j, key=distances[i].item)
        yield pairs


def elkan():
    labels, upper, lower = np.zeros(len(POINTS), int), np.full(len(POINTS), np.inf), np.zeros((len(POINTS), K))
    for _, distances, moves, half_distances in lloyd_stages():
        upper, lower, measured = upper + moves[labels], lower - moves, set()
        for i, last in enumerate(labels.copy()):
            for j in (j for j in range(K) if j != last):
                for wanted in (last, j):  # the upper bound is made tight first
                    if upper[i] >= max(lower[i, j], half_distances[labels[i], j]) and (i, wanted) not in measured:
                        measured.add((i, wanted))
                        lower[i, wanted] = distances[i, wanted]
                        if wanted == last or distances[i, wanted] < upper[i]:
                            labels[i], upper[i] = wanted, distances[i, wanted]
        yield len(measured)


def drake():
    count, upper = K // 4, np.full(len(POINTS), np.inf)
    order, lower = np.zeros((len(POINTS), count + 1), int), np.zeros((len(POINTS), count))
    for stage, (_, distances, moves, _) in enumerate(lloyd_stages()):
        pairs = needed = 0
        for i, (own, *listed) in enumerate(order[:, : count + 1].tolist()):
            upper[i] += moves[own]
            steps = [*moves[listed[:-1]], largest_other(moves)[own]]
            lower[i, :count] = np.minimum.accumulate((lower[i, :count] - steps)[::-1])[::-1]
            holding = next((z for z in range(count) if upper[i] < lower[i, z]), count)
            needed = max(needed, holding + 1) if holding < count else needed
            if holding:
                rivals, outer = ([own, *listed[:holding]], lower[i, holding]) if holding < count else (range(K), np.inf)
                pairs += len(rivals)
                order[i, : holding + 1] = ranked = sorted(rivals, key=distances[i].item)[: holding + 1]
                upper[i], lower[i, :holding] = distances[i, ranked[0]], np.minimum(distances[i, ranked[1:]], outer)
        yield pairs
        count = max(needed, K // 8) if needed and stage > 10 else count


ORACLES = {"annular": lambda: hamerly(annular=True), "shallot": lambda: exponion(is_shallot=True)} | {
    each.__name__: each for each in (hamerly, exponion, heap, compare, elkan, drake)
}


@pytest.mark.parametrize("name", ORACLES)
def test_pairs_are_the_papers_at_every_stage(name):
    engine = new_engine(name, POINTS, K)
    assert [engine.evaluate(centers.copy()).pairs for centers, *_ in lloyd_stages()] == list(ORACLES[name]())
