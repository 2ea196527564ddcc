"""ParaView files, read back by VTK."""

import numpy as np
import pytest
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkPoints
from vtkmodules.vtkCommonDataModel import vtkLagrangeTetra, vtkPolyData, vtkQuadraticTetra
from vtkmodules.vtkFiltersCore import vtkProbeFilter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

from crom_cli.output.paraview import _vtk_lattice
from tests.helpers import crom, probe_values, report

PROBES = np.array([[1.1, 0.9], [2.9, 2.2], [1.93, 1.31]])


def probed_by_vtk(path, points):
    reader, positions, where, probe = vtkXMLUnstructuredGridReader(), vtkPoints(), vtkPolyData(), vtkProbeFilter()
    reader.SetFileName(str(path))
    positions.SetData(numpy_to_vtk(np.pad(points, ((0, 0), (0, 3 - points.shape[1]))), deep=True))
    where.SetPoints(positions)
    probe.SetInputData(where)
    probe.SetSourceConnection(reader.GetOutputPort())
    probe.SetComputeTolerance(False)
    probe.SetTolerance(1e-9)
    probe.Update()
    velocity, pressure = (
        vtk_to_numpy(probe.GetOutput().GetPointData().GetArray(name)) for name in ("velocity", "pressure")
    )
    return np.column_stack([velocity[:, : points.shape[1]], pressure]), reader.GetOutput().GetBounds()


@pytest.mark.parametrize("command", [["predict"], ["solve"], ["solve", "--set", "mesh.order=3"]], ids=" ".join)
def test_vtk_reads_the_probe_values_from_the_export(workspace, command):
    answers = report(*command, "tiny.yaml", "-o", "r.h5", "--set", f"probes={PROBES.tolist()}")
    for window, bounds in (((), (0, 4, 0, 3)), (("--window", "1:3,0:3"), (1, 3, 0, 3))):
        crom("export", "r.h5", *window)
        values, extent = probed_by_vtk("r.vtu", PROBES)
        np.testing.assert_allclose(values, probe_values(answers), atol=1e-5)
        np.testing.assert_allclose(extent[:4], bounds, atol=1e-9)


@pytest.mark.parametrize("order", [2, 3])
def test_a_tetrahedrons_nodes_are_in_vtks_order(order):
    nodes = _vtk_lattice(3, order)
    cell = vtkQuadraticTetra() if order == 2 else vtkLagrangeTetra()
    cell.GetPointIds().SetNumberOfIds(len(nodes))
    cell.GetPoints().SetNumberOfPoints(len(nodes))
    cell.Initialize()
    np.testing.assert_allclose(nodes / order, np.reshape(cell.GetParametricCoords(), (-1, 3)), atol=1e-12)
