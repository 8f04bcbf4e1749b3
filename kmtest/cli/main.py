"""The entry point: picks the command, and turns every failure into a message and an exit status."""

from __future__ import annotations

import gc
import os
import sys
import warnings
from contextlib import suppress
from importlib import import_module
from typing import Any, NoReturn

import click

from kmtest.cli.termination import clean_termination
from kmtest.errors import KmtestError, KmtestWarning

# Each name is a module in `commands/` that holds a click `command`. If the first argument is none of these names, all
# arguments go to `commands/run.py`.
COMMANDS = {
    "cluster": "cluster the rows of a data file",
    "predict": "label new rows by a model",
    "quantize": "reduce an image to K colours or blocks",
    "experiment": "run a batch of searches from a YAML file",
    "plot": "plot a dump",
    "help": "describe directives, methods and engines",
    "compile": "fill the kernel cache ahead of time",
}


def main() -> NoReturn:
    """Run the command line as a program, and exit with its status."""
    # Imports create many objects that stay alive. Garbage collection, now and at exit, would only waste time on them.
    gc.set_threshold(200_000)
    # Idle BLAS threads spin for a while after their import, on the cores that our own threads need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if sys.stderr is None:
        # The caller has closed standard error. Fill its descriptor, or an output file could get it and our messages.
        sys.stderr = open(os.devnull, "w")  # noqa: SIM115
        os.dup2(sys.stderr.fileno(), 2)
    with clean_termination():
        status = run(sys.argv[1:])
    gc.freeze()
    sys.exit(status)


def run(arguments: list[str]) -> int:
    """Run the command that `arguments` name, and return its exit status.

    The status is 0 for success, 1 for a bad script or bad data, 2 for bad usage, and 130 after Ctrl-C.
    """
    name = arguments[0] if arguments and arguments[0] in COMMANDS else None
    warnings.showwarning = _show_warning
    try:
        command = import_module(f"kmtest.cli.commands.{name or 'run'}").command
        program = f"kmtest {name}" if name else "kmtest"
        rest = arguments[1:] if name else arguments
        with command.make_context(program, rest, help_option_names=["-h", "--help"]) as context:
            status = command.invoke(context) or 0
        if sys.stdout:
            sys.stdout.flush()
        return status
    except click.exceptions.Exit as ended:
        return ended.exit_code
    except click.ClickException as error:
        if name is None and isinstance(error, click.NoSuchOption) and _is_flag_of_cluster(error.option_name):
            return _finish(2, f"kmtest: {error.option_name} is for a table, as in `kmtest cluster DATA -k 3`")
        error.show()
        return error.exit_code
    except BrokenPipeError:  # The reader has all that it wants, as in `kmtest ... | head`.
        return _finish(0)
    except KeyboardInterrupt:
        return _finish(130, "kmtest: interrupted")
    except KmtestError as error:
        return _finish(1, str(error))
    except MemoryError:
        return _finish(1, "kmtest: out of memory")
    except OSError as error:
        return _finish(1, f"kmtest: {error.filename or 'standard output'}: {error.strerror or error}")


def _is_flag_of_cluster(flag: str) -> bool:
    return any(flag in parameter.opts for parameter in import_module("kmtest.cli.commands.cluster").command.params)


def _finish(status: int, message: str | None = None) -> int:
    """Flush standard output, print `message` to standard error, and return `status`."""
    try:
        if sys.stdout:
            sys.stdout.flush()
    except OSError:  # Discard the output. Otherwise Python would try to flush it again at exit, and print an error.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    if message:
        with suppress(OSError):
            click.echo(message, err=True)
    return status


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    """Print a Python warning as one line, without the file and the source line that Python would add."""
    kind = "warning" if category is KmtestWarning else category.__name__
    click.echo(f"{kind}: {message}", err=True)
