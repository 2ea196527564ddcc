"""Plain Firedrake, the full-order model and the reduced model on one case: one run, one thread each."""

import argparse
import json
import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import CROM, ROOT, measure, table, verdict

from crom_cli.fem.fields import FieldBasis
from crom_cli.stages.components import read_discretisation
from crom_cli.stages.result import load_result
from crom_cli.store.artifact import Artifact

CASE = ROOT / "scripts/cases/array-16x16.yaml"
HARD_CASE = ROOT / "scripts/cases/hard-64x64.yaml"


def errors(result: Path, reference: Path, components: Path) -> list[float]:
    """Relative L2 errors of velocity and pressure."""
    flow, exact = load_result(result).flow, load_result(reference).flow
    squares = np.zeros((2, 2))
    with Artifact(components) as artifact:
        for index, states in exact.states.items():
            part = read_discretisation(artifact.group("components", exact.names[index]))
            basis: FieldBasis = flow.bases[index]
            for row, values in enumerate((basis.states(flow.states[index]) - states, states)):
                squares[row] += np.add.reduceat(
                    (values.T * (part.mass @ values.T)).sum(axis=1), [0, part.space.velocity_size]
                )
    return np.sqrt(squares[0] / squares[1]).tolist()


def probe_gap(probes: list[dict], others: list[dict], keys: str) -> float:
    values, exact = (np.array([[probe[key] for key in keys] for probe in rows]) for rows in (probes, others))
    return float(np.linalg.norm(values - exact) / np.linalg.norm(exact))


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", type=Path, nargs="+", help="trained models with the same components")
    parser.add_argument("--ordering", default="scotch", help="of the plain solve (default: scotch, the fastest found)")
    parser.add_argument("--repeats", type=int, default=5, help="of each condensed run, whose median counts")
    arguments = parser.parse_args()
    folder = tempfile.TemporaryDirectory()
    scratch, first = Path(folder.name), arguments.models[0]

    plain = measure(sys.executable, ROOT / "scripts/plain_firedrake.py", first, CASE, "--ordering", arguments.ordering)
    full = measure(CROM, "solve", first, CASE, "--json", "--workdir", scratch)
    plain_seconds, full_seconds = plain.report["seconds"]["solve"], full.report["seconds"]["solve"]
    rows, results = [], {}

    def add(name: str, runs: list, error: list[float] | None = None) -> None:
        solve = statistics.median(run.report["seconds"]["solve"] for run in runs)
        whole, report = statistics.median(run.seconds for run in runs), runs[0].report
        results[name] = {
            "solve": plain_seconds / solve,
            "whole": plain_seconds / whole,
            "error": error,
            "gflop": report["factorisation_gflop"],
        }
        figures = [f"{solve:.3g}", f"{whole:.3g}", f"{runs[0].gigabytes:.2f}", f"{report['factorisation_gflop']:.3g}"]
        ratios = [f"{plain_seconds / solve:.3g}", f"{full_seconds / solve:.3g}"]
        rows.append([name, *figures, *ratios, *([f"{100 * value:.2f}%" for value in error] if error else ["", ""])])
        print(*rows[-1], file=sys.stderr)

    add("plain Firedrake", [plain])
    add("full order", [full])
    for model in arguments.models:
        for coupling in ("condensed", "penalty"):
            for advection in ("tensor", "eqp"):
                command = (
                    CROM,
                    "predict",
                    model,
                    CASE,
                    "-q",
                    "--json",
                    "-o",
                    scratch / "p.h5",
                    "--coupling",
                    coupling,
                    "--advection",
                    advection,
                )
                runs = [measure(*command) for _ in range(arguments.repeats if coupling == "condensed" else 1)]
                add(
                    f"{model.stem}, {coupling}, {advection}",
                    runs,
                    errors(scratch / "p.h5", scratch / "solution.h5", scratch / "components.h5"),
                )
    header = [
        "solver",
        "solve, s",
        "command, s",
        "peak GB",
        "Gflop a factorisation",
        "× plain",
        "× full order",
        "velocity error",
        "pressure error",
    ]
    print(table(header, rows))
    independent = json.loads(CASE.with_suffix(".json").read_text())["probes"]
    for name, run in (("plain Firedrake", plain), ("full order", full)):
        gaps = [probe_gap(run.report["probes"], independent, keys) for keys in ("uv", "p")]
        print(
            f"{name}: {run.report['unknowns']} unknowns, {run.report['newton_iterations']} Newton steps; "
            f"probes against the independent solver: velocity {gaps[0]:.2%}, pressure {gaps[1]:.2%}"
        )

    met = verdict("the full-order model is no slower than plain Firedrake", full_seconds <= plain_seconds)
    if fast := results.get("standard, condensed, tensor"):
        met &= verdict(f"standard: solve {fast['solve']:.0f}× plain, at least 150×", fast["solve"] >= 150)
        met &= verdict(f"standard: whole command {fast['whole']:.0f}× plain, at least 50×", fast["whole"] >= 50)
        met &= verdict("standard: both errors under 1%", max(fast["error"]) < 0.01)
        standard = next(model for model in arguments.models if model.stem == "standard")
        hard = measure(CROM, "predict", standard, HARD_CASE, "-q", "--json", "-o", scratch / "p.h5")
        print(f"hard-64x64: {hard.seconds:.1f} s in all, {hard.gigabytes:.2f} GB, {hard.report['backflow']} backflow")
        claim = "hard-64x64 takes under half a plain solve and under 2 GB"
        met &= verdict(claim, hard.seconds <= plain_seconds / 2 and hard.gigabytes < 2)
    if paper := results.get("paper, condensed, tensor"):
        met &= verdict(f"paper: condensed solve {paper['solve']:.0f}× plain, at least 40×", paper["solve"] >= 40)
        met &= verdict(
            "paper: at most 80 Gflop a penalty factorisation", results["paper, penalty, tensor"]["gflop"] <= 80
        )
        met &= verdict(
            "paper: all errors under 4%",
            all(max(item["error"]) < 0.04 for name, item in results.items() if name.startswith("paper")),
        )
    return met


if __name__ == "__main__":
    sys.exit(not main())
