"""Finds the Linux control groups of this process. They limit the CPUs and memory of a container, job or service.

Groups are nested, and the limits of every group above a process apply to it too.
"""

from __future__ import annotations

import os
from contextlib import suppress

_MEMBERSHIPS, _ROOT = "/proc/self/cgroup", "/sys/fs/cgroup"


def read_system_file(*path: str) -> str:
    """Return the text of a file under /proc or /sys, or "" if it cannot be read."""
    with suppress(OSError), open(os.path.join(*path), errors="replace") as file:
        return file.read()
    return ""


def number_after(name: str, text: str) -> int:
    """Return the number that follows the word `name` in `text`, or 0 if that word is not there."""
    words = text.split()
    return int(words[words.index(name) + 1]) if name in words else 0


def group_folders(controller: str) -> list[str]:
    """Return the folders of this process's groups for "cpu" or "memory", and of all groups above them.

    The list covers versions 1 and 2 of control groups, so some of the folders may not exist.
    """
    folders = [_ROOT, os.path.join(_ROOT, controller)]
    for line in read_system_file(_MEMBERSHIPS).splitlines():
        # A line reads "number:controllers:path". In version 2, the list of controllers is empty.
        names, _, path = line.partition(":")[2].partition(":")
        if names and controller not in names.split(","):
            continue
        top = os.path.join(_ROOT, controller) if names else _ROOT
        levels = path.strip("/").split("/")
        if levels[0]:
            folders += [os.path.join(top, *levels[:depth]) for depth in range(1, len(levels) + 1)]
    return folders
