"""Linux's control groups, which limit a container, a batch job or a service. Every level above a process counts."""

from __future__ import annotations

import os
from contextlib import suppress

_MEMBERSHIPS, _ROOT = "/proc/self/cgroup", "/sys/fs/cgroup"


def text_of(*path: str) -> str:
    """Of a file of the system's; empty if there is none."""
    with suppress(OSError), open(os.path.join(*path), errors="replace") as file:
        return file.read()
    return ""


def number_after(name: str, text: str) -> int:
    """In lines of names and numbers; 0 if it is not there."""
    words = text.split()
    return int(words[words.index(name) + 1]) if name in words else 0


def groups_of(controller: str) -> list[str]:
    """The folders of this process's groups and of all above them, in versions 1 and 2. Some may not exist."""
    folders = [_ROOT, os.path.join(_ROOT, controller)]
    for line in text_of(_MEMBERSHIPS).splitlines():
        names, _, path = line.partition(":")[2].partition(":")
        if not names or controller in names.split(","):
            top, levels = os.path.join(_ROOT, controller) if names else _ROOT, path.strip("/").split("/")
            folders += [os.path.join(top, *levels[:depth]) for depth in range(1, len(levels) + 1) if levels[0]]
    return folders
