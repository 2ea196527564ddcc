"""A component in the model file: its obstacles, or its mesh file."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from crom_cli.config import limits
from crom_cli.config.document import KeyPath
from crom_cli.config.schema import (
    ByAxis,
    Keyword,
    Number,
    Pair,
    Positive,
    Section,
    Vector,
    Whole,
    dimension_of,
    invalid,
)
from crom_cli.records import omitted

SideEdges = Annotated[Whole, Field(ge=2, le=200)]
ElementSize = Annotated[Number, Field(ge=0.0005, le=0.5)]

_SHAPES = {  # by dimension: each shape, and the key that it requires, if any
    2: {
        "polygon": "points",
        "ellipse": "radii",
        "rectangle": "size",
        **dict.fromkeys(("circle", "triangle", "square", "star")),
    },
    3: {"box": "size", "strut": "points", "sphere": None, "cylinder": None},
}
_FILES = {2: "outline", 3: "step"}  # by dimension: the key that names a geometry file
Shape = Literal[
    "circle", "ellipse", "rectangle", "triangle", "square", "star", "polygon", "sphere", "cylinder", "box", "strut"
]


class Obstacle(Section):
    """One solid in a cell: a built-in shape, an outline file or a STEP file, and where it is placed."""

    shape: Annotated[Shape, Keyword] | None = None
    center: Vector | None = None
    radius: Positive | None = None
    rotate: Number = 0.0
    points: Annotated[list[Vector], Field(max_length=limits.POLYGON_POINTS)] | None = None
    radii: Annotated[tuple[Positive, Positive], Pair] | None = None
    size: Annotated[tuple[Positive, ...], ByAxis] | None = None
    outline: str | None = None
    scale: Positive | None = None
    keep_position: bool = False
    axis: Vector | None = omitted()
    length: Positive | None = omitted()
    step: str | None = omitted()
    invert: bool | None = omitted()  # whether it is the fluid; left unsaid, a file that looks like that gets a warning

    @property
    def file(self) -> str | None:
        return self.outline or self.step

    @property
    def is_given(self) -> bool:
        return bool(self.shape or self.file)

    @field_validator("shape", "outline", "step", "axis", "length")
    @classmethod
    def _of_this_dimension(cls, value: Any, info: ValidationInfo) -> Any:
        dimension = dimension_of(info)
        if (info.field_name == "shape" and value in _SHAPES[dimension]) or info.field_name == _FILES[dimension]:
            return value
        if dimension == 2:
            raise ValueError("this is for 3-D; add 'dimensions: 3' to the model")
        if info.field_name in ("shape", "outline"):
            raise ValueError(f"this is a 2-D shape; in 3-D give a 'step' file, or one of: {', '.join(_SHAPES[3])}")
        return value

    @field_validator("size", "radii", mode="before")
    @classmethod
    def _not_for_a_radius(cls, value: Any, info: ValidationInfo) -> Any:
        shapes = _SHAPES[dimension_of(info)]
        shape = info.data.get("shape")
        if shape and not shapes[shape]:
            owners = "'size' is a box's" if "box" in shapes else "'size' is a rectangle's, and 'radii' an ellipse's"
            raise ValueError(f"a {shape} takes a 'radius'; {owners}")
        return value

    @model_validator(mode="after")
    def _fits_its_shape(self, info: ValidationInfo) -> Self:
        dimension = dimension_of(info)
        shapes = _SHAPES[dimension]
        file = f"an '{_FILES[2]}'" if dimension == 2 else f"a '{_FILES[3]}' file"
        self.at_most_one_of("shape", "outline", "step")
        self.at_most_one_of("radius", "radii", "size", "scale")
        if not self.is_given and (self.center or self.radius or self.rotate or self.points or self.axis or self.invert):
            raise ValueError(f"add a 'shape' or {file} for these settings to apply to")
        for shape, key in shapes.items():
            if key and (self.shape == shape) != (getattr(self, key) is not None):
                raise ValueError(f"'shape: {shape}' and '{key}' go together")
        if (self.scale or self.keep_position) and not self.file:
            raise ValueError(f"'scale' and 'keep_position' apply to {file}")
        if self.keep_position and (self.center or self.radius):
            raise invalid(("keep_position",), "leaves no choice of 'center' or 'radius'; give a 'scale'")
        if self.shape == "polygon" and len(self.points or ()) < 3:
            raise invalid(("points",), "a polygon has at least 3 points")
        self._check_3d_keys()
        return self

    def _check_3d_keys(self) -> None:
        if self.shape == "strut":
            if len(set(self.points or ())) != 2 or len(self.points or ()) != 2:
                raise invalid(("points",), "a strut runs between two different points")
            if not self.radius or self.center or self.axis or self.rotate:
                raise ValueError("a strut has its 'points' and a 'radius', and no 'center', 'axis' or 'rotate'")
        if self.axis and not any(self.axis):
            raise invalid(("axis",), "is zero; give a direction, such as [0, 0, 1]")
        if self.length and self.shape != "cylinder":
            raise invalid(("length",), "only a cylinder has one")
        if self.shape == "cylinder" and self.rotate:
            raise invalid(("rotate",), "a cylinder lies along its 'axis'; give that instead")


GroupNames = Annotated[list[str], BeforeValidator(lambda value: [value] if isinstance(value, str | int) else value)]


class ComponentSettings(Obstacle):
    """One kind of cell: its obstacles or its mesh file, and its own mesh sizes. It may be an obstacle itself."""

    obstacles: Annotated[list[Obstacle], Field(max_length=limits.OBSTACLES)] = []
    wrap: bool = False
    mesh: str | None = None
    fluid: Annotated[GroupNames, Field(min_length=1)] | None = None
    walls: GroupNames | None = None
    side_edges: SideEdges | None = None
    obstacle_size: ElementSize | None = None

    @model_validator(mode="after")
    def _one_geometry(self, info: ValidationInfo) -> Self:
        if self.mesh and dimension_of(info) == 3:
            raise invalid(("mesh",), "mesh files are read for 2-D cells only; give the solid as a 'step' file")
        if self.mesh and (self.is_given or self.obstacles or self.wrap or self.side_edges or self.obstacle_size):
            raise invalid(("mesh",), "a mesh file is the whole component; remove the other keys")
        if not self.mesh and (self.fluid or self.walls is not None):
            raise ValueError("'fluid' and 'walls' name the physical groups of a 'mesh' file; add one, or remove them")
        for index, obstacle in enumerate(self.obstacles):
            if not obstacle.is_given:
                raise invalid(("obstacles", index), "give this obstacle a 'shape', or a file")
        return self

    def all_obstacles(self) -> dict[KeyPath, Obstacle]:
        """Return every obstacle of the component, by its key path relative to the component."""
        listed: dict[KeyPath, Obstacle] = {("obstacles", index): item for index, item in enumerate(self.obstacles)}
        return {(): self, **listed} if self.is_given else listed
