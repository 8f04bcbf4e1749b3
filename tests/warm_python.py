"""`python -c` in a process of its own, forked from one in which numba has started."""

import multiprocessing
import os
import sys
from pathlib import Path

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["warm_numba"])


def _execute(code, environment, output):
    assert "numba" in sys.modules and "kmtest" not in sys.modules
    os.environ.clear()
    os.environ.update(environment)
    os.chdir("/")
    os.dup2(output.fileno(), 1)
    sys.path[:0] = environment["PYTHONPATH"].split(os.pathsep)
    sys.dont_write_bytecode = True
    exec(code, {})


class WarmPython:
    """As much of `subprocess.Popen` as the tests use."""

    def __init__(self, code, environment):
        self._output, theirs = _FORKS.Pipe(duplex=False)
        self._process = _FORKS.Process(target=_execute, args=(code, environment, theirs))
        usual = os.environ["PYTHONPATH"]
        os.environ["PYTHONPATH"] = os.pathsep.join([usual, str(Path(__file__).parent)])  # for the server's start
        try:
            with theirs:
                self._process.start()
        finally:
            os.environ["PYTHONPATH"] = usual

    def communicate(self, timeout):
        self._process.join(timeout)
        self._process.kill()
        self.returncode = self._process.exitcode
        with self._output, open(self._output.fileno(), closefd=False) as output:
            return output.read(), None
