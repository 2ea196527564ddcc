"""A report as a few readable lines."""

from collections.abc import Iterable, Iterator

import numpy as np

from crom_cli.output.error_norms import percentages
from crom_cli.output.report import PointValues, PortReport, Report, SideReport, SpeciesReport
from crom_cli.physics.flow.fields import named_values
from crom_cli.runtime.progress import duration
from crom_cli.topology import AXIS_NAMES

_PROBES_SHOWN = 6


def summary(report: Report) -> str:
    return "\n".join(f"{label:<14} {text}" for label, text in _lines(report))


def _lines(report: Report) -> Iterator[tuple[str, str]]:
    """Yield the label and the text of each line."""
    method = f"{report.coupling} coupling, {report.advection} advection" if report.coupling else "full order"
    cells = "cell" if report.cells == 1 else "cells"
    yield "solved", f"{report.cells:,} {cells}, {report.unknowns:,} unknowns ({method})"
    solve = duration(report.seconds.solve, precise=True)
    total = duration(report.seconds.total or 0, precise=True)
    solver = f" by the {report.linear_solver} solver" if report.linear_solver else ""
    species = f" and {report.species_newton_iterations} for the species" if report.species else ""
    yield "time", f"{solve} for {report.newton_iterations} Newton steps{solver}{species}, {total} in all"
    for label, value in (("pressure drop", report.pressure_drop), ("permeability", report.permeability)):
        if value is not None:
            yield label, f"{value:.5g}"
    on_solid = f", {_vector(report.solid_force)} on solid cells" if any(report.solid_force) else ""
    yield "force", f"{_vector(report.force)} on obstacles{on_solid}"
    if any(report.body_force or ()):
        yield "body force", f"{_vector(report.body_force or ())}, with mean velocity {_vector(report.mean_velocity)}"
    ports = report.ports or {}
    for name, port in ports.items():
        volume = "" if port.volume_rate is None else f" (volume rate {port.volume_rate:.5g})"
        yield from _flow_line(name, port, volume)
    for name, side in report.sides.items():
        if not any(port.side == name for port in ports.values()):
            yield from _flow_line(name, side)
    if report.closed_cells:
        yield "closed pores", f"in {report.closed_cells:,} of the cells; no flow passes through them"
    yield "mass balance", f"{report.mass_balance:.1e} of the flow"
    yield from ((name, _species(item)) for name, item in (report.species or {}).items())
    yield from (("probe", _probe(probe)) for probe in report.probes[:_PROBES_SHOWN])
    if len(report.probes) > _PROBES_SHOWN:
        yield "", f"and {len(report.probes) - _PROBES_SHOWN} more in the table of probes"
    errors = {"error": report.error, "error estimate": report.error_estimate, "mesh error": report.mesh_error}
    yield from ((label, percentages(values)) for label, values in errors.items() if values)
    if report.ranks and len(report.ranks) > 1:
        for rank, use in enumerate(report.ranks):
            yield f"rank {rank}", f"{duration(use.seconds, precise=True)}, {use.peak_gigabytes:.2f} GB"
    yield from (("" if number else "wrote", file) for number, file in enumerate(report.files or []))


def _flow_line(name: str, part: PortReport | SideReport, volume: str = "") -> Iterator[tuple[str, str]]:
    if part.mean_pressure is not None:
        yield (
            name,
            f"{part.type}: outward flow rate {part.flow_rate:.5g}{volume}, mean pressure {part.mean_pressure:.7g}",
        )


def _species(item: SpeciesReport) -> str:
    parts = []
    span = item.maximum - item.minimum
    shared = int(np.clip(np.log10(abs(item.maximum) / span), 0, 9)) if span and item.maximum else 0  # leading digits
    if item.outlet_mean is not None:
        parts.append(f"outlet mean {item.outlet_mean:.{5 + shared}g}")
    if item.conversion is not None:
        parts.append(f"conversion {100 * item.conversion:.4g}%")
    parts.append(f"from {item.minimum:.{4 + shared}g} to {item.maximum:.{4 + shared}g}")
    rates = {"production": item.production, "flux to obstacles": item.obstacle_flux, "flux to walls": item.wall_flux}
    parts += [f"{label} {rate:.5g}" for label, rate in rates.items() if rate]
    parts.append(f"balance {item.balance:.0e}, cell Péclet number {item.peclet:.3g}")
    return ", ".join(parts)


def _vector(values: Iterable[float]) -> str:
    return f"({', '.join(f'{value:.5g}' for value in values)})"


def _probe(probe: PointValues) -> str:
    velocity, pressure = named_values(probe)
    place = _vector(probe[axis] for axis in AXIS_NAMES if axis in probe)
    by_physics = (values for values in probe.values() if isinstance(values, dict))
    scalars = "".join(f", {name} {value:.5g}" for values in by_physics for name, value in values.items())
    return f"at {place}: velocity {_vector(velocity)}, pressure {pressure:.7g}{scalars}"
