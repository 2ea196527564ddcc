"""Read the Linux kernel's files under /proc and /sys, any of which a sandbox may lack."""

import re
from pathlib import Path


def text_of(path: Path) -> str:
    """Return a file's text, which is empty if it cannot be read."""
    try:
        return path.read_text(errors="surrogateescape")
    except OSError:
        return ""


def number_in(text: str, name: str, default: float) -> float:
    """Return the integer after `name` in the text of a file such as /proc/meminfo, or `default`."""
    found = re.search(rf"^{name}:?\s+(\d+)", text, flags=re.MULTILINE)
    return int(found[1]) if found else default
