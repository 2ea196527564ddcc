"""The baseline: a case on one conforming Taylor–Hood mesh, by full Newton with MUMPS, in plain Firedrake.

The mesh is the model's component meshes glued together, so the resolution is the same. Boundary
conditions are strong. Meshing and compilation are outside the timed part. Prints one JSON object.
"""

import argparse
import json
import time
from pathlib import Path

import numpy as np

from crom_cli.config.load import load_case
from crom_cli.geometry.layout import layout_of
from crom_cli.geometry.mesh import CellMesh
from crom_cli.solvers.direct import ORDERINGS
from crom_cli.stages.components import mesh_of, start_firedrake
from crom_cli.stages.project import Project


def glued(meshes, layout):
    vertices, triangles, midpoints, count = [], [], [], 0
    for (row, column), index in np.ndenumerate(layout):
        mesh, origin = meshes[index], np.array([column, row])
        vertices.append(mesh.vertices + origin)
        midpoints.append(mesh.midpoints + origin)
        triangles.append(mesh.triangles + count)
        count += len(mesh.vertices)
    vertices = np.concatenate(vertices)
    _, first, merged = np.unique(vertices.round(7), axis=0, return_index=True, return_inverse=True)
    return CellMesh(vertices[first], merged.ravel()[np.concatenate(triangles)], np.concatenate(midpoints))


def newton_solver(mesh, shape, inflow, viscosity, ordering):
    import firedrake as fd
    from firedrake import div, dot, grad, inner

    from crom_cli.fem.forms import curved_mesh

    space = fd.VectorFunctionSpace(domain := curved_mesh(mesh), "CG", 2) * fd.FunctionSpace(domain, "CG", 1)
    state = fd.Function(space)
    (u, p), (v, q) = fd.split(state), fd.TestFunctions(space)
    form = (viscosity * inner(grad(u), grad(v)) + dot(dot(grad(u), u), v) - p * div(v) - q * div(u)) * fd.dx(degree=5)

    nodes = domain.coordinates.dat.data_ro
    boundary = fd.DirichletBC(space.sub(0), 0, "on_boundary").nodes
    on_side = [np.abs(nodes[boundary, side // 2] - side % 2 * shape[1 - side // 2]) < 1e-9 for side in range(4)]
    upwind = [inflow[0] > 0, inflow[0] < 0, inflow[1] > 0, inflow[1] < 0]
    conditions = []
    for value, chosen in (
        ((0.0, 0.0), ~np.any(on_side, axis=0)),
        (inflow, np.any(np.compress(upwind, on_side, 0), axis=0)),
    ):
        conditions.append(fd.DirichletBC(space.sub(0), fd.Constant(value), "on_boundary"))
        conditions[-1].nodes = boundary[chosen]  # the glued mesh has no boundary labels
    parameters = {
        "snes_type": "newtonls",
        "snes_linesearch_type": "basic",
        "snes_rtol": 1e-8,
        "mat_type": "aij",
        "ksp_type": "preonly",
        "pc_type": "lu",
        "pc_factor_mat_solver_type": "mumps",
        "mat_mumps_icntl_14": 40,
        "mat_mumps_icntl_7": ORDERINGS[ordering],
    }
    problem = fd.NonlinearVariationalProblem(form, state, conditions)
    return lambda: fd.NonlinearVariationalSolver(problem, solver_parameters=parameters), state


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path)
    parser.add_argument("case", type=Path, help="with a uniform 'inflow' and no solid cells")
    parser.add_argument("--ordering", choices=ORDERINGS, default="scotch")
    arguments = parser.parse_args()
    start_firedrake()
    project, case = Project.open(arguments.model), load_case(arguments.case)
    layout, meshes = layout_of(case, project.names), [mesh_of(project, name) for name in project.names]
    viscosity = (case.settings.viscosity or project.settings.viscosity) / project.settings.cell_size

    for cells in (layout[:1, :1], layout):  # the first pass only compiles
        make_solver, state = newton_solver(
            glued(meshes, cells), cells.shape, case.settings.inflow.velocity, viscosity, arguments.ordering
        )
        start = time.perf_counter()
        solver = make_solver()
        solver.solve()
        seconds = time.perf_counter() - start
    probes = np.array(case.settings.probes).reshape(-1, 2) / project.settings.cell_size
    report = {
        "seconds": {"solve": seconds},
        "unknowns": state.function_space().dim(),
        "newton_iterations": solver.snes.getIterationNumber(),
        "factorisation_gflop": solver.snes.ksp.pc.getFactorMatrix().getMumpsRinfog(3) / 1e9,
        "probes": probe_values(state, probes),
    }
    print(json.dumps(report))


def probe_values(state, probes):
    import firedrake as fd

    if not len(probes):
        return []
    evaluator = fd.PointEvaluator(state.function_space().mesh().unique(), probes)
    velocity, pressure = (evaluator.evaluate(field) for field in state.subfunctions)
    return [dict(zip("uvp", row, strict=True)) for row in np.column_stack([velocity, pressure]).tolist()]


if __name__ == "__main__":
    main()
