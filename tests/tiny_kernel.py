"""For the tests of the cache, which compile it some twenty times."""

from kmtest.runtime.kernels import kernel


@kernel
def doubled(number: int) -> int:
    return 2 * number


@kernel
def halved(number: int) -> int:
    return number >> 1
