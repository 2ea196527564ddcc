"""`train` and `build` on a model's snapshots, and on ten times as many synthetic ones.

The stages treat one component after another, so the component with the most unknowns stands for all.
The synthetic snapshots are random mixtures of the real ones, with a little noise for full rank.
"""

import argparse
import multiprocessing
import sys
import tempfile
from pathlib import Path

import numpy as np
import yaml
from measure import CROM, measure, table, verdict

from crom_cli.stages.plan import Plan
from crom_cli.stages.project import Project
from crom_cli.store.artifact import write_artifact

FACTORS = (1, 10)


def synthesise(model: Path, factor: int, folder: Path) -> None:
    """Write model.yaml and snapshots.h5 for the largest component alone."""
    project, random = Project.open(model), np.random.default_rng(0)
    with project.current("snapshots") as artifact:
        name, part = max(Plan.read(artifact).discretisations.items(), key=lambda item: item[1].space.size)
        real, keys = (artifact.group("components", name).array(key) for key in ("states", "keys"))
    states, samples = np.tile(real, (factor, 1)), project.settings.sampling.samples
    for block in np.split(states, factor)[1:]:
        block += 0.2 * (random.permutation(real) - real) + 1e-6 * block * random.standard_normal(real.shape)
    keys = np.concatenate([keys + np.array([0, copy * samples]) for copy in range(factor)])

    settings = project.record | {"components": {name: project.record["components"][name]}}
    settings["sampling"] = settings["sampling"] | {"samples": factor * samples}
    (folder / "model.yaml").write_text(yaml.safe_dump(settings))
    series = [{"id": "synthetic", "pool": [name], "new": [name]}]
    plan = Plan(Project.open(folder / "model.yaml").settings_for("snapshots"), series, {name: part})
    tree = {"components": {name: {"discretisation": part, "keys": keys, "states": states}}}
    write_artifact(folder / "snapshots.h5", "snapshots", plan.record, tree)


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path, help="already sampled")
    model, runs = parser.parse_args().model, {"train": [], "build": []}
    for factor in FACTORS:
        with tempfile.TemporaryDirectory() as folder:
            # In a child, because the measured processes would inherit this one's peak memory.
            child = multiprocessing.get_context("spawn").Process(target=synthesise, args=(model, factor, Path(folder)))
            child.start()
            child.join()
            for stage, measured in runs.items():
                measured.append(measure(CROM, stage, Path(folder) / "model.yaml", "--workdir", folder))
    rows = [[stage, *(f"{run.seconds:.0f} s, {run.gigabytes:.2f} GB" for run in pair)] for stage, pair in runs.items()]
    print(table(["stage", *(f"{factor}× the snapshots" for factor in FACTORS)], rows))
    met = True
    for stage, (small, large) in runs.items():
        ratio = large.seconds / small.seconds
        met &= verdict(
            f"{stage}: {ratio:.1f} times as long, at most 10, in under 4 GB", ratio <= 10 and large.gigabytes < 4
        )
    return met


if __name__ == "__main__":
    sys.exit(not main())
