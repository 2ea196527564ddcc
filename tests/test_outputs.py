"""Pictures, ParaView files and studies."""

import csv
from pathlib import Path

import numpy as np
import pytest
from helpers import TINY_MODEL, crom, probe_values, refusal, report
from PIL import Image
from scipy import stats
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkPoints
from vtkmodules.vtkCommonDataModel import vtkPolyData
from vtkmodules.vtkFiltersCore import vtkProbeFilter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

from crom_cli.cli.results import PICTURES
from crom_cli.output.statistics import summarised

PROBES = np.array([[1.1, 0.9], [2.9, 2.2], [1.93, 1.31]])


def probed_by_vtk(path, points):
    reader, positions, where, probe = vtkXMLUnstructuredGridReader(), vtkPoints(), vtkPolyData(), vtkProbeFilter()
    reader.SetFileName(str(path))
    positions.SetData(numpy_to_vtk(np.pad(points, ((0, 0), (0, 1))), deep=True))
    where.SetPoints(positions)
    probe.SetInputData(where)
    probe.SetSourceConnection(reader.GetOutputPort())
    probe.SetComputeTolerance(False)
    probe.SetTolerance(1e-9)
    probe.Update()
    velocity, pressure = (
        vtk_to_numpy(probe.GetOutput().GetPointData().GetArray(name)) for name in ("velocity", "pressure")
    )
    return np.column_stack([velocity[:, :2], pressure]), reader.GetOutput().GetBounds()


@pytest.mark.parametrize("command", [["predict"], ["solve"], ["solve", "--set", "mesh.order=3"]], ids=" ".join)
def test_vtk_reads_the_probe_values_from_the_export(workspace, command):
    answers = report(*command, "tiny.yaml", "-o", "r.h5", "--set", f"probes={PROBES.tolist()}")
    for window, bounds in (((), (0, 4, 0, 3)), (("--window", "1:3,0:3"), (1, 3, 0, 3))):
        crom("export", "r.h5", *window)
        values, extent = probed_by_vtk("r.vtu", PROBES)
        np.testing.assert_allclose(values, probe_values(answers), atol=1e-5)
        np.testing.assert_allclose(extent[:4], bounds, atol=1e-9)


def has_content(path):
    return len(Image.open(path).convert("RGB").getcolors(1 << 24)) > 50


def test_every_picture_is_drawn(workspace):
    crom("predict", "tiny.yaml", "--compare", "--estimate")
    for what in PICTURES:
        assert has_content(crom("plot", "tiny.yaml", what).stdout.strip()), what
    assert has_content(crom("plot", "runs/tiny/prediction.h5", "layout").stdout.strip())
    assert "within 0:4,0:3" in refusal("plot", "runs/tiny/prediction.h5", "--window", "0:9,0:1")


def test_info_describes_every_artifact(workspace):
    crom("predict", "tiny.yaml")
    facts = {
        kind: report("info", f"runs/tiny/{kind}.h5")
        for kind in ("components", "snapshots", "basis", "rom", "prediction")
    }
    assert all(item["kind"] == kind for kind, item in facts.items())
    assert facts["snapshots"]["samples"] == TINY_MODEL["sampling"]["samples"]
    circle = facts["rom"]["components"]["circle"]
    assert circle["eqp"]["error"] <= circle["eqp"]["tolerance"] == circle["missing_energy"]["velocity"] / 10
    assert facts["prediction"]["made_from"] == facts["rom"]["id"]


def test_interval_is_students():
    values = [1.0, 2.5, 2.0, 4.0]
    (line,) = summarised(
        [{"group": 1, "converged": True, "x": value} for value in values] + [{"group": 1, "converged": False}],
        ("group",),
    )
    assert (line["cases"], line["converged"]) == (5, 4)
    assert line["x"] + line["x_ci95"] == pytest.approx(stats.t.interval(0.95, 3, np.mean(values), stats.sem(values))[1])


def test_studies_run_and_resume(workspace):
    arguments = ("study", "tiny.yaml", "--sizes", "2,3", "--cases", "1,2", "--modes", "10,24", "--supremizers", "10,24")
    crom(*arguments, "--coupling", "penalty", "--inflow", "0.5")
    folder = Path("runs/tiny/study")
    tables = {path.stem: list(csv.DictReader(path.read_text().splitlines())) for path in folder.glob("*.csv")}
    assert all(
        has_content(folder / f"{name}.png") for name in ("spectra", "scaling", "supremizers", "advection", "estimate")
    )
    few, enough = (float(row["pressure_error"]) for row in tables["supremizers"])
    assert few > 3 * enough
    small, _, large, _ = (float(row["velocity_error"]) for row in tables["advection"])
    assert small > 2 * large
    kept = {path: path.stat().st_mtime_ns for part in ("references", "solves") for path in (folder / part).iterdir()}
    crom(*arguments, "scaling", "--coupling", "penalty", "--inflow", "0.5")
    assert kept == {
        path: path.stat().st_mtime_ns for part in ("references", "solves") for path in (folder / part).iterdir()
    }
