"""The model file: components, and how to sample, reduce and solve them."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from crom_cli.config import limits
from crom_cli.config.case import SOLID, Boundary, CaseSettings, Equations, Rows
from crom_cli.config.components import ComponentSettings, ElementSize, SideEdges
from crom_cli.config.document import KeyPath
from crom_cli.config.schema import (
    ByAxis,
    Keyword,
    Many,
    NonNegative,
    Number,
    One,
    OneOrMany,
    Pair,
    Positive,
    Range,
    Scale,
    Section,
    Share,
    WhenGiven,
    Whole,
    dimension_of,
    invalid,
    ordered,
    with_defaults,
)
from crom_cli.config.species import Parameters, Reaction, SpeciesSampling, SpeciesTable, check_chemistry, unknown_name
from crom_cli.config.text import folded
from crom_cli.errors import suggestion
from crom_cli.records import omitted
from crom_cli.topology import Box

PAPER_REYNOLDS = 25.0  # of the paper's training: a unit speed and cell width, at a viscosity of 0.04
SPREAD = 2.0  # the factor, up and down, by which training varies each diffusivity and each rate

Coupling = Annotated[Literal["penalty", "condensed"], Keyword]
LinearSolver = Annotated[Literal["auto", "direct", "two-level", "iterative"], Keyword]
AdvectionMethod = Annotated[Literal["tensor", "eqp"], Keyword]


class MeshSettings(Section):
    """The element sizes, and the polynomial order of the velocity."""

    side_edges: SideEdges = 16
    obstacle_size: ElementSize = 0.022
    order: Annotated[Whole, Field(ge=2, le=4)] = 2


def _velocity_ranges(value: Any, info: ValidationInfo) -> Any:
    """Expand one speed, or one range, to a range for each velocity component."""
    if isinstance(value, str | int | float):
        value = [f"-{value}", value]
    if isinstance(value, list | tuple) and value and not isinstance(value[0], list | tuple):
        return [value] * dimension_of(info)
    return value


SampleExtent = Annotated[Whole, Field(ge=1, le=limits.SAMPLE_ARRAY_SIDE)]


class SamplingSettings(Section):
    """The distribution of the random arrays whose full-order solutions are the snapshots."""

    samples: Annotated[Whole, Field(ge=1, le=limits.SAMPLES)] = 2000
    array: Annotated[tuple[SampleExtent, ...], ByAxis] = (2, 2)
    seed: Whole = 0
    inflow: Annotated[tuple[Range, ...], ByAxis, BeforeValidator(_velocity_ranges)] | None = None
    perturbation: Share = 0.1
    wavenumber: NonNegative = 0.5
    viscosity: Annotated[tuple[Scale, Scale], Pair, AfterValidator(ordered)] | None = None
    walls: Share = 0.0
    slip: Share = 0.0
    periodic: Share = 0.0
    solid: Annotated[Share, Field(le=0.6)] = 0.0
    body_force: NonNegative = 0.0
    ports: Share = omitted(0.0)
    pressure: NonNegative = omitted(0.0)
    mean_velocity: NonNegative = omitted(0.0)
    pattern: Rows | None = omitted()
    species: Annotated[dict[str, SpeciesSampling], WhenGiven] = omitted({})
    spread: Annotated[Number, Field(ge=1, le=1000)] = omitted(SPREAD)

    @model_validator(mode="after")
    def _drives_a_flow(self) -> Self:
        if self.walls + self.slip + self.periodic + self.ports > 1 + 1e-12:
            raise ValueError(
                "'walls', 'slip', 'periodic' and 'ports' are shares of the samples, and add up to more than 1"
            )
        if self.periodic and not (self.body_force or self.mean_velocity):
            raise invalid(("periodic",), "periodic samples need a 'body_force' or a 'mean_velocity' to drive them")
        if self.mean_velocity and not self.periodic:
            raise invalid(("mean_velocity",), "drives periodic samples; give them a share with 'periodic'")
        if self.pressure and not (self.walls or self.slip or self.ports):
            raise invalid(("pressure",), "drives channels and ports; give them a share with 'walls', 'slip' or 'ports'")
        if self.inflow and not any(map(any, self.inflow)):
            raise invalid(("inflow",), "must not be zero")
        return self


def _count_or_fraction(size: float) -> float:
    if size >= 1 and size != int(size):
        raise ValueError("give a whole number of modes, or a missing energy between 0 and 1")
    return int(size) if size >= 1 else size


BasisSize = Annotated[Positive, Field(le=limits.MODES), AfterValidator(_count_or_fraction)]


class BasisSizes(Section):
    """The basis sizes that the user gave. None means that a size was not given."""

    velocity: BasisSize | None = None
    pressure: BasisSize | None = None
    supremizers: Annotated[Whole, Field(le=limits.MODES)] | None = None
    species: BasisSize | None = omitted()


class WantedSizes(NamedTuple):
    """The sizes of one component's bases. Each is a number of modes or, if under 1, the missing energy to reach."""

    velocity: float
    pressure: float
    supremizers: int | None  # None: one for each pressure mode
    species: float


