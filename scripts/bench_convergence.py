"""How often Newton's method converges on random arrays, with inflow components up to 1.5.

A quarter of the cases have near-axial inflow, a quarter are nearly empty, and a quarter are both.
"""

import argparse
import logging
import sys
from collections import Counter
from pathlib import Path

import numpy as np
from measure import table, verdict

from crom_cli.api import ComputationError, load

KINDS = ("general", "near-axial", "nearly empty", "near-axial and nearly empty")


def random_case(size: int, number: int, seed: int, components: list[str]) -> dict:
    random, kind = np.random.default_rng([seed, size, number]), KINDS[number % 4]
    velocity = random.uniform(-1.5, 1.5, 2)
    if "axial" in kind:
        velocity[np.abs(velocity).argmin()] *= 0.03
    filled = random.uniform(0.02, 0.15) if "empty" in kind else 1 - 1 / len(components)
    weights = dict.fromkeys(components, filled / (len(components) - 1)) | {"empty": 1 - filled}
    layout = {"random": {"size": [size, size], "seed": random.integers(2**31), "weights": weights}}
    return {"layout": layout, "inflow": {"velocity": velocity}}


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path)
    parser.add_argument("--sizes", type=int, nargs="+", default=[16, 64])
    parser.add_argument("--cases", type=int, nargs="+", default=[200, 10])
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    model, rows, failures = load(arguments.model), [], 0
    for size, count in zip(arguments.sizes, arguments.cases, strict=True):
        outcomes, steps = Counter(), Counter()
        for number in range(count):
            kind = KINDS[number % 4]
            try:
                report = model.predict(random_case(size, number, arguments.seed, model.components)).report
                outcomes[kind, report["backflow"]] += 1
                steps[kind] = max(steps[kind], report["newton_iterations"])
                print(size, number, kind, report["backflow"], report["newton_iterations"], file=sys.stderr)
            except ComputationError as error:
                outcomes[kind, "failed"] += 1
                failures += 1
                print(size, number, kind, error, file=sys.stderr)
        rows += [
            [
                f"{size}×{size}",
                kind,
                *(str(outcomes[kind, end]) for end in ("free", "stable", "failed")),
                str(steps[kind]),
            ]
            for kind in KINDS
        ]
    print(table(["array", "cases", "plain outflow", "backflow-stable", "failed", "most Newton steps"], rows))
    return verdict("every case converged", failures == 0)


if __name__ == "__main__":
    sys.exit(not main())
