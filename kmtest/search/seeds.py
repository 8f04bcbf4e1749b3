"""Users' seeds, and the streams of random numbers that they start."""

from __future__ import annotations

from kmtest.data.generators.random_stream import Stream
from kmtest.data.generators.recipe import RNG, SEED


def chosen_seed(seed: int | None) -> int:
    """Return the checked seed, or one from the system in place of None."""
    if seed is None:
        import secrets

        return secrets.randbits(31)
    return SEED.check(seed)


def seeded_stream(seed: int | None, rng: str = RNG.default) -> Stream:
    """Return the stream that a script starts with after the directive `seed`."""
    return Stream(rng, chosen_seed(seed))
