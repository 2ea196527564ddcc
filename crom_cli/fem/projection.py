"""Galerkin projection of a component onto a basis."""

import numpy as np

from crom_cli.arrays import Array
from crom_cli.fem.component import Advection, Component, Side


def project(component: Component, basis: Array, velocity_size: int, advection: Advection) -> Component:
    """The first `velocity_size` columns of `basis` are velocities; the next is a constant pressure."""
    unit_pressure = np.zeros(basis.shape[1])
    unit_pressure[velocity_size] = (
        component.unit_pressure[component.velocity_size] / basis[component.velocity_size, velocity_size]
    )
    return Component(
        velocity_size=velocity_size,
        linear=basis.T @ (component.linear @ basis),
        mass=basis.T @ (component.mass @ basis),
        integrals=component.integrals @ basis,
        force=component.force @ basis,
        unit_pressure=unit_pressure,
        sides=tuple(
            Side(side.velocity @ basis, side.traction @ basis, side.pressure @ basis, side.penalty)
            for side in component.sides
        ),
        rule=component.rule,
        advection=advection,
    )
