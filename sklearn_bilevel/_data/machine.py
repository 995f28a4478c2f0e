"""The memory that this process may use."""

import contextlib
import ctypes
import math
import mmap
import os
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")
_CGROUPS = Path("/sys/fs/cgroup")


def available_memory() -> float:
    """Return how many more bytes the least of the known limits allows."""
    size, resident, data = _in_use()
    limits = [limit - resident for limit in (_physical_memory(), *_cgroup_limits())]
    if sys.platform != "win32":
        import resource

        for kind, used in ((resource.RLIMIT_AS, size), (resource.RLIMIT_DATA, data)):
            limit = resource.getrlimit(kind)[0]
            limits.append(math.inf if limit == resource.RLIM_INFINITY else limit - used)
    return max(min(limits), 0)


def _in_use() -> list[int]:
    """Return the bytes of this process's address space, of its own pages, and of its data."""
    try:
        size, resident, mapped, _, _, data, _ = map(int, (_PROCESS / "statm").read_text().split())
    except (ValueError, OSError):
        return [0, 0, 0]
    # The pages of a mapped file can be dropped at any time.
    return [mmap.PAGESIZE * pages for pages in (size, resident - mapped, data)]


def _physical_memory() -> float:
    if sys.platform == "win32":
        # MEMORYSTATUSEX is eight words: its length with the load, then the total memory.
        status = (ctypes.c_uint64 * 8)(64)
        return status[1] if ctypes.windll.kernel32.GlobalMemoryStatusEx(status) else math.inf
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (ValueError, OSError):
        return math.inf


def _cgroup_limits() -> Iterator[int]:
    """Yield the limits of this process's group and its parents, in versions 2 and 1."""
    groups = {"": "/", "memory": "/"}
    with contextlib.suppress(ValueError, OSError):
        for line in (_PROCESS / "cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            groups.update(dict.fromkeys(controllers.split(","), group))
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        innermost = PurePosixPath(groups[controller].lstrip("/"))
        for folder in (innermost, *innermost.parents):
            # "max" means no limit.
            with contextlib.suppress(ValueError, OSError):
                yield int((_CGROUPS / controller / folder / name).read_text())
