"""The command, run in this process, which spares a test the start of a process."""

import io
import json
import warnings
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple

from kmtest.cli.main import run


class Ran(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def records(self):
        assert self.status == 0, self.err
        return [json.loads(line) for line in self.out.splitlines()]


def kmtest_here(line, *more):
    """`line` is split at blanks; `more` are further arguments as they are."""
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err), warnings.catch_warnings():
        status = run([*line.split(), *map(str, more)])
    return Ran(status, out.getvalue(), err.getvalue())
