"""A seeded table of customers with columns of every kind, and three true segments."""

import numpy as np
import pandas as pd

SIZES = ["small", "medium", "very large"]


def customers(n=600, seed=0):
    random = np.random.default_rng(seed)
    segment = random.integers(3, size=n)

    def mostly(values):
        return np.array(values)[np.where(random.random(n) < 0.9, segment, random.integers(3, size=n))]

    return pd.DataFrame(
        {
            "customer_id": 5000 + 3 * np.arange(n),
            "name": [f"person {number}" for number in range(n)],
            "age": (25 + 20 * segment + random.normal(0, 3, n)).round(),
            "spend": np.exp(3 + 2 * (segment == 1) + random.normal(0, 0.7, n)).round(2),
            "plan": mostly(["basic", "pro", "family"]),
            "size": mostly(SIZES),
            "member": mostly([True, False, False]),
            "joined": pd.Timestamp("2020-01-01") + pd.to_timedelta(400 * segment + random.integers(200, size=n), "D"),
            "shops": 1,
        }
    )


def one_hot(values):
    """A coordinate for each value in sorted order, scaled together to variance 1."""
    indicators = np.array([[value == word for word in sorted(set(values))] for value in values], float)
    return (indicators - indicators.mean(axis=0)) / np.sqrt(indicators.var(axis=0).sum())


def standardized(values):
    values = np.asarray(values, float).reshape(-1, 1)
    return (values - values.mean()) / values.std()


def on_the_earth(latitudes, longitudes):
    north, east = np.radians(latitudes), np.radians(longitudes)
    return 6371 * np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])


def sse_of(points, labels):
    return sum(((points[labels == each] - points[labels == each].mean(axis=0)) ** 2).sum() for each in set(labels))
