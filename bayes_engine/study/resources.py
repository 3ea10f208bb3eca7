"""The cores and the memory that this process may use, which in a container are less than the machine has."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

CONTROL_GROUPS = Path("/sys/fs/cgroup")
MEMBERSHIP = Path("/proc/self/cgroup")


def _folders(controller: str) -> Iterator[Path]:
    """This process's Linux control group and those above it, in the layouts of both versions."""
    own = {Path()}
    with suppress(OSError):
        own |= {Path(line.split(":", 2)[-1].lstrip("/")) for line in MEMBERSHIP.read_text().splitlines()}
    for group in {folder for path in own for folder in (path, *path.parents)}:
        yield from (CONTROL_GROUPS / group, CONTROL_GROUPS / controller / group)


def _numbers(folder: Path, *names: str) -> list[float]:
    """The numbers in these files; none if a file is absent or sets no limit."""
    try:
        found = [float(word) for name in names for word in (folder / name).read_text().split()]
    except (OSError, ValueError):
        return []
    return found if all(number >= 0 for number in found) else []


def cores() -> int:
    """How many processes can run side by side at full speed."""
    found = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for folder in _folders("cpu"):
        if quota := _numbers(folder, "cpu.max") or _numbers(folder, "cpu.cfs_quota_us", "cpu.cfs_period_us"):
            found.append(max(int(quota[0] / quota[1]), 1))
    return min(found)


def memory() -> float:
    """The most memory, in bytes, that this process and those that it starts may use together."""
    found = [math.inf]
    with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf
        found.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for folder in _folders("memory"):
        found += _numbers(folder, "memory.max") or _numbers(folder, "memory.limit_in_bytes")
    return min(found)
