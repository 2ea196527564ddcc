"""Refuse a solve that cannot fit, before it starts."""

import math
import os
import re
import resource
from pathlib import Path

from crom_cli.errors import InputError
from crom_cli.solvers.launch import launched_ranks

_CGROUP_FILES = {  # limit, use, and the key of the cache that the kernel can reclaim
    "": ("memory.max", "memory.current", "inactive_file"),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}


# Each estimate counts the matrix, MUMPS's copies of it, and a factor that grows as n log n on a planar grid.


def full_order_bytes(unknowns: int) -> float:
    return unknowns * (1500 + 100 * math.log2(max(unknowns, 2)))


def penalty_bytes(cells: int, width: int, size: int, single: bool) -> float:
    """`width` is the array's shorter side, and `size` a cell's unknowns."""
    return cells * size**2 * (5 * 54 + (4 if single else 8) * 6.5 * math.log2(width + 1))


def condensed_bytes(cells: int, width: int, velocity_size: int, face_modes: int, single: bool) -> float:
    word, block = 4 if single else 8, (2 * face_modes + 1) ** 2
    matrix, factor = 14 * block * (20 + 2 * word), 15.5 * block * math.log2(width + 1) * word
    return cells * (matrix + factor + word * velocity_size**2 + 300 * velocity_size)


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
    address_limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if address_limit != resource.RLIM_INFINITY:
        rooms.append(address_limit - 1024 * _field(root / "proc/self/status", "VmSize", 0))
    return min(rooms)


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


def _field(path: Path, name: str, default: float) -> float:
    found = re.search(rf"^{name}:?\s+(\d+)", _text(path), flags=re.MULTILINE)
    return int(found[1]) if found else default


def check_memory(needed: float, what: str, remedy: str) -> None:
    """`needed` is for all ranks together."""
    ranks = launched_ranks()[1]
    needed *= int(os.environ.get("OMPI_COMM_WORLD_LOCAL_SIZE", ranks)) / ranks
    if not os.environ.get("CROM_SKIP_MEMORY_CHECK") and needed > (room := available_bytes()):
        raise InputError(
            f"{what} needs about {needed / 1e9:.2f} GB of memory, and {room / 1e9:.2f} GB is available; {remedy}"
        )
