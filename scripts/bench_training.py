"""Time `sample`, `train` and `build` from nothing, and give each stage's peak memory."""

import argparse
import sys
from pathlib import Path

from measure import CROM, measure, table, verdict


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path)
    parser.add_argument("--workdir", type=Path, help="must not exist yet (default: runs/<model's stem>)")
    parser.add_argument("--plain-seconds", type=float, help="the plain Firedrake solve, from bench.py")
    parser.add_argument("--budget", type=float, default=8, help="in plain solves (default: 8)")
    arguments = parser.parse_args()
    workdir = arguments.workdir or Path("runs") / arguments.model.stem
    if workdir.exists():
        parser.error(f"{workdir} exists, and its artifacts would shorten the run; choose another --workdir")

    stages = {
        stage: measure(CROM, stage, arguments.model, "--workdir", workdir) for stage in ("sample", "train", "build")
    }
    rows = [[stage, f"{run.seconds:.0f}", f"{run.gigabytes:.2f}"] for stage, run in stages.items()]
    print(table(["stage", "seconds", "peak GB"], rows))
    met = verdict("each stage under 2 GB", max(run.gigabytes for run in stages.values()) < 2)
    if arguments.plain_seconds:
        cost = sum(run.seconds for run in stages.values()) / arguments.plain_seconds
        met &= verdict(f"{cost:.1f} plain solves in all, at most {arguments.budget:g}", cost <= arguments.budget)
    return met


if __name__ == "__main__":
    sys.exit(not main())
