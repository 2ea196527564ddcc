"""The checkout against an earlier commit, in turns, so that both meet the same state of the machine."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
from scipy import special

from benchmarks.measuring import FILE, HEADLINE_CASE, Measured, conclude, relative_gap, table
from benchmarks.versions import RELEASED, Version

_SOLVER_TOLERANCE, _MODEL_ERROR = 1e-4, 1e-2
_SPEED_UPS = {"solve, s": 2.5, "command, s": 2.0}  # over the release, on the headline case
_FIGURES: dict[str, Callable[[Measured], float]] = {
    "solve, s": lambda run: run.solve_seconds,
    "command, s": lambda run: run.seconds,
    "peak GB": lambda run: run.gigabytes,
}


class Ratio(NamedTuple):
    """The geometric mean over pairs of runs, and its 95% interval."""

    mean: float
    low: float
    high: float

    @classmethod
    def of(cls, values: list[float], others: list[float]) -> "Ratio":
        logs = np.log(np.divide(values, others))
        half_width = special.stdtrit(len(logs) - 1, 0.975) * logs.std(ddof=1) / np.sqrt(len(logs))
        return cls(*np.exp(logs.mean() + half_width * np.array([0, -1, 1])).tolist())


@click.command()
@click.option("--commit", default=RELEASED, show_default=True)
@click.option("--model", default="standard", show_default=True, help="Each version trains its own copy, once.")
@click.option("--case", type=FILE, default=HEADLINE_CASE, help="[default: array-16x16]")
@click.option("--repeats", type=click.IntRange(2), default=20, show_default=True)
@click.argument("options", nargs=-1)
def main(commit: str, model: str, case: Path, repeats: int, options: tuple[str, ...]) -> None:
    """Times and answers of the checkout over those of a commit. OPTIONS, after --, go to `crom predict`."""
    versions = Version.of(), Version.of(commit)
    models = {version: version.trained(model) for version in versions}
    runs: dict[Version, list[Measured]] = {version: [] for version in versions}
    with tempfile.TemporaryDirectory() as folder:
        for repeat in range(repeats):
            for version in versions[:: (-1) ** repeat]:
                output = Path(folder) / f"{version.name}.h5"
                runs[version].append(
                    version.crom("predict", *models[version], case, *options, "-q", "--json", "-o", output)
                )

    rows, ratios = [], {}
    for name, figure in _FIGURES.items():
        now, then = (list(map(figure, runs[version])) for version in versions)
        ratio = ratios[name] = Ratio.of(now, then)
        medians = (f"{np.median(values):.3g}" for values in (now, then))
        rows.append([name, *medians, f"{ratio.mean:.3f} ({ratio.low:.3f} to {ratio.high:.3f})"])
    print(table(["median", *(version.name for version in versions), "ratio (95% interval)"], rows))

    new, old = (runs[version][0] for version in versions)
    gaps = [relative_gap(new.probes(keys), old.probes(keys)) for keys in ("uv", "p")]
    gap = max(*gaps, relative_gap(new.report["force"], old.report["force"]))
    is_one_model = len({version.config(model).read_bytes() for version in versions}) == 1
    limit, name = (
        (_SOLVER_TOLERANCE, "the solver's tolerance") if is_one_model else (_MODEL_ERROR, "the models' errors")
    )
    targets = {f"probes and force agree to {gap:.0e}, within {name}": gap <= limit}
    is_headline = (commit, model, case, options) == (RELEASED, "standard", HEADLINE_CASE, ())
    for name, factor in _SPEED_UPS.items():
        targets[f"{name}: no slower"] = ratios[name].low <= 1
        if is_headline:
            targets[f"{name}: {1 / ratios[name].mean:.2f} times as fast, at least {factor}"] = (
                factor * ratios[name].mean <= 1
            )
    conclude(targets)
