"""Choose and draw the picture that `crom plot` was asked for."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from crom_cli.config.load import CaseFile
from crom_cli.errors import InputError
from crom_cli.fem.fields import FieldBasis
from crom_cli.fem.space import Space
from crom_cli.geometry.layout import layout_of
from crom_cli.output import flow_plots, model_plots
from crom_cli.output.distance import FIELDS
from crom_cli.stages.components import discretisations, read_space
from crom_cli.stages.levels import CONFIGURED
from crom_cli.stages.project import Project
from crom_cli.stages.result import Result, load_result, window_of
from crom_cli.store.artifact import Artifact, Group

DEFAULT_PICTURE = {"basis": "spectra", "rom": "spectra", "prediction": "flow", "solution": "flow"}
_NEEDS = {"spectra": ("basis", "rom"), "modes": ("basis", "rom"), "eqp": ("rom",)}


def model_picture(project: Project, what: str, case: CaseFile | None, window: str | None) -> Figure:
    """From a model file: its meshes or a case's layout, or else the artifact in its work folder."""
    if what in _NEEDS:
        with project.current(_NEEDS[what][0]) as artifact:
            return _training_picture(artifact, what)
    if what not in ("mesh", "layout"):
        return artifact_picture(project.path("prediction"), what, window)
    layout = layout_of(case, project.names) if case else None
    spaces = {name: part.space for name, part in discretisations(project, project.names).items()}
    if case and layout is not None:
        return model_plots.layout_figure(
            layout, spaces, project.settings.cell_size, [side.type for side in case.settings.housing()]
        )
    return model_plots.mesh_figure(spaces)


def artifact_picture(path: Path, what: str, window: str | None) -> Figure:
    if what in _NEEDS or what == "mesh":
        with Artifact(path, *_NEEDS.get(what, ())) as artifact:
            return _training_picture(artifact, what)
    return _result_picture(load_result(path), what, window)


def _space(group: Group) -> Space:
    return read_space((group.group("discretisation") if "discretisation" in group else group).group("space"))


def spectra_of(artifact: Artifact) -> dict[str, dict[str, np.ndarray]]:
    components = artifact.group("components")
    return {
        name: {field: components.group(name).array(f"{field}_singular_values") for field in FIELDS}
        for name in components.names()
    }


def _training_picture(artifact: Artifact, what: str) -> Figure:
    groups = {name: artifact.group("components", name) for name in artifact.group("components").names()}
    if what == "spectra":
        return model_plots.spectra_figure(
            spectra_of(artifact), 3 * max(group.array("levels")[CONFIGURED, 0] for group in groups.values())
        )
    spaces = {name: _space(group) for name, group in groups.items()}
    if what == "eqp":
        return model_plots.eqp_figure(spaces, {name: group.group("eqp").arrays() for name, group in groups.items()})
    if what == "modes":
        bases = {
            name: FieldBasis(spaces[name], group.array("velocity_modes"), group.array("pressure_modes"))
            for name, group in groups.items()
        }
        return model_plots.modes_figure(
            bases, {name: np.flatnonzero(np.isfinite(group.array("spread"))) for name, group in groups.items()}
        )
    return model_plots.mesh_figure(spaces)


def _result_picture(result: Result, what: str, window_text: str | None) -> Figure:
    flow = result.flow
    window = window_of(flow, window_text)
    if what == "layout":
        spaces = {flow.names[index]: basis.space for index, basis in flow.bases.items()}
        layout = np.where(flow.grid.layout < 0, flow.grid.layout, np.searchsorted(list(flow.bases), flow.grid.layout))
        return model_plots.layout_figure(layout, spaces, flow.units.cell_size, flow.grid.housing)
    if what == "error" and result.reference:
        return flow_plots.error_figure(flow, result.reference_flow(), window)
    if what in ("error", "estimate"):
        if "error_estimate" not in result.report:
            raise InputError(
                f"this result holds no {what}; make it with 'crom predict --estimate'"
                + " or '--compare'" * (what == "error")
            )
        maps = {
            f"estimated {field} error per cell, %": 100 * result.cells[f"{field}_error_estimate"] for field in FIELDS
        }
        return flow_plots.cell_figure(flow, window, maps)
    if what == "novelty":
        if "novelty" not in result.cells:
            raise InputError("a full-order solution has no training to be far from; plot a prediction")
        return flow_plots.cell_figure(
            flow, window, {"novelty (1: the most unusual training snapshot)": result.cells["novelty"]}
        )
    return flow_plots.field_figure(flow, window, ("speed", "pressure") if what == "flow" else (what,))
