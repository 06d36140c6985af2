"""How much memory an experiment may ask for."""

import sys
from contextlib import suppress
from pathlib import Path

import psutil

_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def memory_limit() -> tuple[float, str]:
    """In bytes, and where the limit comes from."""
    limits = [(psutil.virtual_memory().total / 2, "half of this machine's memory")]
    with suppress(OSError, ValueError):
        limits.append((int(_CONTAINER_LIMIT.read_text()) / 2, "half of this container's memory"))
    if sys.platform != "win32":
        import resource

        if (allowed := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            left = max(allowed - psutil.Process().memory_info().vms, 0)
            limits.append((left, "what `ulimit -v` leaves"))
    return min(limits)
