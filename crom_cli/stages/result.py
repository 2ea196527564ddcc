"""The result of `predict` or `solve`: its report, its files, and reading it back."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from crom_cli.arrays import Array
from crom_cli.assembly.problem import Units
from crom_cli.assembly.solution import Solution
from crom_cli.config.model import ModelSettings
from crom_cli.errors import InputError
from crom_cli.fem.fields import FieldBasis
from crom_cli.geometry.grid import Grid
from crom_cli.output.flow import Flow, Window
from crom_cli.output.quantities import cell_quantities, totals
from crom_cli.output.tables import write_table
from crom_cli.stages.components import read_space
from crom_cli.stages.posed import PosedCase
from crom_cli.stages.solving import BACKFLOW_NOTICE, Cost
from crom_cli.store.artifact import Artifact, is_hdf5, write_artifact
from crom_cli.store.atomic import check_writable

KINDS = ("prediction", "solution")


@dataclass
class Result:
    kind: str
    flow: Flow
    report: dict[str, Any]  # what --json prints
    cells: dict[str, Array]  # values per fluid cell
    record: dict[str, Any]  # the settings, the case and the model that made it
    reference: dict[int, Array] = field(default_factory=dict)  # full-order states, after --compare

    def reference_flow(self) -> Flow:
        flow = self.flow
        return Flow(
            flow.grid,
            flow.units,
            flow.names,
            {index: FieldBasis(basis.space) for index, basis in flow.bases.items()},
            self.reference,
        )

    def cell_rows(self) -> list[dict[str, Any]]:
        grid = self.flow.grid
        centres = (grid.origins + 0.5) * self.flow.units.cell_size
        columns = {
            "column": grid.origins[:, 0] + 1,
            "row": len(grid.layout) - grid.origins[:, 1],
            "x": centres[:, 0],
            "y": centres[:, 1],
        }
        columns |= {"component": np.array(self.flow.names)[grid.component]} | self.cells
        return [
            dict(zip(columns, row, strict=True))
            for row in zip(*(values.tolist() for values in columns.values()), strict=True)
        ]

    def line_rows(self) -> list[dict[str, Any]]:
        rows = []
        for name, line in self.record["case"]["lines"].items():
            points = np.linspace(line["start"], line["end"], line["points"])
            distances = np.linalg.norm(points - points[0], axis=1).tolist()
            rows += [
                {"line": name, "distance": along} | row
                for along, row in zip(distances, point_rows(self.flow, points), strict=True)
            ]
        return rows


def point_rows(flow: Flow, points: Array) -> list[dict[str, float]]:
    return [dict(zip("xyuvp", row, strict=True)) for row in np.hstack([points, flow.at(points)]).tolist()]


def result_of(
    kind: str, model: ModelSettings, case: PosedCase, solution: Solution, bases: list[FieldBasis], cost: Cost
) -> Result:
    grid = solution.problem.grid
    flow = Flow(
        grid, case.units, sorted(model.components), {index: bases[index] for index in grid.groups}, solution.states
    )
    report = {
        "converged": True,
        "newton_iterations": cost.effort.factorisations,
        "anderson_iterations": cost.effort.reused_steps,
        "unknowns": cost.unknowns,
        "cells": grid.size,
        "backflow": "stable" if solution.problem.stable_backflow else "free",
        "factorisation_gflop": cost.flops / 1e9,
        "seconds": {"solve": case.seconds + cost.seconds, "assembly": case.seconds + cost.assembly_seconds},
        "probes": point_rows(flow, case.probes),
        **totals(solution, case.units),
        "warnings": [BACKFLOW_NOTICE] if solution.problem.stable_backflow != case.problem.stable_backflow else [],
    }
    record = {"settings": model.model_dump(mode="json"), "case": case.settings.model_dump(mode="json")}
    return Result(kind, flow, report, cell_quantities(solution, case.units), record)


def check_destination(path: Path) -> None:
    """A result may replace an earlier result, and nothing else."""
    if path.suffix.lower() in (".png", ".csv"):
        raise InputError(
            f"{path}: the result is an HDF5 file, with its picture and tables beside it; end its name in .h5"
        )
    check_writable(path)
    if path.exists() and path.stat().st_size:
        if not is_hdf5(path):
            raise InputError(f"{path} exists and is not a result; name another file with -o")
        try:
            Artifact(path, *KINDS).close()
        except InputError as error:
            raise InputError(f"will not replace {path}: {error}") from None


def save_result(result: Result, path: Path, picture: bool = True) -> list[Path]:
    """Write the artifact, and beside it the tables and the picture. Returns what was written."""
    flow = result.flow

    def single(values: Array | None) -> Array | None:
        """Modes are most of the file, and are rounded far more finely than the model is accurate."""
        return None if values is None else values.astype(np.float32)

    components = {
        flow.names[index]: {
            "space": basis.space,
            "velocity_modes": single(basis.velocity_modes),
            "pressure_modes": single(basis.pressure_modes),
            "coefficients": flow.states[index],
            "reference": single(result.reference.get(index)),
        }
        for index, basis in flow.bases.items()
    }
    record = result.record | {
        "report": result.report,
        "names": flow.names,
        "housing": flow.grid.housing,
        "units": vars(flow.units),
    }
    write_artifact(
        path, result.kind, record, {"layout": flow.grid.layout, "cells": result.cells, "components": components}
    )
    written = [path]
    for name, rows in (
        ("cells", result.cell_rows()),
        ("probes", result.report["probes"]),
        ("lines", result.line_rows()),
    ):
        table = path.with_name(f"{path.stem}-{name}.csv")
        if rows:
            write_table(table, rows)
            written.append(table)
        else:
            table.unlink(missing_ok=True)  # it would pass for this result's
    if picture:
        from crom_cli.output.quicklook import write_quicklook

        write_quicklook(path.with_suffix(".png"), flow)
        written.append(path.with_suffix(".png"))
    else:
        path.with_suffix(".png").unlink(missing_ok=True)
    return written


def load_result(path: Path) -> Result:
    with Artifact(path, *KINDS) as artifact:
        record = dict(artifact.record)
        names, grid = record.pop("names"), Grid(artifact.array("layout"), record.pop("housing"))
        bases, states, reference = {}, {}, {}
        for index in grid.groups:
            group = artifact.group("components", names[index])
            modes = [group.array(key).astype(float) for key in ("velocity_modes", "pressure_modes") if key in group]
            bases[index], states[index] = (
                FieldBasis(read_space(group.group("space")), *modes),
                group.array("coefficients"),
            )
            if "reference" in group:
                reference[index] = group.array("reference").astype(float)
        flow = Flow(grid, Units(**record.pop("units")), names, bases, states)
        return Result(artifact.kind, flow, record.pop("report"), artifact.group("cells").arrays(), record, reference)


def window_of(flow: Flow, text: str | None) -> Window:
    """`text` is C0:C1,R0:R1, in cell sizes from the bottom left corner."""
    if text is None:
        return flow.whole()
    rows, columns = flow.grid.layout.shape
    if found := re.fullmatch(r"(\d+):(\d+),(\d+):(\d+)", text.replace(" ", "")):
        left, right, bottom, top = map(int, found.groups())
        if left < right <= columns and bottom < top <= rows and (flow.grid.number[bottom:top, left:right] >= 0).any():
            return slice(left, right), slice(bottom, top)
    raise InputError(
        f"--window {text}: give X0:X1,Y0:Y1 in cells from the bottom left, "
        f"within 0:{columns},0:{rows} and with fluid in it"
    )
