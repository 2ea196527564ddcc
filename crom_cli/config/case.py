"""The case file: one array, its boundary conditions, and what to report."""

from functools import cache
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationInfo, model_validator

from crom_cli.config import limits
from crom_cli.config.schema import (
    ByAxis,
    Ends,
    Keyword,
    Many,
    NonNegative,
    Number,
    One,
    OneOrMany,
    Pair,
    Scale,
    Section,
    Vector,
    WhenGiven,
    Whole,
    dimension_of,
    invalid,
)
from crom_cli.config.species import ObstacleConditions, Parameters, SpeciesTable, Values
from crom_cli.records import omitted
from crom_cli.topology import Box, Side

SOLID = "."
ALTERNATIVE_KEYS = (("inflow", "boundaries"), ("viscosity", "dynamic_viscosity"), ("body_force", "mean_velocity"))

Equations = Annotated[Literal["navier-stokes", "stokes"], Keyword]
Extent = Annotated[Whole, Field(ge=1, le=limits.ARRAY_SIDE)]


class RandomLayout(Section):
    """A layout whose cells are drawn at random, with optional weights by component."""

    size: Annotated[tuple[Extent, ...], ByAxis]
    seed: Whole = 0
    weights: dict[str, NonNegative] | None = None


def _row_texts(rows: Any) -> Any:
    """Convert a layout given as a block of text, or as lists of names, to one string for each row."""
    if isinstance(rows, str):
        return rows.splitlines()
    if not isinstance(rows, list | tuple):
        return rows
    return ["\t".join(map(str, row)) if isinstance(row, list | tuple) else row or "" for row in rows]


Rows = Annotated[list[str], BeforeValidator(_row_texts)]


class LayoutSettings(Section):
    """Which component is in each cell of the array."""

    rows: Rows | None = None
    file: str | None = None
    random: RandomLayout | None = None
    repeat: Annotated[tuple[Extent, ...], ByAxis] = omitted((1, 1))
    layers: Annotated[list[Rows] | None, WhenGiven] = omitted()

    @model_validator(mode="after")
    def _one_source(self, info: ValidationInfo) -> Self:
        dimension = dimension_of(info)
        self.fill_in(repeat=(1,) * dimension)
        if self.layers is not None and dimension == 2:
            raise invalid(("layers",), "a 2-D array has 'rows'; for 3-D, add 'dimensions: 3' to the model")
        if sum(source is not None for source in (self.rows, self.file, self.random, self.layers)) != 1:
            layers = "'layers', " if dimension == 3 else ""
            raise ValueError(f"give exactly one of {layers}'rows', 'file' and 'random'")
        return self


class Perturbation(Section):
    """A sinusoid that adds amplitude[i] sin 2π(wavenumber[i]·x + phase[i]) to velocity component i."""

    amplitude: Vector
    wavenumber: Annotated[tuple[Vector, ...], ByAxis]
    phase: Vector = (0.0, 0.0)

    @model_validator(mode="after")
    def _with_phase(self) -> Self:
        self.fill_in(phase=(0.0,) * len(self.amplitude))
        return self


def _check_fed_or_fixed(feed: Values | None, species: Values | None) -> None:
    for name in feed or ():
        if name in (species or ()):
            raise invalid(("feed", name), "is under 'species' too, which fixes its value; remove one of the two")


class Inflow(Section):
    """An open array: a Dirichlet velocity on its upwind sides, and outflow on the others."""

    velocity: Vector
    perturbation: Perturbation | None = None
    species: Values | None = omitted()
    feed: Values | None = omitted()

    @model_validator(mode="after")
    def _one_condition(self) -> Self:
        _check_fed_or_fixed(self.feed, self.species)
        return self

    def on(self, side: Side) -> "list[Boundary]":
        """Return the condition on a side."""
        # The values are valid already, and validating them again would build another schema.
        if self.velocity[side.axis] * side.sign < 0:
            return [Boundary.model_construct(**vars(self))]
        return [Boundary.model_construct(type="outflow")]


