"""The output folder of an experiment. Only files that an experiment wrote are ever replaced or moved."""

from __future__ import annotations

import json
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from kmtest.errors import OutputError, printable
from kmtest.experiment.grid_plan import Cell, Plan
from kmtest.files.writer import atomic_output, check_output

FORMAT, VERSION = "kmtest-experiment", 1
MANIFEST = "experiment.json"  # It marks the folder as ours, and records the machines, figures and failures.
_TABLES = ("results.csv", "summary.csv", "report.html")
_OUR_NAMES = (MANIFEST, *_TABLES, "cells", "inputs", "figures", "old")  # all that an experiment puts in the folder
_CELL_FILE = re.compile(r".*-r\d+-[0-9a-f]{12}\.(in|jsonl|labels)")
_FIGURE_FILE = re.compile(r"\d\d-[a-z0-9-]*\.png")


class Folder:
    """An output folder and its manifest. Get one from `open_folder`, which locks it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.manifest = self._read_manifest() or {"format": FORMAT, "version": VERSION, "machines": [], "figures": []}

    def _read_manifest(self) -> dict[str, Any] | None:
        """Return the manifest of an earlier run, or None. Raise if we would overwrite files that are not ours."""
        shown = printable(str(self.path), 300)
        manifest = None
        with suppress(OSError, ValueError, RecursionError):
            manifest = json.loads((self.path / MANIFEST).read_bytes())
        if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
            taken = [name for name in _OUR_NAMES if os.path.lexists(self.path / name)]
            if taken:
                raise OutputError(
                    f"{shown} holds {', '.join(taken)}, but no {MANIFEST} of kmtest's; choose another folder with -o"
                )
            return None
        if manifest.get("version") != VERSION:
            found = printable(str(manifest.get("version")))
            raise OutputError(f"{shown} has format version {found}, and this kmtest writes {VERSION}; use -o")
        return {"machines": [], "figures": []} | manifest

    def write(self, name: str, content: str | bytes) -> None:
        """Write a file of the folder atomically."""
        with atomic_output(self.path / name, "wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)

    def write_unless_foreign(self, name: str, content: str) -> bool:
        """Write a file whose name older experiments left to the user. Return False if the user has taken it."""
        ours = self.manifest.get("more_files", [])
        if name not in ours:
            if os.path.lexists(self.path / name):
                return False
            self.record(more_files=[*ours, name])
        self.write(name, content)
        return True

    def record(self, **facts: Any) -> None:
        """Add facts to the manifest and write it."""
        self.manifest |= facts
        self.write(MANIFEST, json.dumps(self.manifest, indent=1) + "\n")

    def dump_of(self, cell: Cell) -> Path:
        return self.path / "cells" / f"{cell.name}.jsonl"

    def labels_of(self, cell: Cell) -> Path:
        return self.path / "cells" / f"{cell.name}.labels"

    def prepare(self, plan: Plan) -> None:
        """Store the scripts of the cells, and link their input files into the folder.

        The files of cells that are not in the plan are moved to `old`. They are moved back if a later plan has them.
        """
        for name in _TABLES:
            check_output(self.path / name, plan.inputs.values())
        self.record()
        cells, old = self.path / "cells", self.path / "old"
        cells.mkdir(exist_ok=True)
        # A run that was killed may have left half-written files.
        for draft in [*self.path.glob(".kmtest-*.part"), *cells.glob(".kmtest-*.part")]:
            draft.unlink()
        wanted = {cell.name + ending for cell in plan.cells for ending in (".in", ".jsonl", ".labels")}
        for name in set(filter(_CELL_FILE.fullmatch, os.listdir(cells))) - wanted:
            old.mkdir(exist_ok=True)
            os.replace(cells / name, old / name)
        if old.is_dir():
            for name in wanted.intersection(os.listdir(old)):
                os.replace(old / name, cells / name)
        for cell in plan.cells:
            if not (cells / f"{cell.name}.in").exists():
                self.write(f"cells/{cell.name}.in", cell.script)
        for name, source in plan.inputs.items():
            _link_or_copy(self.path / name, source)

    def replace_figures(self, names: list[str]) -> None:
        """Record `names` as the current figures, and delete the other figures that an earlier run drew."""
        for name in self.manifest["figures"]:
            if name not in names and _FIGURE_FILE.fullmatch(str(name)):
                (self.path / "figures" / name).unlink(missing_ok=True)
        self.record(figures=names)


def _link_or_copy(link: Path, source: str) -> None:
    link.parent.mkdir(exist_ok=True)
    if link.exists() and link.samefile(source):
        return
    link.unlink(missing_ok=True)
    try:
        link.symlink_to(source)
    except OSError:  # Not every file system supports links.
        shutil.copyfile(source, link)


@contextmanager
def open_folder(name: str) -> Iterator[Folder]:
    """Create the folder if it is missing, and lock it so that no other experiment can run in it."""
    shown = printable(name, 300)
    try:
        os.makedirs(name, exist_ok=True)
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise OutputError(f"cannot make the folder {shown}: {reason}") from None
    if os.name != "posix":
        yield Folder(Path(name))
        return
    import fcntl

    descriptor = os.open(name, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise OutputError(f"another experiment is running in {shown}") from None
        except OSError:  # A network file system may not support locks.
            pass
        yield Folder(Path(name))
    finally:
        os.close(descriptor)
