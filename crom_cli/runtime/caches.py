"""The folders in which compiled code is kept between runs."""

import atexit
import logging
import os
import sys
from contextlib import suppress
from pathlib import Path

log = logging.getLogger(__name__)

ENVIRONMENT_CACHE = Path(sys.prefix, ".cache")  # Firedrake's choice too


def user_caches() -> list[Path]:
    """Return the user's cache folder in a list, which is empty for a user with no home."""
    chosen = Path(os.environ.get("XDG_CACHE_HOME", ""))
    if chosen.is_absolute() and chosen != ENVIRONMENT_CACHE:  # the second is set for Firedrake, and not by the user
        return [chosen]
    with suppress(RuntimeError):
        return [Path.home() / ".cache"]
    return []


def place_firedrake_caches() -> None:
    """Give Firedrake cache folders that it can use, before its import. It fails on any other.

    A folder that the user has named comes first, then the environment's, the user's own, and a temporary one.
    """
    root = _usable_root()
    os.environ["FIREDRAKE_CACHE_DIR"] = str(root)
    for variable, inside in (("PYOP2_CACHE_DIR", "pyop2"), ("FIREDRAKE_TSFC_KERNEL_CACHE_DIR", "tsfc")):
        if not os.environ.get(variable) or not _is_usable(Path(os.environ[variable])):
            os.environ[variable] = str(root / inside)
    shared = Path(os.environ.get("XDG_CACHE_HOME", ""))  # loopy's cache follows this alone
    if not shared.is_absolute() or not _is_usable(shared / "pytools"):
        os.environ["XDG_CACHE_HOME"] = str(root)


def _usable_root() -> Path:
    named = os.environ.get("FIREDRAKE_CACHE_DIR")
    roots = [*([Path(named).absolute()] if named else []), ENVIRONMENT_CACHE, *user_caches()]
    for root in roots:
        if all(_is_usable(root / inside) for inside in ("pyop2", "tsfc", "pytools")):
            return root
    import shutil
    import tempfile

    log.info(
        "no cache can be written in %s, so each run compiles the finite element forms again; "
        "set XDG_CACHE_HOME to a folder of your own",
        " or ".join(map(str, roots)),
    )
    private = tempfile.mkdtemp(prefix="crom-")
    atexit.register(shutil.rmtree, private, ignore_errors=True)
    return Path(private)


def _is_usable(folder: Path) -> bool:
    """Create a folder if need be, and say whether all in it can be read and written: another user's entries cannot."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        return all(os.access(path, os.R_OK | os.W_OK) or not path.exists() for path in (folder, *folder.rglob("*")))
    except OSError:
        return False