def _span(value: Any, info: ValidationInfo) -> Any:
    """Validate a span: one interval, or in 3-D optionally an interval along each of the side's two axes."""
    is_nested = (
        dimension_of(info) == 3
        and isinstance(value, list | tuple)
        and any(isinstance(item, list | tuple) for item in value)
    )
    return _adapter(is_nested).validate_python(value)


@cache
def _adapter(is_nested: bool) -> TypeAdapter[Any]:
    return TypeAdapter(Annotated[tuple[Ends, Ends], Pair] if is_nested else Ends, config=Section.model_config)


Span = Annotated[tuple[Any, Any], BeforeValidator(_span)]


class Boundary(Section):
    """The boundary condition on a side, or on a span of it.

    An `outflow` may have a pressure, and the type `velocity` may be given by a flow rate.
    """

    type: Annotated[Literal["velocity", "wall", "slip", "outflow", "periodic"], Keyword] = "velocity"
    velocity: Vector | None = None
    profile: Annotated[Literal["uniform", "parabolic", "perturbed"], Keyword] = "uniform"
    perturbation: Perturbation | None = None
    flow_rate: Number | None = omitted()
    volume_rate: Number | None = omitted()
    pressure: Number | None = omitted()
    name: Annotated[str, Field(min_length=1, max_length=limits.NAME_LENGTH)] | None = omitted()
    span: Span | None = omitted()
    species: Values | None = omitted()
    feed: Values | None = omitted()

    @classmethod
    def expand_shorthand(cls, value: Any) -> Any:
        return {"type": value} if isinstance(value, str) else value

    @property
    def spans(self) -> list[tuple[float, float]]:
        """The interval covered along each of the side's first axes. Along any others the whole side is covered."""
        if self.span is None:
            return []
        return list(self.span) if isinstance(self.span[0], tuple) else [self.span]

    @model_validator(mode="after")
    def _complete(self) -> Self:
        self.at_most_one_of("velocity", "flow_rate", "volume_rate", "pressure")
        if self.pressure is not None and "type" not in self.model_fields_set:
            self.type = "outflow"
        has_rate = self.flow_rate is not None or self.volume_rate is not None
        if self.type == "velocity" and not (self.velocity or has_rate):
            raise ValueError(
                "give a 'velocity', a 'flow_rate' or a 'pressure', or one of: wall, slip, outflow, periodic"
            )
        if self.type != "velocity" and (self.velocity or self.perturbation or has_rate):
            raise ValueError(f"a side of type '{self.type}' takes no velocity or flow rate; remove one of the two")
        if self.type != "outflow" and self.pressure is not None:
            raise ValueError(f"a side of type '{self.type}' takes no pressure; remove one of the two")
        if self.pressure is not None and self.profile != "uniform":
            raise invalid(("profile",), "the flow itself sets the profile where the pressure is given; remove it")
        if has_rate and (self.perturbation or self.profile == "perturbed"):
            raise ValueError("a perturbation would change the flow rate; give a 'velocity' with it")
        if self.profile == "perturbed" and self.perturbation is None:
            raise ValueError("the perturbed profile needs 'perturbation: {amplitude, wavenumber, phase}'")
        if self.type == "periodic" and self.span:
            raise invalid(("span",), "only a whole side can be periodic")
        if self.type == "periodic" and self.species is not None:
            raise invalid(("species",), "what leaves a periodic side enters the opposite one; it has no fixed values")
        if self.feed is not None and self.type not in ("velocity", "outflow"):
            remedy = "remove it" if self.type == "periodic" else "to fix a value there, write 'species'"
            raise invalid(("feed",), f"no new fluid enters through a side of type '{self.type}'; {remedy}")
        _check_fed_or_fixed(self.feed, self.species)
        if self.name and not (self.name.isprintable() and self.type in ("velocity", "outflow")):
            raise invalid(("name",), "only an inlet or an outlet has a name, of printable characters")
        return self


