"""Compare ways to train, at about equal sampling cost and equal solve cost, on cases outside the training.

Every option changes the paper's model, with 60/30 modes and the condensed coupling. Work is kept, so a run resumes.
"""

import argparse
import logging
from pathlib import Path

import numpy as np
from measure import ROOT, table

from crom_cli.config.load import Override, load_model
from crom_cli.stages.project import Project
from crom_cli.stages.rom import Rom
from crom_cli.stages.run import exclusively, train_and_build
from crom_cli.stages.sample import sample
from crom_cli.stages.study.references import References, case_distribution
from crom_cli.stages.study.trials import Trials
from crom_cli.store.provenance import fingerprint

COMMON = "basis={velocity:60,pressure:30,reserve:0} eqp.tolerance=0.9 solver.coupling=condensed"
TWO, THREE, FOUR = (
    f"sampling.array=[{side},{side}] sampling.samples={count}" for side, count in ((2, 250), (3, 100), (4, 52))
)
WIDE = f"{THREE} sampling.inflow=1.5"
ALL_THREE = f"{WIDE} basis.symmetry=true basis.normalize=true basis.inner_product=energy"
OPTIONS = {
    "2×2, inflow 1": TWO,
    "2×2, inflow 1.5": f"{TWO} sampling.inflow=1.5",
    "3×3, inflow 1.5": WIDE,
    "4×4, inflow 1.5": f"{FOUR} sampling.inflow=1.5",
    "3×3, mirrored and rotated": f"{WIDE} basis.symmetry=true",
    "3×3, normalised": f"{WIDE} basis.normalize=true",
    "3×3, energy inner product": f"{WIDE} basis.inner_product=energy",
    "3×3, 40/40 modes": f"{WIDE} basis.velocity=40 basis.pressure=40",
    "3×3, 70/25 modes": f"{WIDE} basis.velocity=70 basis.pressure=25",
    "3×3, 80/20 modes": f"{WIDE} basis.velocity=80 basis.pressure=20",
    "3×3, 76 modes for empty and 56 for the rest": f"{WIDE} basis.velocity=56 basis.components.empty.velocity=76",
    "3×3, mirrored, normalised and energy": ALL_THREE,
    "the same with 9 face modes": f"{ALL_THREE} solver.face_modes=9",
    "the same with 8 face modes": f"{ALL_THREE} solver.face_modes=8",
}
TESTS = ((2, 1.0, 30), (8, 1.0, 8), (8, 1.5, 6))  # array side, largest inflow component, cases


def errors_of(settings: str, folder: Path, references: Path) -> list[str]:
    overrides = [Override.parse(text.replace(":", ": ")) for text in f"{COMMON} {settings}".split()]
    model = load_model(ROOT / "configs/paper.yaml", overrides)
    named = Project(model, folder)
    sampled = Project(model, folder / fingerprint(named.settings_for("snapshots")))
    sample(sampled)
    project = Project(model, folder / fingerprint(named.settings_for("rom")), sampled.path("snapshots"))
    exclusively(train_and_build, project)
    rom = Rom(project.current("rom"), model.settings)
    trials, cells = Trials(References(rom, references), folder / "solves"), []
    for size, inflow, count in TESTS:
        cases = case_distribution(model.settings, size, inflow)
        rows = [trials.reduced(rom, model.settings.solver, cases, number) for number in range(count)]
        means = [np.mean([row.get(f"{field}_error", np.nan) for row in rows]) for field in ("velocity", "pressure")]
        cells.append(" / ".join(f"{100 * mean:.2f}" for mean in means))
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("settings", nargs="*", help="options of your own, each as 'a.b=value c.d=value'")
    parser.add_argument("--folder", type=Path, default=Path("runs/options"))
    parser.add_argument("--references", type=Path, default=Path("runs/references"))
    arguments = parser.parse_args()
    logging.basicConfig(level=logging.ERROR)
    options = {text: text for text in arguments.settings} or OPTIONS
    header = ["training", *(f"{size}×{size}, inflow {inflow:g}, {count} cases" for size, inflow, count in TESTS)]
    print("Mean velocity / pressure error, %\n" + table(header, []))
    for name, settings in options.items():
        print(
            "| " + " | ".join([name, *errors_of(settings, arguments.folder, arguments.references)]) + " |", flush=True
        )


if __name__ == "__main__":
    main()
