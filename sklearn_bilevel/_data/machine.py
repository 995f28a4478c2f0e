"""How much memory this process may use."""

import contextlib
import ctypes
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")
_CGROUPS = Path("/sys/fs/cgroup")


def available_memory() -> float:
    """Return the least of the limits that are known, in bytes."""
    return min(_physical_memory(), _address_space_left(), *_cgroup_limits())


def _physical_memory() -> float:
    if sys.platform == "win32":
        # MEMORYSTATUSEX is eight words: its length with the load, then the total memory.
        status = (ctypes.c_uint64 * 8)(64)
        return status[1] if ctypes.windll.kernel32.GlobalMemoryStatusEx(status) else math.inf
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (ValueError, OSError):
        return math.inf


def _address_space_left() -> float:
    if sys.platform == "win32":
        return math.inf
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit == resource.RLIM_INFINITY:
        return math.inf
    with contextlib.suppress(ValueError, OSError):
        limit -= int((_PROCESS / "statm").read_text().split()[0]) * resource.getpagesize()
    return limit


def _cgroup_limits() -> Iterator[int]:
    """Yield the limits of this process's group and its parents, in versions 2 and 1."""
    groups = {"": "/", "memory": "/"}
    with contextlib.suppress(ValueError, OSError):
        for line in (_PROCESS / "cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            groups.update(dict.fromkeys(controllers.split(","), group))
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = PurePosixPath(groups[controller].lstrip("/"))
        for folder in (own, *own.parents):
            # "max" means no limit.
            with contextlib.suppress(ValueError, OSError):
                yield int((_CGROUPS / controller / folder / name).read_text())
