"""What crom's kernels and Firedrake's forms both need of the C compiler."""

import platform
import re

_BASELINES = {"x86_64": "x86-64", "aarch64": "armv8-a"}
_CONTEXT = re.compile(r"^\s|^In file included|: In function |: (warning|note): |^compilation terminated|^-*$")
_MOST_LINES = 3  # chosen by hand: a linker gives the cause a line or two before its summary


def baseline_flags() -> tuple[str, ...]:
    """Return the flags for code that every processor of this architecture runs. They override an earlier `-march`."""
    baseline = _BASELINES.get(platform.machine())
    return (f"-march={baseline}",) if baseline else ()


def failure_reason(output: str) -> str:
    """Return, on one line, the first of a failed compiler's messages that are neither warnings nor context."""
    lines = output.splitlines()
    errors = [line for line in lines if not _CONTEXT.search(line)]
    return " ".join(" ".join(errors[:_MOST_LINES] or lines[-_MOST_LINES:]).split()) or "it gave no reason"
