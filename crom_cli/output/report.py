"""What `--json` prints. docs/results.md gives the meaning of each key."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

from crom_cli.config.model import AdvectionMethod, Coupling
from crom_cli.records import OpenRecord, Record, omitted

PointValues = dict[str, Any]  # x, y, u, v, p; and under "species", a value for each
FieldErrors = dict[str, float]  # relative, by the field's name


class Seconds(OpenRecord):
    """The wall time of each part of the work."""

    solve: float
    assembly: float
    estimate: float | None = omitted()
    full_order: float | None = omitted()
    total: float | None = omitted()
    mesh_error: float | None = omitted()
    species: float | None = omitted()


class SideReport(Record):
    """The flow through one side of the array."""

    type: str
    flow_rate: float
    mean_pressure: float | None


class PortReport(OpenRecord):
    """The flow and the species through one port."""

    side: str
    type: str
    flow_rate: float
    mean_pressure: float | None
    volume_rate: float | None = omitted()
    species: dict[str, float | None] | None = omitted()
    species_flux: dict[str, float] | None = omitted()


class SpeciesReport(Record):
    """One species' means, balance and extremes."""

    outlet_mean: float | None
    inlet_mean: float | None
    conversion: float | None
    production: float
    obstacle_flux: float
    wall_flux: float
    balance: float
    peclet: float
    minimum: float
    maximum: float


class BasisReport(OpenRecord):
    """The counts of modes that a prediction used."""

    velocity: int
    pressure: int
    supremizers: int
    face_modes: int | None
    species: int | None = omitted()
    species_face_modes: int | None = omitted()


class RankUsage(Record):
    """The solve time and peak memory of one MPI rank."""

    seconds: float
    peak_gigabytes: float


class Report(OpenRecord):
    """The answers for one solved case."""

    converged: Literal[True] = True
    newton_iterations: int
    anderson_iterations: int
    unknowns: int
    cells: int
    backflow: Literal["free", "stable"]
    factorisation_gflop: float
    seconds: Seconds
    probes: list[PointValues]
    force: list[float]
    solid_force: list[float]
    sides: dict[str, SideReport]
    pressure_drop: float | None
    mass_balance: float
    mean_velocity: list[float]
    permeability: float | None
    warnings: list[str]
    # Of a prediction:
    coupling: Coupling | None = omitted()
    advection: AdvectionMethod | None = omitted()
    basis: BasisReport | None = omitted()
    cells_outside_training: int | None = omitted()
    error_estimate: FieldErrors | None = omitted()
    error: FieldErrors | None = omitted()
    # Absent from results in earlier formats. They come last so that a table's other columns keep their places.
    ports: dict[str, PortReport] | None = omitted()
    body_force: list[float] | None = omitted()
    closed_cells: int | None = omitted()
    mesh_error: FieldErrors | None = omitted()
    linear_solver: Literal["direct", "two-level", "iterative"] | None = omitted()
    ordering: str | None = omitted()
    species: dict[str, SpeciesReport] | None = omitted()
    species_newton_iterations: int | None = omitted()
    # Of a command:
    ranks: list[RankUsage] | None = omitted()
    files: list[str] | None = omitted()

    def delivered(self, total_seconds: float, ranks: list[RankUsage], files: Sequence[Path]) -> Self:
        """Return the report with what is known only once its files are written."""
        seconds = self.seconds.model_copy(update={"total": total_seconds})
        return self.model_copy(update={"seconds": seconds, "ranks": ranks, "files": list(map(str, files))})


class Failure(Record):
    """What a command prints when its one case fails."""

    converged: Literal[False] = False
    message: str
    warnings: list[str] = omitted([])


class FailedCase(Record):
    """The outcome of a case that failed, among many."""

    converged: Literal[False] = False
    warnings: list[str]
    flow: Report | None = None  # if only a later physics failed

    def plain(self) -> dict[str, Any]:
        return (self.flow.plain() if self.flow else {}) | self.model_dump(mode="json", exclude={"flow"})


class NamedOutcome(NamedTuple):
    """A case's name, with its report or its failure."""

    case: str
    outcome: Report | FailedCase

    def plain(self) -> dict[str, Any]:
        return {"case": self.case} | self.outcome.plain()


class SweepReport(NamedTuple):
    """The outcomes of many cases."""

    cases: list[NamedOutcome]
    total_seconds: float
    table: Path

    @property
    def failed(self) -> list[str]:
        return [case for case, outcome in self.cases if not outcome.converged]

    def plain(self) -> dict[str, Any]:
        return {
            "converged": not self.failed,
            "cases": [case.plain() for case in self.cases],
            "seconds": {"total": self.total_seconds},
            "files": [str(self.table)],
        }
