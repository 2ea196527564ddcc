"""The memory that Linux control groups (cgroups), of version 1 or 2, still allow this process.

They limit a container or a batch job, and psutil knows nothing of them.
"""

import math
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from crom_cli.runtime.kernel_files import number_in, text_of


class _Version(NamedTuple):
    """The names that one version gives to things."""

    file_system: str
    usual_mount: str
    limits: tuple[str, ...]
    usage: str
    reclaimable: tuple[str, ...]  # the keys in memory.stat of caches that the kernel drops before it kills


_V1 = _Version(
    file_system="cgroup",
    usual_mount="/sys/fs/cgroup/memory",
    limits=("memory.limit_in_bytes",),
    usage="memory.usage_in_bytes",
    reclaimable=("total_inactive_file", "total_active_file"),
)
_V2 = _Version(
    file_system="cgroup2",
    usual_mount="/sys/fs/cgroup",
    limits=("memory.max", "memory.high"),  # a group over the second is throttled until it shrinks
    usage="memory.current",
    reclaimable=("inactive_file", "active_file", "slab_reclaimable"),
)


def room_in_control_groups(root: Path) -> float:
    """Return the least bytes left by this process's group and those that enclose it. `root` is the file system's."""
    least = math.inf
    for line in text_of(root / "proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        version = _V1 if controllers else _V2
        for folder in _enclosing_folders(root, version, PurePosixPath(group)):
            least = min(least, _room(folder, version))
    return least


def _enclosing_folders(root: Path, version: _Version, group: PurePosixPath) -> Iterator[Path]:
    """Yield the folders of a group and of its ancestors, as far as they are mounted."""
    for top, mount in list(_mounts(root, version)) or [("/", version.usual_mount)]:
        if group.is_relative_to(top) and ".." not in group.parts:  # else it is outside this mount or namespace
            inside = group.relative_to(top)
            yield from (root / mount.lstrip("/") / part for part in (inside, *inside.parents))


def _mounts(root: Path, version: _Version) -> Iterator[tuple[str, str]]:
    """Yield the top group and the folder of each mount of the memory controller. A container's top is its own group."""
    for line in text_of(root / "proc/self/mountinfo").splitlines():
        place, _, kind = line.partition(" - ")
        file_system, *_, options = kind.split(" ")
        if file_system == version.file_system and (version is _V2 or "memory" in options.split(",")):
            top, mount = place.split(" ")[3:5]
            yield _unescaped(top), _unescaped(mount)


def _unescaped(path: str) -> str:
    """Undo mountinfo's octal escapes of a space, and of the backslash that systemd puts in names."""
    return path.replace(r"\040", " ").replace(r"\134", "\\")


def _room(folder: Path, version: _Version) -> float:
    statistics = text_of(folder / "memory.stat")
    own_limits = (text_of(folder / name).strip() for name in version.limits)
    inherited = number_in(statistics, "hierarchical_memory_limit", math.inf)  # version 1: of hidden ancestors too
    limit = min([inherited, *(int(text) for text in own_limits if text.isdecimal())])
    reclaimable = sum(number_in(statistics, key, 0) for key in version.reclaimable)
    in_use = int(text_of(folder / version.usage) or 0) - reclaimable
    return max(limit - max(in_use, 0), 0)
