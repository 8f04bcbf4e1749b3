"""For every Python that a test starts. Sweeping the objects that imports make is a third of a short process's time."""

import atexit
import gc

gc.set_threshold(300_000)
atexit.register(gc.freeze)
