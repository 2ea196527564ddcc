"""`train` and `build` on a model's snapshots, and on ten times as many synthetic ones.

The synthetic snapshots are random mixtures of the real ones, with a little noise for full rank.
"""

import argparse
import multiprocessing
import sys
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from measure import CROM, measure, table, verdict

from crom_cli.config.load import Override
from crom_cli.stages.plan import Plan
from crom_cli.stages.project import Project
from crom_cli.store.artifact import write_artifact

FACTOR = 10


def multiplied(artifact, plan: Plan, name: str, samples: int) -> dict:
    random, group = np.random.default_rng(0), artifact.group("components", name)
    real, keys = group.array("states"), group.array("keys")
    states = np.tile(real, (FACTOR, 1))
    for block in np.split(states, FACTOR)[1:]:
        block += 0.2 * (random.permutation(real) - real) + 1e-6 * block * random.standard_normal(real.shape)
    keys = np.concatenate([keys + np.array([0, copy * samples]) for copy in range(FACTOR)])
    return {"discretisation": plan.discretisations[name], "keys": keys, "states": states}


def synthesise(model: Path, more: str, folder: Path) -> None:
    project = Project.open(model)
    with project.current("snapshots") as artifact:
        plan, samples = Plan.read(artifact), project.settings.sampling.samples
        larger = replace(plan, settings=Project.open(model, [Override.parse(more)]).settings_for("snapshots"))
        tree = {name: partial(multiplied, artifact, plan, name, samples) for name in project.names}
        index = np.array([(*key, 0) for key in larger.keys()])  # noqa: SIM118
        write_artifact(folder / "snapshots.h5", "snapshots", larger.record, {"samples": index, "components": tree})


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path, help="already sampled")
    model = parser.parse_args().model
    project = Project.open(model)
    more = f"sampling.samples={FACTOR * project.settings.sampling.samples}"
    with (
        tempfile.TemporaryDirectory(dir=project.workdir) as real,
        tempfile.TemporaryDirectory(dir=project.workdir) as synthetic,
    ):
        (Path(real) / "snapshots.h5").symlink_to(project.path("snapshots").resolve())
        # In a child, because the measured processes would inherit this one's peak memory.
        child = multiprocessing.get_context("spawn").Process(target=synthesise, args=(model, more, Path(synthetic)))
        child.start()
        child.join()
        met, rows = True, []
        for stage in ("train", "build"):
            small = measure(CROM, stage, model, "--workdir", real)
            large = measure(CROM, stage, model, "--workdir", synthetic, "--set", more)
            rows.append([stage, *(f"{run.seconds:.0f} s, {run.gigabytes:.2f} GB" for run in (small, large))])
            ratio = large.seconds / small.seconds
            met &= verdict(
                f"{stage}: {ratio:.1f} times as long, at most {FACTOR}, in under 4 GB",
                ratio <= FACTOR and large.gigabytes < 4,
            )
    print(table(["stage", "the model's snapshots", f"{FACTOR} times as many"], rows))
    return met


if __name__ == "__main__":
    sys.exit(not main())
