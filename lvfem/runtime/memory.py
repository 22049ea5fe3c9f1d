"""How much memory a process may use."""

import os
from collections.abc import Iterator
from pathlib import Path

import psutil

_OWN_GROUPS = Path("/proc/self/cgroup")
_ALL_GROUPS = Path("/sys/fs/cgroup")


def machine_memory() -> float:
    """The machine's memory in bytes, or a container's or a job's limit if that is less."""
    limits = [psutil.virtual_memory().total]
    for file in _limit_files():
        if os.access(file, os.R_OK):
            limit = file.read_text().strip()
            # A group with no limit says "max".
            if limit.isdigit():
                limits.append(int(limit))
    return min(limits)


def _limit_files() -> Iterator[Path]:
    """Where Linux keeps the limits of this process's control groups, and of those around them."""
    if not _OWN_GROUPS.exists():
        return
    for line in _OWN_GROUPS.read_text().splitlines():
        _, controllers, name = line.split(":", 2)
        group = Path(name.lstrip("/"))
        for level in (group, *group.parents):
            if not controllers:  # cgroup v2
                yield _ALL_GROUPS / level / "memory.max"
            elif "memory" in controllers:  # cgroup v1
                yield _ALL_GROUPS / "memory" / level / "memory.limit_in_bytes"
