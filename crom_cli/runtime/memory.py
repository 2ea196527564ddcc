"""How much memory this process may still take, and the refusal of work that cannot fit.

psutil reports the machine's memory, and knows nothing of the control group that limits a container or a batch job.
"""

import logging
import math
import os
import re
import resource
from pathlib import Path

from crom_cli.errors import InputError
from crom_cli.runtime.mpi_launch import launched_ranks

log = logging.getLogger(__name__)

_STATUS = Path("/proc/self/status")
_CGROUP_FILES = {  # limit, use, and the key of the cache that the kernel can reclaim
    "": ("memory.max", "memory.current", "inactive_file"),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}


def available_bytes(root: Path = Path("/")) -> float:
    """The least that the machine and every enclosing control group still allow."""
    rooms = [1024 * _field(root / "proc/meminfo", "MemAvailable", math.inf)]
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controller, group = line.split(":", 2)
        if controller in _CGROUP_FILES:
            limit, used, cache = _CGROUP_FILES[controller]
            for part in (Path(group.lstrip("/")), *Path(group.lstrip("/")).parents):
                folder = root / "sys/fs/cgroup" / controller / part
                if (allowed := _text(folder / limit).strip()).isdigit():
                    rooms.append(
                        int(allowed) - int(_text(folder / used) or 0) + _field(folder / "memory.stat", cache, 0)
                    )
    return min(*rooms, _address_room())


def _address_room() -> float:
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return math.inf if limit == resource.RLIM_INFINITY else limit - 1024 * _field(_STATUS, "VmSize", 0)


def check_room_to_load(library: str, needed: float) -> None:
    """OpenBLAS retries a failed allocation for ever."""
    if needed > (room := _address_room()):
        raise InputError(
            f"loading {library} needs about {needed / 1e9:.2f} GB of memory, "
            f"and 'ulimit -v' leaves {room / 1e9:.2f} GB; raise it"
        )


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


def _field(path: Path, name: str, default: float) -> float:
    found = re.search(rf"^{name}:?\s+(\d+)", _text(path), flags=re.MULTILINE)
    return int(found[1]) if found else default


def _on_this_machine(needed: float) -> float:
    ranks = launched_ranks()[1]
    return needed * int(os.environ.get("OMPI_COMM_WORLD_LOCAL_SIZE", ranks)) / ranks


def has_room_for(needed: float) -> bool:
    """`needed` is for all ranks together."""
    return _on_this_machine(needed) <= available_bytes()


def check_memory(needed: float, what: str, remedy: str) -> None:
    """`needed` is for all ranks together."""
    needed = _on_this_machine(needed)
    resident = 1024 * _field(_STATUS, "VmRSS", 0)
    log.debug("memory: %.3f GB in use, and %.3f GB more for %s", resident / 1e9, needed / 1e9, what)
    if not os.environ.get("CROM_SKIP_MEMORY_CHECK") and needed > (room := available_bytes()):
        raise InputError(
            f"{what} needs about {needed / 1e9:.2f} GB of memory, and {room / 1e9:.2f} GB is available; {remedy}"
        )
