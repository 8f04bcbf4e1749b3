"""L-BFGS, for a smooth concave function of many numbers."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

import numpy as np

from kmtest.runtime.clock import clock

_MEMORY = 8


def maximise(
    function: Callable[[np.ndarray], tuple[float, np.ndarray]], size: int, evaluations: int, deadline: float
) -> np.ndarray:
    """Climb from 0 on a function that returns its value and its gradient, and whose curvature is about 1."""
    place = np.zeros(size)
    value, gradient = function(place)
    history: deque[tuple[np.ndarray, np.ndarray, float]] = deque(maxlen=_MEMORY)
    direction, scale = 0.1 * gradient, 0.1
    for _ in range(evaluations):
        expected = float(gradient @ direction)
        if clock() > deadline or not expected > 0:
            break
        new_value, new_gradient = function(place + direction)
        change = gradient - new_gradient
        curvature = float(change @ direction)
        if not new_value >= value + 1e-4 * expected:
            direction = direction * min(max(expected / 2 / (value + expected - new_value), 0.05), 0.5)
            continue
        if curvature > 1e-300:
            history.append((direction, change, curvature))
            scale = curvature / float(change @ change)
        place, value, gradient = place + direction, new_value, new_gradient
        direction, factors = gradient.copy(), []
        for step, change, curvature in reversed(history):
            factors.append(float(step @ direction) / curvature)
            direction -= factors[-1] * change
        direction *= scale
        for (step, change, curvature), factor in zip(history, reversed(factors)):
            direction += (factor - float(change @ direction) / curvature) * step
    return place