# By dimension. Unlike the other 3-D defaults, these do not go through `fill_in`: a size that was not given must stay
# None, both in the settings that artifacts store and because learning takes only a given size as a minimum.
_DEFAULT_SIZES = {
    2: WantedSizes(velocity=40, pressure=40, supremizers=None, species=40),
    3: WantedSizes(velocity=206, pressure=50, supremizers=None, species=100),
}


class BasisSettings(BasisSizes):
    """How the POD bases are computed, and their sizes for all components or for each."""

    components: dict[str, BasisSizes] = {}
    reserve: Annotated[Whole, Field(le=3)] = 2
    inner_product: Annotated[Literal["euclidean", "energy"], Keyword] = "euclidean"
    normalize: bool = False
    symmetry: bool = False
    _dimension: int = 2  # of the model, which sets it

    def sizes(self, component: str) -> WantedSizes:
        """Return a component's sizes: its own if given, else those given for all, else the defaults."""
        own = next((sizes for name, sizes in self.components.items() if folded(name) == folded(component)), self)
        default = _DEFAULT_SIZES[self._dimension]
        return WantedSizes(
            velocity=own.velocity or self.velocity or default.velocity,
            pressure=own.pressure or self.pressure or default.pressure,
            supremizers=self.supremizers if own.supremizers is None else own.supremizers,
            species=own.species or self.species or default.species,
        )


class EqpSettings(Section):
    """The settings of the empirical quadrature procedure (EQP)."""

    tolerance: Annotated[Number, Field(ge=1e-6, lt=1)] | None = None


class SolverSettings(Section):
    """How the cells are coupled, and how the coupled system is solved."""

    coupling: Coupling = "condensed"
    advection: AdvectionMethod = "tensor"
    face_modes: Annotated[Whole, Field(ge=1, le=limits.FACE_MODES)] = 10
    tolerance: Annotated[Number, Field(ge=1e-13, le=0.1)] | None = None
    max_iterations: Annotated[Whole, Field(ge=1, le=10_000)] = 60
    precision: Annotated[Literal["mixed", "double"], Keyword] = "mixed"
    linear_solver: LinearSolver = omitted("auto")
    species_face_modes: Annotated[Whole, Field(ge=1, le=limits.FACE_MODES)] | None = omitted()
    face_basis: Annotated[Literal["polynomial", "learned"], Keyword] | None = omitted()


def _standard_components() -> dict[str, ComponentSettings]:
    shapes = ("circle", "triangle", "square", "star")
    return {"empty": ComponentSettings()} | {name: ComponentSettings.model_validate({"shape": name}) for name in shapes}


def _checked_cell_size(size: tuple[float, ...]) -> float | tuple[float, ...]:
    """Check a cell's aspect ratio, and reduce equal lengths to a single number."""
    if max(size) > limits.CELL_ASPECT * min(size):
        raise ValueError(f"one side is more than the limit of {limits.CELL_ASPECT} times the other; use more cells")
    return size[0] if min(size) == max(size) else size


CellSize = Annotated[
    Annotated[Scale, One] | Annotated[tuple[Scale, ...], ByAxis, AfterValidator(_checked_cell_size), Many], OneOrMany
]


