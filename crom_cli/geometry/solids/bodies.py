"""The 3-D solids that an obstacle's settings describe, in cell widths."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path

import gmsh
import numpy as np

from crom_cli.arrays import Array
from crom_cli.config import limits
from crom_cli.config.components import Obstacle
from crom_cli.errors import GeometryError
from crom_cli.geometry.shapes import STANDARD_RADIUS
from crom_cli.geometry.solids.faces import Entity
from crom_cli.geometry.solids.step_file import Part, read_part
from crom_cli.topology import Box

log = logging.getLogger(__name__)

# The limits of a solid, in cell widths. They are chosen by hand, not fitted, to refuse lengths in the wrong unit.
_SMALLEST = 2e-3  # its radius or thickness
_FARTHEST = 100.0  # its distance from the cell
_REACH = 1e-6  # how far it must reach into the cell to count
HAIR = 1.001 * limits.NARROWEST_GAP  # a narrower gap is closed, as in 2-D; the margin lets in a length of 0.999
# These three are chosen by hand. A part's length over the cell's, outside the first two, suggests a wrong scale.
_LARGE_PART = 2.0
_SMALL_PART = 0.05
_SPANNING = 0.98  # of the cell, along each axis: what a part must span to be taken for its fluid
_SCALE = "give it a 'radius', or a 'scale' of 1 over the cell's width in millimetres"


@dataclass(frozen=True, eq=False)
class Body:
    """A volume that can be added to gmsh's model. It is solid, unless it `is_fluid`."""

    centre: Array
    is_fluid: bool = field(default=False, kw_only=True)

    @property
    def half_extent(self) -> Array:
        """Half the size of the axis-aligned bounding box: (3,)."""
        raise NotImplementedError

    @property
    def landmarks(self) -> tuple[Array, float]:
        """Points (points, 3) and a radius that identify the body: two bodies with the same ones coincide."""
        raise NotImplementedError

    def add(self) -> list[Entity]:
        """Add the body to gmsh's model, and return its volumes."""
        raise NotImplementedError

    def reaches_into(self, box: Box) -> bool:
        """Return whether the body may overlap the box. By default this tests its bounding box."""
        return bool((np.abs(self.centre - box.centre) < self.half_extent + box.centre - _REACH).all())


@dataclass(frozen=True, eq=False)
class Sphere(Body):
    radius: float

    @property
    def half_extent(self) -> Array:
        return np.full(3, self.radius)

    @property
    def landmarks(self) -> tuple[Array, float]:
        return self.centre[None], self.radius

    def reaches_into(self, box: Box) -> bool:
        return bool(np.linalg.norm(self.centre - np.clip(self.centre, 0, box.size)) < self.radius - _REACH)

    def add(self) -> list[Entity]:
        return [(3, gmsh.model.occ.addSphere(*self.centre, self.radius))]


@dataclass(frozen=True, eq=False)
class Cylinder(Body):
    """A circular cylinder with flat ends."""

    half: Array  # the vector from its centre to the centre of one end
    radius: float

    @property
    def half_extent(self) -> Array:
        return np.abs(self.half) + self.radius * np.sqrt(np.maximum(1 - self.half**2 / (self.half @ self.half), 0))

    @property
    def landmarks(self) -> tuple[Array, float]:
        return self.centre + np.outer([-1, 1], self.half), self.radius

    def add(self) -> list[Entity]:
        return [(3, gmsh.model.occ.addCylinder(*(self.centre - self.half), *(2 * self.half), self.radius))]


@dataclass(frozen=True, eq=False)
class Block(Body):
    """A rotated box, or the solids of a STEP file with their bounding box."""

    size: Array
    axis: Array
    angle: float  # of its rotation about that axis through its centre, in radians
    part: Part | None = None
    scale: float = 1.0  # cell widths in a millimetre of the part

    @property
    def _corners(self) -> Array:
        """The corners relative to the centre, rotated by Rodrigues' formula: (8, 3)."""
        cross = np.cross(np.eye(3), self.axis)
        rotation = np.eye(3) + np.sin(self.angle) * cross + (1 - np.cos(self.angle)) * cross @ cross
        return np.asarray(np.array(list(product((-0.5, 0.5), repeat=3))) * self.size @ rotation.T)

    @property
    def half_extent(self) -> Array:
        return np.asarray(self._corners.max(axis=0))

    @property
    def landmarks(self) -> tuple[Array, float]:
        """The corners, with a radius of NaN for a STEP file, so that its solids match no body."""
        return self.centre + self._corners, math.nan if self.part else 0.0

    def reaches_into(self, box: Box) -> bool:
        """Return whether the box overlaps the cell. A part must by over a hair, as a rounded scale gives that."""
        margin = HAIR if self.part else _REACH
        return bool((np.abs(self.centre - box.centre) < self.half_extent + box.centre - margin).all())

    def add(self) -> list[Entity]:
        occ = gmsh.model.occ
        if self.part:
            solids = self.part.add()
            occ.translate(solids, *-self.part.bounds.mean(axis=0))
            if self.scale != 1:
                occ.affineTransform(solids, list((self.scale * np.eye(3, 4)).ravel()))
        else:
            solids = [(3, occ.addBox(*(-self.size / 2), *self.size))]
        if self.angle:
            occ.rotate(solids, 0, 0, 0, *self.axis, self.angle)
        occ.translate(solids, *self.centre)
        return solids


