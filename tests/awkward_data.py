"""A seeded family of data on which a heuristic can go badly wrong, each with the clusters that were planted in it."""

from typing import NamedTuple

import numpy as np


class Planted(NamedTuple):
    points: np.ndarray
    labels: np.ndarray
    weights: np.ndarray | None = None

    @property
    def k(self):
        return int(self.labels.max()) + 1

    def cosine_cost(self):
        """The SSE of the planted clusters where rows and centers have length 1."""
        unit = self.points / np.linalg.norm(self.points, axis=1, keepdims=True)
        weights, total = np.ones(len(unit)) if self.weights is None else self.weights, 0.0
        for j in range(self.k):
            rows, shares = unit[self.labels == j], weights[self.labels == j]
            center = shares @ rows
            total += shares @ ((rows - center / np.linalg.norm(center)) ** 2).sum(axis=1)
        return total

    def cost(self):
        """The SSE of the planted clusters about their means. A missing value adds nothing."""
        weights, total = np.ones(len(self.points)) if self.weights is None else self.weights, 0.0
        for j in range(self.k):
            rows, shares = self.points[self.labels == j], weights[self.labels == j, None]
            rows = rows - np.nan_to_num(rows[0])  # so that a huge offset rounds nothing
            mean = np.nansum(rows * shares, axis=0) / np.maximum((shares * ~np.isnan(rows)).sum(axis=0), 1e-300)
            total += np.nansum(shares * (rows - mean) ** 2)
        return total


def _groups(sizes, dim, random, apart=6.0):
    """Unit normal clouds of these sizes, in shuffled rows. In few dimensions they lie further apart, not to overlap."""
    labels = random.permutation(np.repeat(np.arange(len(sizes)), sizes))
    means = random.normal(size=(len(sizes), dim)) * apart * len(sizes) ** (1 / dim)
    return means[labels] + random.normal(size=(len(labels), dim)), labels


def _equal_sizes(n, count):
    return [len(part) for part in np.array_split(np.arange(n), count)]


def _with_far_rows(n, dim, random, groups, lengths):
    """Each far row is a cluster of its own. A length is in units of the root of the other rows' cost."""
    points, labels = _groups(_equal_sizes(n, groups), dim, random)
    rows, directions = random.choice(n, len(lengths), replace=False), random.normal(size=(len(lengths), dim))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    points[rows] += directions * np.sqrt(n * dim) * np.array(lengths)[:, None]
    labels[rows] = groups + np.arange(len(lengths))
    return Planted(points, labels)


def one_far_row(n, dim, random):
    return _with_far_rows(n, dim, random, 1, [2])


def groups_and_a_far_row(n, dim, random):
    """There is one center too few, so that two groups must share one to let the far row have its own."""
    points, labels, _ = _with_far_rows(n, dim, random, 2, [100])
    points[(labels == 0) & (random.random(n) < 0.5)] += 4 / np.sqrt(dim)
    return Planted(points, labels)


def many_far_rows(n, dim, random):
    return _with_far_rows(n, dim, random, 5, random.uniform(0.3, 3, 25))


def ever_farther_rows(n, dim, random):
    return _with_far_rows(n, dim, random, 4, 1.6 ** np.arange(36))


def rare_groups(n, dim, random):
    return Planted(*_groups([*_equal_sizes(n - 120, 4), *[5, 10, 15] * 4], dim, random, apart=30))


def a_rare_group_beside_one_cloud(n, dim, random):
    """No row of the group would repay a center alone."""
    points, labels = random.normal(size=(n, dim)), np.zeros(n, int)
    rows = random.choice(n, 50, replace=False)
    points[rows] += np.sqrt(n / dim / 4)
    labels[rows] = 1
    return Planted(points, labels)


def a_huge_constant_column(n, dim, random):
    points, labels = _groups(_equal_sizes(n, 20), dim, random)
    if dim > 1:
        points[:, 0] = 0
    points[:, 0] += 1.7e9
    return Planted(points, labels)


def _mostly_zeros(n, dim, random):
    """A row has one value, whose column and size tell its cluster."""
    points, labels = np.zeros((n, dim)), random.integers(24, size=n)
    columns = max(dim - 1, 1)
    points[np.arange(n), dim - 1 - labels % columns] = random.normal(1 + labels // columns, 0.1)
    return points, labels


def zeros_and_a_huge_constant_column(n, dim, random):
    points, labels = _mostly_zeros(n, dim, random)
    points[:, 0] += 1.7e9
    return Planted(points, labels)


def zeros_and_a_huge_column_in_half_the_groups(n, dim, random):
    points, labels = _mostly_zeros(n, dim, random)
    points[:, 0] += 2e7 * (labels % 2)
    return Planted(points, labels)


def ever_farther_groups(n, dim, random):
    labels = random.integers(40, size=n)
    return Planted(random.normal(size=(n, dim)) + 1.7 ** labels[:, None], labels)


def groups_within_far_groups(n, dim, random):
    points, labels = _groups(_equal_sizes(n, 36), dim, random)
    return Planted(points + 1e6 * random.normal(size=(3, dim))[labels % 3], labels)


def columns_of_unequal_scale(n, dim, random):
    points, labels = _groups(_equal_sizes(n, 20), dim, random)
    points[:, 0] += 1e5 * (labels % 4)
    return Planted(points, labels)


def duplicates(n, dim, random):
    """Nine rows in ten are copies of one."""
    points, labels = _groups([n - n // 10, *_equal_sizes(n // 10, 19)], dim, random)
    points[labels == 0] = points[labels == 0][0]
    return Planted(points, labels)


def heavy_rows(n, dim, random):
    """Three rows outweigh all others."""
    points, labels = _groups(_equal_sizes(n - 3, 17) + [1] * 3, dim, random)
    return Planted(points, labels, np.where(labels >= 17, 1e9, 1.0))


def light_far_groups(n, dim, random):
    """Half of the rows weigh next to nothing, but lie so far out that they matter."""
    points, labels = _groups(_equal_sizes(n, 16), dim, random)
    points += 1e4 * random.normal(size=(16, dim))[labels] * (labels >= 8)[:, None]
    return Planted(points, labels, np.where(labels >= 8, 1e-6, 1.0))


FAMILY = (
    one_far_row,
    groups_and_a_far_row,
    many_far_rows,
    ever_farther_rows,
    rare_groups,
    a_rare_group_beside_one_cloud,
    a_huge_constant_column,
    zeros_and_a_huge_constant_column,
    zeros_and_a_huge_column_in_half_the_groups,
    ever_farther_groups,
    groups_within_far_groups,
    columns_of_unequal_scale,
    duplicates,
    heavy_rows,
    light_far_groups,
)