class ModelSettings(Section):
    """The contents of a model file."""

    dimensions: Whole = omitted(2)
    viscosity: Scale = 0.04  # kinematic; it follows `dynamic_viscosity` if that is given
    dynamic_viscosity: Scale | None = omitted()
    density: Scale | None = omitted()
    cell_size: CellSize = 1.0
    depth: Scale | None = omitted()
    equations: Equations = "navier-stokes"
    components: Annotated[dict[str, ComponentSettings], Field(min_length=1, max_length=limits.COMPONENTS)] = Field(
        default_factory=_standard_components
    )
    species: SpeciesTable = omitted({})
    parameters: Parameters = omitted({})
    reactions: Annotated[list[Reaction], WhenGiven, Field(max_length=limits.REACTIONS)] = omitted([])
    mesh: MeshSettings = with_defaults()
    sampling: SamplingSettings = with_defaults()
    basis: BasisSettings = with_defaults()
    eqp: EqpSettings = with_defaults()
    solver: SolverSettings = with_defaults()
    case: dict[str, Any] | None = Field(default=None, exclude=True)  # validated when it is used

    @model_validator(mode="after")
    def _one_viscosity(self) -> Self:
        self.at_most_one_of("viscosity", "dynamic_viscosity")
        if self.dynamic_viscosity:
            self.viscosity = self.dynamic_viscosity / (self.density or 1)
        return self

    @model_validator(mode="after")
    def _for_3d(self) -> Self:
        """Check the limits of a 3-D model, and fill in its defaults.

        Samples are expensive in 3-D, so the defaults take few of them and use the 48 symmetries of a cube.
        """
        if self.dimensions == 2:
            return self
        if self.depth:
            raise invalid(("depth",), "stands for two plates beside a 2-D array; in 3-D they are walls")
        if self.mesh.order > limits.ORDER_IN_3D:
            raise invalid(("mesh", "order"), f"is at most {limits.ORDER_IN_3D} in 3-D")
        self.fill_in(components={"empty": ComponentSettings(), "sphere": ComponentSettings.of({"shape": "sphere"}, 3)})
        self.mesh.fill_in(side_edges=4, obstacle_size=0.15)
        self.sampling.fill_in(samples=24, array=(2, 2, 2))
        self.basis.fill_in(inner_product="energy", normalize=True, symmetry=True, reserve=0)
        self.basis._dimension = 3
        self.solver.fill_in(face_modes=6, face_basis="learned")
        return self

    @model_validator(mode="after")
    def _usable_names(self) -> Self:
        for name in self.components:
            if name in ("", SOLID) or len(name) > limits.NAME_LENGTH or not name.isprintable():
                raise invalid(
                    ("components", name),
                    f"a name has 1 to {limits.NAME_LENGTH} printable characters, and '{SOLID}' marks solid cells",
                )
        for name in self.basis.components:
            if folded(name) not in map(folded, self.components):
                raise invalid(("basis", "components", name), f"unknown component; {suggestion(name, self.components)}")
        return self

    @model_validator(mode="after")
    def _usable_species(self) -> Self:
        if self.species or self.parameters or self.reactions:
            check_chemistry(self.species, self.parameters, self.reactions)
        if fault := unknown_name(self.sampling.species, self.species, "species", ("sampling", "species")):
            raise invalid(*fault)
        return self

    def unknown_name_in(
        self, case: CaseSettings, boundaries: Iterable[tuple[KeyPath, Boundary]]
    ) -> tuple[KeyPath, str] | None:
        """Find a species or parameter in a case, or in its boundaries at these keys, that this model does not have."""
        faults = [
            unknown_name(case.species, self.species_names, "species", ("species",)),
            unknown_name(case.parameters, self.parameters, "parameter", ("parameters",)),
        ]
        values = [
            ((*keys, key), given or {})
            for keys, boundary in boundaries
            for key, given in (("species", boundary.species), ("feed", boundary.feed))
        ]
        if case.obstacles:
            values.append((("obstacles", "species"), case.obstacles.species))
        faults += [unknown_name(given, self.species_names, "species", keys) for keys, given in values]
        return next(filter(None, faults), None)

    @property
    def species_names(self) -> list[str]:
        """The species' names, sorted. Species are numbered in this order."""
        return sorted(self.species)

    @property
    def names(self) -> list[str]:
        """The components' names, sorted. They are numbered in this order, whatever their order in the file."""
        return sorted(self.components)

    @property
    def cell_lengths(self) -> tuple[float, ...]:
        return self.cell_size if isinstance(self.cell_size, tuple) else (self.cell_size,) * self.dimensions

    @property
    def cell_width(self) -> float:
        return self.cell_lengths[0]

    @property
    def box(self) -> Box:
        """The cell, in units of its width."""
        return Box(tuple(length / self.cell_width for length in self.cell_lengths))

    def inflow_ranges(self) -> tuple[tuple[float, float], ...]:
        """Return the sampled range of each inflow component, by default up to the paper's Reynolds number."""
        speed = PAPER_REYNOLDS * self.viscosity / self.cell_width
        return self.sampling.inflow or ((-speed, speed),) * self.dimensions