def bodies_of(obstacle: Obstacle, box: Box, wrap: bool, path_of: Callable[[str], Path] = Path) -> list[Body]:
    """Return an obstacle's body and, with `wrap`, its periodic images, leaving out those that miss the cell."""
    body = replace(_body(obstacle, box, path_of), is_fluid=bool(obstacle.invert))
    lengths = _SCALE if obstacle.step else "its lengths are in cell widths"
    if np.abs(body.centre).max() + body.half_extent.max() > _FARTHEST:
        raise GeometryError(f"the shape reaches over {_FARTHEST:g} cell widths away; {lengths}")
    if min(getattr(body, "radius", np.inf), *getattr(body, "size", body.half_extent)) < _SMALLEST:
        raise GeometryError(f"the shape is too small or too thin to mesh; {lengths}")
    shifts = np.array(list(product((0, -1, 1) if wrap else (0,), repeat=3))) * box.size
    if obstacle.shape == "cylinder" and not obstacle.length:  # a shift along it changes nothing
        direction = _direction(obstacle)
        shifts = np.unique((shifts - np.outer(shifts @ direction, direction)).round(12), axis=0)
    images = (replace(body, centre=body.centre + shift) for shift in shifts)
    return [image for image in images if image.reaches_into(box)]


def _direction(obstacle: Obstacle) -> Array:
    """Return the unit vector along an obstacle's axis."""
    axis = np.array(obstacle.axis or (0.0, 0.0, 1.0))
    axis /= np.abs(axis).max()
    return np.asarray(axis / np.linalg.norm(axis))


def _body(obstacle: Obstacle, box: Box, path_of: Callable[[str], Path]) -> Body:
    centre = np.array(obstacle.center or box.centre)
    radius = obstacle.radius or STANDARD_RADIUS
    axis = _direction(obstacle)
    if obstacle.shape == "sphere":
        return Sphere(centre, radius)
    if obstacle.points:
        start, end = np.array(obstacle.points)
        return Cylinder((start + end) / 2, (end - start) / 2, radius)
    if obstacle.shape == "cylinder":
        if obstacle.length:
            return Cylinder(centre, obstacle.length / 2 * axis, radius)
        return Cylinder(centre + (box.centre - centre) @ axis * axis, float(np.linalg.norm(box.size)) * axis, radius)
    if obstacle.size:
        return Block(centre, np.array(obstacle.size), axis, np.radians(obstacle.rotate))
    return _placed_part(obstacle, box, path_of(obstacle.step or ""))


def _placed_part(obstacle: Obstacle, box: Box, path: Path) -> Block:
    """Return the solids of a STEP file in their place, and warn of whatever may not be as it was meant."""
    part = read_part(path)
    size = part.bounds[1] - part.bounds[0]
    scale = obstacle.radius / size.max() * 2 if obstacle.radius else obstacle.scale or 1.0
    spans = scale * size.max() / max(box.size)
    if spans > _LARGE_PART and not (obstacle.radius or obstacle.scale):
        raise GeometryError(f"{path} is {size.max():.3g} mm long; {_SCALE}")
    if obstacle.scale and _SMALL_PART <= spans / part.unit <= _LARGE_PART and not _SMALL_PART <= spans <= _LARGE_PART:
        log.warning(
            f"{path} comes out {scale * size.max():.3g} cell widths long: its unit is {part.unit:g} mm, but 'scale' is "
            f"per millimetre; for {scale:g} cell widths in its own unit, write {scale / part.unit:.6g}"
        )
    if part.filled_surfaces:
        log.warning(
            f"{path} has {part.filled_surfaces} closed surface(s) with no solid inside, and each is read as the solid "
            "that it encloses; if that is not meant, hide it or thicken it"
        )
    for things in part.left_out:
        log.warning(f"{path} also shows what is not a solid, and so is left out: {things}")
    centre = scale * part.bounds.mean(axis=0) if obstacle.keep_position else np.array(obstacle.center or box.centre)
    block = Block(centre, scale * size, _direction(obstacle), np.radians(obstacle.rotate), part, scale)
    is_cell = part.is_hollowed_box and (block.half_extent > _SPANNING * box.centre).all()
    if (is_cell or part.fluid_name) and obstacle.invert is None:
        sign = "it is the cell's box with shapes cut out" if is_cell else f"it has a body named '{part.fluid_name}'"
        log.warning(
            f"{path} looks like a fluid volume, as {sign}, but is read as solid; "
            "if it is the fluid, add 'invert: true', and otherwise 'invert: false'"
        )
    return block
