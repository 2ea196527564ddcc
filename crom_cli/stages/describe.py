"""What `crom info` says about an artifact."""

from pathlib import Path
from typing import Any

from crom_cli.stages.components import read_space
from crom_cli.stages.levels import CONFIGURED
from crom_cli.stages.project import MADE_BY, Project, StaleError
from crom_cli.store.artifact import Artifact, Group


def describe(path: Path) -> dict[str, Any]:
    with Artifact(path) as artifact:
        record = artifact.record
        facts = {
            "file": str(path),
            "kind": artifact.kind,
            "format_version": artifact.format_version,
            "crom_version": artifact.crom_version,
            "megabytes": round(path.stat().st_size / 1e6, 2),
        }
        facts |= {key: record[key] for key in ("id", "made_from") if key in record}
        if "samples" in artifact:
            table = artifact.array("samples")
            facts |= {"samples": len(table), "replaced_draws": int(table[:, 2].sum())}
        if "layout" in artifact:
            facts["array"] = list(artifact.shape("layout")[::-1])
        components = artifact.group("components")
        facts["components"] = {name: _component(components.group(name)) for name in components.names()}
        return facts | {key: record[key] for key in ("report", "settings") if key in record}


def _component(group: Group) -> dict[str, Any]:
    facts: dict[str, Any] = {}
    holder = group.group("discretisation") if "discretisation" in group else group
    if "space" in holder:
        space = read_space(holder.group("space"))
        facts |= {"triangles": len(space.velocity_triangles), "unknowns": space.size}
    for key, dataset in (("snapshots", "states"), ("cells", "coefficients")):
        if dataset in group:
            facts[key] = group.shape(dataset)[0]
    if "levels" in group:
        from crom_cli.reduction.pod import missing_energy

        velocity, pressure, extra = group.array("levels")[CONFIGURED].tolist()
        facts |= {"velocity_modes": velocity, "pressure_modes": pressure, "supremizers": extra}
        facts["missing_energy"] = {
            field: float(missing_energy(group.array(f"{field}_singular_values"))[count])
            for field, count in (("velocity", velocity), ("pressure", pressure - 1))
        }
    if "eqp" in group:
        eqp = group.group("eqp")
        facts["eqp"] = {"points": eqp.shape("weights")[0]} | {
            key: eqp.array(key).item() for key in ("full_points", "error", "tolerance")
        }
    return facts


def stage_states(project: Project) -> dict[str, str]:
    states = {}
    for kind in MADE_BY:
        try:
            project.current(kind).close()
            states[kind] = f"{project.path(kind)} is up to date"
        except StaleError as stale:
            states[kind] = stale.fault
    return states