SideConditions = Annotated[
    Annotated[Boundary, One] | Annotated[list[Boundary], Field(max_length=limits.PORTS), Many], OneOrMany
]


class Boundaries(Section):
    """The boundary conditions of the array, by side."""

    left: SideConditions | None = None
    right: SideConditions | None = None
    bottom: SideConditions | None = None
    top: SideConditions | None = None
    back: SideConditions | None = omitted()
    front: SideConditions | None = omitted()

    @classmethod
    def expand_shorthand(cls, value: Any) -> Any:
        # A blank side is more likely an oversight than a wall, so it is reported as incomplete.
        return {key: {} if side is None else side for key, side in value.items()} if isinstance(value, dict) else value

    @model_validator(mode="after")
    def _periodic_in_pairs(self, info: ValidationInfo) -> Self:
        for side in Box.unit(3).sides:
            if side.axis >= dimension_of(info) and self._given(side):
                raise invalid((side.name,), "a 2-D array has no such side; for that, add 'dimensions: 3' to the model")
            if _is_periodic(self.on(side)) and not _is_periodic(self.on(side.opposite)):
                raise invalid((side.opposite.name,), f"must be periodic too, because '{side.name}' is")
        return self

    def _given(self, side: Side) -> list[Boundary]:
        given = getattr(self, side.name) or []
        return given if isinstance(given, list) else [given]

    def on(self, side: Side) -> list[Boundary]:
        """Return the conditions on a side. One that was left out is a wall, unless its opposite is periodic."""
        return self._given(side) or [Boundary(type="periodic" if _is_periodic(self._given(side.opposite)) else "wall")]


def _is_periodic(conditions: list[Boundary]) -> bool:
    return any(boundary.type == "periodic" for boundary in conditions)


class Line(Section):
    """A straight line along which the solution is sampled at equal steps."""

    start: Vector
    end: Vector
    points: Annotated[Whole, Field(ge=2, le=limits.LINE_POINTS)] = 101


class CaseSettings(Section):
    """The contents of a case file, or of a model file's `case` section."""

    viscosity: Scale | None = None
    dynamic_viscosity: Scale | None = omitted()
    density: Scale | None = omitted()
    equations: Equations | None = None
    layout: LayoutSettings
    inflow: Inflow | None = None
    boundaries: Boundaries | None = None
    body_force: Vector = (0.0, 0.0)
    mean_velocity: Vector | None = omitted()
    backflow: Annotated[Literal["free", "stable", "auto"], Keyword] = "auto"
    probes: list[Vector] = []
    lines: dict[str, Line] = {}
    species: SpeciesTable = omitted({})
    parameters: Parameters = omitted({})
    obstacles: Annotated[ObstacleConditions | None, WhenGiven] = omitted()

    @model_validator(mode="after")
    def _one_outer_boundary(self, info: ValidationInfo) -> Self:
        self.fill_in(body_force=(0.0,) * dimension_of(info))
        for alternatives in ALTERNATIVE_KEYS:
            self.at_most_one_of(*alternatives)
        if not self.inflow and not self.boundaries:
            raise ValueError("nothing drives the flow; add 'inflow: {velocity: [u, v]}' or 'boundaries'")
        if self.inflow and not any(self.inflow.velocity):
            raise invalid(("inflow", "velocity"), "is zero, so no side is upwind; give a velocity, or use 'boundaries'")
        if sum(line.points for line in self.lines.values()) > limits.LINE_POINTS:
            raise invalid(("lines",), f"more than the limit of {limits.LINE_POINTS} points in all")
        return self

    def boundaries_by_side(self) -> dict[Side, list[Boundary]]:
        rule = self.inflow or self.boundaries
        assert rule
        return {side: rule.on(side) for side in Box.unit(len(self.body_force)).sides}
