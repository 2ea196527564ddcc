"""From a case's species, parameters and boundary values to its transport problem."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from crom_cli.arrays import Array
from crom_cli.config.document import key_text
from crom_cli.config.formula import Formula
from crom_cli.config.model import ModelSettings
from crom_cli.config.parameters import Coefficient, CoefficientError, change_values, parameter_values
from crom_cli.domain.segments import IllPosedError
from crom_cli.fem.cell_topology import CellTopology
from crom_cli.physics.base import CaseSetup
from crom_cli.physics.transport.kinetics import Kinetics
from crom_cli.physics.transport.problem import TransportProblem
from crom_cli.physics.units import Units


def problem_of(setup: CaseSetup, topologies: Sequence[CellTopology], inlets: Collection[int]) -> TransportProblem:
    """Pose the transport of a case. `inlets` are the boundary segments whose flow is prescribed inward."""
    model = setup.model
    case = setup.case
    names = model.species_names
    uses_feeds = any(item.boundary.feed is not None for item in setup.conditions)
    is_dirichlet, is_feed, is_stated, is_known = np.zeros((4, len(setup.conditions) + 1, len(names)), bool)
    values = np.zeros(is_dirichlet.shape)
    for number, item in enumerate(setup.conditions):
        boundary = item.boundary
        if boundary.feed is not None and not item.segment.name:
            raise IllPosedError(
                (*item.keys, "feed"), "no fluid enters through a sliding wall; to fix a value there, write 'species'"
            )
        is_fixed, _ = _listed(boundary.species or {}, names)
        is_stated[number], values[number] = _listed((boundary.species or {}) | (boundary.feed or {}), names)
        is_port = boundary.type in ("velocity", "outflow")
        if uses_feeds and item.segment.name and (boundary.feed is not None or boundary.species is None):
            is_dirichlet[number] = is_fixed
            is_feed[number] = ~is_fixed
        else:
            is_dirichlet[number] = is_fixed | (is_port and boundary.species is not None) | (number in inlets)
        # Whether a pressure port brings its unlisted 0 depends on the flow.
        is_known[number] = is_dirichlet[number] | is_stated[number] | (number in inlets)
    on_obstacles, obstacle_values = _listed(case.obstacles.species if case.obstacles else {}, names)

    by_species = zip(np.vstack([values, obstacle_values]).T, np.vstack([is_known, on_obstacles]).T, strict=True)
    ranges = np.array([(min(own[flags], default=0), max(own[flags], default=0)) for own, flags in by_species], float)
    try:
        kinetics = kinetics_of(model, model.parameters | case.parameters, setup.units, ranges, on_obstacles)
    except CoefficientError as error:
        if error.keys[0] == "parameters" and error.keys[1] in case.parameters:
            raise IllPosedError(error.keys, str(error)) from None
        raise IllPosedError(("parameters",), f"with these, the model's {key_text(error.keys)}: {error}") from None
    species = model.species | case.species
    interfaces, regions = setup.domain(topologies)
    return TransportProblem(
        interfaces=interfaces,
        regions=regions,
        kinetics=kinetics,
        viscosity=setup.units.viscosity,
        diffusivities=np.array([species[name].diffusivity for name in names]) / setup.units.viscosity,
        is_dirichlet=is_dirichlet,
        is_feed=is_feed,
        is_stated=is_stated,
        values=values,
        on_obstacles=on_obstacles,
        obstacle_values=obstacle_values,
    )


def kinetics_of(
    model: ModelSettings,
    parameters: Mapping[str, Coefficient],
    units: Units,
    ranges: Array,
    on_obstacles: Array | bool = False,
) -> Kinetics:
    """Put a model's reactions in viscous units. A Dirichlet value on the obstacles overrules their reactions.

    Raises CoefficientError.
    """
    names = model.species_names
    reactions = model.reactions
    per_rate = {"fluid": units.cell_size / units.velocity, "obstacles": np.logical_not(on_obstacles) / units.velocity}
    values = parameter_values(parameters, names)
    changes = [
        per_rate[item.where] * np.array(change_values(number, item.change, values, names))
        for number, item in enumerate(reactions)
    ]
    return Kinetics(
        names,
        [Formula.parse(item.rate, [*names, *parameters]) for item in reactions],
        [item.where for item in reactions],
        np.reshape(changes, (len(reactions), len(names))),
        [item.change for item in reactions],
        values,
        ranges,
    )


def _listed(given: Mapping[str, float], names: Sequence[str]) -> tuple[Array, Array]:
    """Return whether each species has a value; and that value, or 0."""
    return np.array([name in given for name in names], bool), np.array([given.get(name, 0.0) for name in names])
