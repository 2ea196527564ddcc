"""Where a condensed solve's time goes, and how near its kernels come to this machine's matrix-multiply rate."""

import argparse
import time
from collections import Counter
from pathlib import Path

import numpy as np
from measure import ROOT, table
from threadpoolctl import threadpool_limits

from crom_cli.api import load
from crom_cli.assembly.cell_elimination import CellElimination
from crom_cli.fem.reduced_advection import TensorAdvection
from crom_cli.solvers.direct import BlockSolver

REPEATS = 5
seconds, flops = Counter(), Counter()


def instrument(owner: type, method: str, name: str, count_flops=lambda *_: 0) -> None:
    original = getattr(owner, method)

    def timed(self, *arguments):
        start = time.perf_counter()
        result = original(self, *arguments)
        seconds[name] += time.perf_counter() - start
        flops[name] += count_flops(self, *arguments)
        return result

    setattr(owner, method, timed)


def elimination_flops(cell: CellElimination, jacobians: np.ndarray) -> int:
    size, slots = len(cell.basis), cell.slots
    products = size * cell.tied + cell.free**2 + cell.tied * cell.free + slots * size
    return 2 * len(jacobians) * (cell.free**3 + slots * products)


def matrix_multiply_rate() -> float:
    matrix, times = np.ones((1500, 1500), np.float32), []
    with threadpool_limits(1):
        for _ in range(REPEATS):
            start = time.perf_counter()
            matrix @ matrix
            times.append(time.perf_counter() - start)
    return 2 * len(matrix) ** 3 / min(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path)
    model, case = load(parser.parse_args().model), ROOT / "scripts/cases/array-16x16.yaml"
    model.predict(case)
    instrument(BlockSolver, "factorise", "MUMPS: order and factorise", lambda solver: solver.flops)
    instrument(BlockSolver, "solve", "MUMPS: triangular solves")
    instrument(BlockSolver, "add", "skeleton assembly")
    instrument(
        TensorAdvection, "residual", "advection residuals", lambda term, u: len(u) * term.size**2 * (term.size + 1)
    )
    instrument(
        CellElimination,
        "jacobians",
        "advection Jacobians",
        lambda _, u, strength: 2 * len(u) * u.shape[1] ** 3 * bool(strength),
    )
    instrument(CellElimination, "eliminate", "cell elimination", elimination_flops)
    for method in ("forward", "backward", "residual"):
        instrument(CellElimination, method, "cells: substitution and linear residuals")
    total = sum(model.predict(case).report["seconds"]["solve"] for _ in range(REPEATS))
    seconds["all else"] = total - seconds.total()
    peak, rows = matrix_multiply_rate(), []
    for name, spent in seconds.most_common():
        rate = [f"{flops[name] / spent / 1e9:.1f}", f"{flops[name] / spent / peak:.0%}"] if flops[name] else ["", ""]
        rows.append([name, f"{1000 * spent / REPEATS:.0f}", f"{spent / total:.0%}", *rate])
    print(table(["part", "ms", "share", "Gflop/s", f"of the matrix multiply's {peak / 1e9:.0f}"], rows))


if __name__ == "__main__":
    main()
