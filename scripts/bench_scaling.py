"""Time and memory of `crom predict` against array size, with fitted exponents; and the same on two MPI ranks."""

import argparse
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import CROM, measure, table, verdict

from crom_cli.output.figures import panels, save_figure


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path)
    parser.add_argument("--sizes", type=int, nargs="+", default=[4, 8, 16, 32, 64, 128, 256])
    parser.add_argument("--mpi-size", type=int, default=64, help="0 to skip")
    parser.add_argument("--figure", type=Path, default=Path("runs/scaling.png"))
    arguments = parser.parse_args()
    folder = tempfile.TemporaryDirectory()

    def predict(size: int, *launcher: str):
        case = ("--set", f"layout.random={{size: [{size}, {size}], seed: 1}}", "--set", "inflow.velocity=[1.5, -0.8]")
        return measure(
            *launcher,
            CROM,
            "predict",
            arguments.model,
            *case,
            "-q",
            "--json",
            "-o",
            Path(folder.name) / "p.h5",
            check=False,
        )

    runs, rows = {}, []
    for size in arguments.sizes:
        run = predict(size)
        if run.status:
            rows.append(
                [f"{size}×{size}", f"exit status {run.status}", "", f"{run.seconds:.3g}", f"{run.gigabytes:.2f}", ""]
            )
        else:
            runs[size], report = run, run.report
            figures = [f"{report['seconds']['solve']:.3g}", f"{run.seconds:.3g}", f"{run.gigabytes:.2f}"]
            rows.append([f"{size}×{size}", f"{report['unknowns']:,}", *figures, report["backflow"]])
        print(*rows[-1], file=sys.stderr)
    print(table(["array", "unknowns", "solve, s", "command, s", "peak GB", "backflow"], rows))

    cells = np.array(list(runs)) ** 2
    series = {
        "solve, s": [run.report["seconds"]["solve"] for run in runs.values()],
        "peak GB": [run.gigabytes for run in runs.values()],
    }
    figure, axes = panels(2, 2)
    exponents = []
    for panel, (name, values) in zip(axes, series.items(), strict=True):
        panel.loglog(cells, values, "ko")
        for part, label in ((slice(None), "all"), (slice(-3, None), "the last three")):
            fit = np.polyfit(np.log(cells[part]), np.log(values[part]), 1)
            panel.loglog(
                cells[part], np.exp(np.polyval(fit, np.log(cells[part]))), label=f"{label}: exponent {fit[0]:.2f}"
            )
            print(f"{name}, {label}: exponent {fit[0]:.2f}")
            exponents.append(fit[0])
        panel.set(xlabel="cells", ylabel=name)
        panel.grid(alpha=0.3)
        panel.legend()
    save_figure(figure, arguments.figure)

    met = verdict("time grows no faster than cells^1.5", max(exponents[:2]) <= 1.5)
    if 128 in arguments.sizes:
        met &= verdict("128×128 converges in under 8 GB", 128 in runs and runs[128].gigabytes < 8)
    if arguments.mpi_size in runs:
        spread = predict(arguments.mpi_size, "mpiexec", "-n", "2", *["--allow-run-as-root"] * (os.getuid() == 0)).report
        gap = np.linalg.norm(np.subtract(spread["force"], runs[arguments.mpi_size].report["force"])) / np.linalg.norm(
            spread["force"]
        )
        print(f"two ranks: {spread['ranks']}")
        met &= verdict(f"two ranks give the serial force to {gap:.0e}", gap < 1e-4)
    return met


if __name__ == "__main__":
    sys.exit(not main())
