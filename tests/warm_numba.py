"""Imported by the server that `warm_python` forks. It takes a second, and leaves kmtest unimported."""

import gc
import sys

sys.modules.setdefault("scipy", None)  # numba starts in half the time
import numba  # noqa: E402

numba.njit(lambda: 0)()  # the first compilation loads most of numba
gc.freeze()
