"""How many CPUs this process may use. `os.cpu_count` gives the machine's, even in a container."""

import contextlib
import math
import os
from pathlib import Path

CGROUPS, OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def available_cpus() -> int:
    """The least of the CPU affinity and of the quotas of this process's cgroup and its parents."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    groups = {Path()}
    with contextlib.suppress(OSError):
        own = [Path(line.split(":", 2)[-1].lstrip("/")) for line in OWN_CGROUPS.read_text().splitlines()]
        groups.update(each for group in own for each in (group, *group.parents))
    for group in groups:
        version_1 = [CGROUPS / "cpu" / group / f"cpu.cfs_{name}_us" for name in ("quota", "period")]
        for files in ([CGROUPS / group / "cpu.max"], version_1):
            with contextlib.suppress(OSError, ValueError):  # With no quota, the file says "max" or -1.
                quota, period = map(int, " ".join(file.read_text() for file in files).split())
                limits += [math.ceil(quota / period)] * (quota > 0)
    return min(limits)
