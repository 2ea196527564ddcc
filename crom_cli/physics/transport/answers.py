"""The species' keys of a report, their columns of the cells table, and their warnings."""

from crom_cli.physics.base import FLOW, Answers, SolvedCase
from crom_cli.physics.transport.boundary_checks import boundary_warnings
from crom_cli.physics.transport.extremes import Extremes
from crom_cli.physics.transport.mesh_checks import layer_warnings
from crom_cli.physics.transport.problem import SPECIES
from crom_cli.physics.transport.quantities import Quantities

_UNBALANCED = 0.02  # chosen by hand: twice the error that a model is learned to by default


def answers_of(solved: SolvedCase) -> Answers:
    solution = solved.solutions[SPECIES]
    flow = solved.solutions[FLOW]
    extremes = Extremes.of(solution, solved.fields.bases)
    quantities = Quantities(solution, flow, extremes)
    ports = {}
    for number, segment in enumerate(solution.grid.segments):
        if segment.name:
            part = solution.grid.segment == number
            ports[segment.name] = {"species": quantities.port_means(part), "species_flux": quantities.port_fluxes(part)}
    report = {
        "seconds": {"species": solved.cost.seconds},
        "ports": ports,
        "species": quantities.reports(),
        "species_newton_iterations": solved.cost.effort.factorisations,
    }
    remedy = (
        "check it with --estimate, and learn it with 'crom run --learn'" if solved.is_reduced else "refine the mesh"
    )
    unbalanced = [
        f"the balance of '{name}' is off by {abs(balance):.1%}, so the model is too poor for this case; {remedy}"
        for name, balance in zip(solution.problem.fields, quantities.balances, strict=True)
        if abs(balance) > max(_UNBALANCED, solved.tolerance or 0)
    ]
    warnings = [
        *boundary_warnings(solution, flow, quantities, extremes),
        *layer_warnings(solved.model, solution, extremes, quantities.obstacle_fluxes, solved.is_reduced),
        *unbalanced,
    ]
    return Answers(report, quantities.cell_columns(), warnings)
