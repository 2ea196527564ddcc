"""The flow's reduced model in memory."""

import logging
from functools import cache, cached_property

import numpy as np

from crom_cli.arrays import Array
from crom_cli.config.model import AdvectionMethod, SolverSettings
from crom_cli.coupling.pod_trace_basis import TraceSnapshots
from crom_cli.domain.grid import Grid
from crom_cli.kernels.compiler import library
from crom_cli.physics.flow.basis import Modes
from crom_cli.physics.flow.cell_interior import CellInterior, Splitting
from crom_cli.physics.flow.component import FlowComponent, Operators
from crom_cli.physics.flow.from_modes import project, truncate
from crom_cli.physics.flow.reduced_advection import EqpAdvection, ReducedAdvection, TensorAdvection
from crom_cli.physics.flow.reduced_solver import FlowSolver
from crom_cli.physics.flow.solution import FlowSolution
from crom_cli.physics.flow.storage import (
    Eqp,
    Level,
    read_levels,
    read_modes,
    read_operators,
    read_spectra,
)
from crom_cli.physics.reduced_model import ReducedModel, StoredModel
from crom_cli.reduction.levels import CONFIGURED, face_modes_at
from crom_cli.reduction.novelty import Extent

log = logging.getLogger(__name__)

_POOR_BASIS = 0.1  # of its own snapshots that a basis misses; chosen by hand, as an error that nobody would accept


class FlowModel(ReducedModel):
    """The flow's bases and operators, each level read when it is first wanted.

    Its lists have an entry for each component. `levels` has such a list for each level.
    """

    def __init__(self, stored: StoredModel) -> None:
        super().__init__(stored)
        self.levels: list[tuple[Level, ...]] = list(zip(*map(read_levels, self.groups), strict=True))
        self._stored = [
            read_operators(group.group("operators"), space.topology)
            for group, space in zip(self.groups, self.spaces, strict=True)
        ]
        self.components = cache(self._components)
        self.operators = cache(self._operators_at)
        self.interiors = cache(self._interiors)
        self._stored_modes = cache(self._read_modes)
        self._precise_modes = cache(self._widened_modes)

    def solver(self, settings: SolverSettings) -> FlowSolver:
        return FlowSolver(self, settings)

    def largest(self, level: int) -> Level:
        """Return the most modes of each kind that a component has."""
        return Level(*map(max, zip(*self.levels[level], strict=True)))

    def mode_count(self, level: int) -> int:
        return self.largest(level).velocity

    @property
    def level_count(self) -> int:
        return len(self.levels)

    @property
    def top_level(self) -> int:
        level = CONFIGURED
        while level + 1 < len(self.levels):
            pairs = zip(self.levels[level], self.levels[level + 1], strict=True)
            if not all(richer.velocity > own.velocity for own, richer in pairs):
                break
            level += 1
        return level

    def face_modes(self, level: int) -> int:
        """Return the modes along a face, which are no more than the side quadrature resolves."""
        points = max(len(trace.penalty) for trace in self._stored[0].traces.values())
        return min(face_modes_at(level, self.settings.solver.face_modes, self.settings.dimensions), points // 2)

    def bases(self, level: int) -> list[Modes]:
        return self._stored_modes(level)

    def precise_bases(self, level: int) -> list[Modes]:
        return self._precise_modes(level)

    def _read_modes(self, level: int) -> list[Modes]:
        return [read_modes(group, level, space) for group, space in zip(self.groups, self.spaces, strict=True)]

    def _widened_modes(self, level: int) -> list[Modes]:
        return [
            Modes(item.space, np.asarray(item.velocity, float), np.asarray(item.pressure, float))
            for item in self.bases(level)
        ]

    def _operators_at(self, level: int) -> list[Operators]:
        """Truncate the stored operators, or project those of a richer level now."""
        wanted = [sizes.unknowns for sizes in self.levels[level]]
        if all(own.size <= stored.size for own, stored in zip(wanted, self._stored, strict=True)):
            return list(map(truncate, self._stored, wanted))
        log.info("projecting the operators onto %d velocity modes", self.mode_count(level))
        return list(map(project, self.full_order(), self.precise_bases(level)))

    def _components(self, level: int, method: AdvectionMethod) -> list[FlowComponent]:
        operators = enumerate(self.operators(level))
        return [FlowComponent.of(item, self._advection(index, level, method, float)) for index, item in operators]

    def _advection(self, index: int, level: int, method: AdvectionMethod, dtype: type) -> ReducedAdvection:
        size = self.levels[level][index].unknowns.velocity_size
        if method == "eqp" and level <= CONFIGURED:  # it is fitted to that level, and cannot serve a richer one
            rule = Eqp.read(self.groups[index])
            return EqpAdvection(rule.weights, rule.fields[..., :size], dtype)
        rows = self.groups[index].array("tensor", slice(size * (size + 1) // 2))
        if size <= rows.shape[1]:
            return TensorAdvection(rows[:, :size], dtype)
        packed = self.full_order()[index].advection.tensor(self.precise_bases(level)[index].velocity, dtype)
        return TensorAdvection(packed, dtype)

    def _interiors(self, level: int, method: AdvectionMethod, dtype: type) -> list[CellInterior]:
        library(np.dtype(dtype))  # now, or its first compiling would count as solving
        interiors = []
        for index, (group, operators) in enumerate(zip(self.groups, self.operators(level), strict=True)):
            is_stored = "condensed" in group and str(level) in group.group("condensed")
            stored = group.group("condensed", str(level)) if is_stored else None
            splitting = Splitting._make(map(stored.array, Splitting._fields)) if stored else Splitting.of(operators)
            advection: ReducedAdvection
            if stored and method == "tensor":
                advection = TensorAdvection(stored.array("tensor"), dtype)
            else:
                advection = self._advection(index, level, method, dtype).in_basis(splitting.basis)
            interiors.append(
                CellInterior(operators, splitting, advection, self.face_modes(level), self._face_snapshots)
            )
        return interiors

    @cached_property
    def _face_snapshots(self) -> TraceSnapshots | None:
        if self.settings.solver.face_basis != "learned":
            return None
        return TraceSnapshots(
            (side, trace.velocity[:, : len(spread)] * np.nan_to_num(spread, posinf=0))  # a supremizer has none
            for item, (spread, _) in zip(self._stored, self._extents, strict=True)
            for side, trace in item.traces.items()
        )

    @cached_property
    def _extents(self) -> list[Extent]:
        return list(map(Extent.read, self.groups))

    def novelty(self, solution: FlowSolution) -> Array:
        scores = {index: self._extents[index].novelty(states) for index, states in solution.states.items()}
        return solution.grid.by_cell(scores)

    @cached_property
    def _missed_shares(self) -> list[float]:
        """What the configured level misses of the velocity's snapshots, in the root mean square."""
        spectra = (read_spectra(group)["velocity"] for group in self.groups)
        pairs = zip(spectra, self.levels[CONFIGURED], strict=True)
        return [float(np.linalg.norm(values[own.velocity :]) / (np.linalg.norm(values) or 1)) for values, own in pairs]

    def warnings(self, grid: Grid) -> list[str]:
        warnings = []
        missed = max(self._missed_shares[index] for index in grid.groups)
        if missed > _POOR_BASIS and not self.is_learned:  # a learned model's error has been estimated
            warnings.append(
                f"a basis misses {missed:.0%} of its own samples' velocities, so the error may be as large; "
                "check it with --estimate, and raise basis.velocity"
            )
        for name, sizes in zip(self.settings.names, self.levels[CONFIGURED], strict=True):
            warnings += sizes.warnings(name)
        return warnings
