"""Bridges where round faces touch, and the search for other contacts.

The gap around a contact is a cusp, which no mesh can fill and through which next to nothing flows. So where a sphere or
a cylinder touches another, a flat face or a side, a thin solid fills the cusp's tip: a post at a point of contact, and
a strip along a line.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import gmsh
import numpy as np
from scipy.spatial.transform import Rotation

from crom_cli.arrays import Array
from crom_cli.geometry.solids.bodies import HAIR, Block, Body, Cylinder
from crom_cli.geometry.solids.faces import Face, faces_of
from crom_cli.topology import Box, Side

# The angle, at a round face's centre, from the contact to the bridge's rim. A post hides a quarter of its square, as a
# share of a sphere, and a strip 1/π of it, as a share of a cylinder. They are chosen so that twelve posts, or one
# strip, hide under 2%. The other numbers are chosen by hand.
_RIM = 0.06
_STRIP_RIM = 0.05
_NEAR = 0.02  # a sphere's gap or overlap, over its radius, that gets a bridge to a side; twice this to another sphere
_WIDEST = 0.5  # a bridge's half-width, over the smaller radius; cylinders that cross at a small angle would need more
_CUSP = 0.7  # in radii: how far a cusp reaches from its contact, where its walls meet at 45°
_ROOT = 1e-3  # how far a bridge reaches into each solid, in cell widths: half of the thinnest that one may be
_PARALLEL = 1e-5  # the sine of an angle that counts as none
_MEETING = 1e-6  # faces at a smaller distance meet, as far as the CAD kernel can tell
_TANGENT = 0.99  # the cosine between two faces' normals, above which they touch rather than cross
_MOST_PAIRS = 300  # of faces, that are searched for a contact to name; it bounds the time that a refusal takes


class Bridge(NamedTuple):
    """The solid that fills a contact."""

    body: Body
    hidden_area: float  # of the solids' surface in the cell
    contact: Array  # (2, 3): the ends of the line of contact, which coincide for a point
    radius: float  # the smaller one of the faces that touch

    def in_cusp(self, points: Array) -> Array:
        """Return whether each point is so near the contact that the walls there face each other."""
        start, end = self.contact
        along = end - start
        shares = np.clip((points - start) @ along / (along @ along or 1), 0, 1)
        return np.asarray(np.linalg.norm(points - start - shares[:, None] * along, axis=1) < _CUSP * self.radius)


@dataclass(frozen=True, eq=False)
class _Surface:
    """A sphere around a point, a cylinder around the axis through it, or a plane through it."""

    face: Face | None  # a side has none
    point: Array
    radius: float = 0.0
    axis: Array | None = None
    normal: Array | None = None

    @classmethod
    def of(cls, face: Face) -> "_Surface":
        if face.is_flat:
            return cls(face, face.points[0], normal=face.normals[0])
        radius = 1 / face.curvatures[0, 1]
        return cls(
            face, face.points[0] - radius * face.normals[0], radius, None if face.is_sphere else face.straightest
        )

    @property
    def is_sphere(self) -> bool:
        return self.axis is None and self.normal is None

    @property
    def curvature(self) -> Array:
        """The curvature tensor at a point of contact, but for its part along the normal: (3, 3)."""
        if not self.radius:
            return np.zeros((3, 3))
        return (np.eye(3) - (0 if self.axis is None else np.outer(self.axis, self.axis))) / self.radius

    def extent(self, along: Array) -> tuple[float, float]:
        """Return the range that the face covers along a direction."""
        if self.face is None:
            return -np.inf, np.inf
        points = self.face.vertices
        if not self.radius and len(points) < 3:  # a disk reaches beyond its vertices
            points = np.array(np.meshgrid(*self.face.bounds.T)).reshape(3, -1).T
        return (points @ along).min(), (points @ along).max()


def bridges(faces: Sequence[Face], box: Box, widening: float) -> list[Bridge]:
    """Return the bridges among the faces of gmsh's model, and between those and the cell's sides.

    `widening` multiplies the angle to their rims.
    """
    rounds = [_Surface.of(face) for face in faces if face.is_sphere or face.is_cylinder]
    flats = [_Surface.of(face) for face in faces if face.is_flat]
    sides = [_Surface(None, box.points_on(side, np.zeros(2)), normal=-side.normal) for side in box.sides]
    pairs = [(one, side) for one in rounds for side in sides]
    surfaces = [*rounds, *flats]
    bounds = np.reshape([surface.face.bounds for surface in surfaces if surface.face], (-1, 2, 3))
    for index, one in enumerate(rounds):
        near = _overlapping(bounds[index], bounds, 2 * _NEAR * one.radius + HAIR)
        pairs += [(one, surfaces[other]) for other in near[near > index]]
    found: dict[tuple[float, ...], Bridge] = {}
    for pair in pairs:
        bridge = _bridge(*pair, box, widening)
        if bridge and bridge.body.reaches_into(box):
            found.setdefault(tuple(bridge.body.centre.round(3)), bridge)
    return list(found.values())


def _overlapping(bounds: Array, others: Array, margin: float) -> Array:
    """Return the rows of the boxes (boxes, 2, 3) that come within a margin of one box (2, 3)."""
    return np.flatnonzero(((others[:, 0] < bounds[1] + margin) & (others[:, 1] > bounds[0] - margin)).all(axis=1))


def _nearest_approach(one: _Surface, other: _Surface) -> tuple[Array, Array] | None:
    """Return the nearest points of a round surface's centre or axis and another's centre, axis or plane."""
    if other.normal is not None:
        height = (one.point - other.point) @ other.normal
        crosses = one.axis is not None and abs(one.axis @ other.normal) > _PARALLEL
        return None if crosses or height <= 0 else (one.point, one.point - height * other.normal)
    axes = np.array([np.zeros(3) if item.axis is None else item.axis for item in (one, other)])
    along, back = np.linalg.lstsq(axes.T, other.point - one.point, rcond=_PARALLEL)[0]
    return one.point + along * axes[0], other.point - back * axes[1]


def _bridge(one: _Surface, other: _Surface, box: Box, widening: float) -> Bridge | None:
    """Return the bridge between a round surface and another, if they touch."""
    nearest = _nearest_approach(one, other)
    if nearest is None:
        return None
    distance = float(np.linalg.norm(nearest[1] - nearest[0]))
    gap = distance - one.radius - other.radius
    radii = [item.radius for item in (one, other) if item.radius]
    least = min(radii)
    is_packed = one.is_sphere and (other.is_sphere or other.face is None)
    if abs(gap) >= (_NEAR * least * len(radii) if is_packed else HAIR):
        return None
    normal = (nearest[1] - nearest[0]) / distance
    # Around the contact the gap opens as half this tensor's quadratic form.
    across = np.eye(3) - np.outer(normal, normal)
    _, slowest, fastest = np.linalg.eigvalsh(across @ (one.curvature + other.curvature) @ across)
    is_line = slowest < _PARALLEL**2 * fastest
    opening = fastest if is_line else slowest
    rim_gap = (_STRIP_RIM if is_line else _RIM) ** 2 * least * len(radii) / 2
    overlap = max(-gap, 0)
    if 2 * (overlap + rim_gap) / opening > (_WIDEST * least) ** 2:
        return None
    width = min(np.sqrt(2 * (overlap + widening**2 * rim_gap) / opening), _WIDEST * least)
    middle = nearest[0] + (one.radius + (gap / 2 if other.radius else gap)) * normal
    depth = abs(gap) + fastest * width**2 + _ROOT
    covered = 1 if other.face is None else 2  # the number of solids whose surface it hides
    if is_line:
        hidden = 2 * covered * (width - np.sqrt(2 * overlap / opening))
        return _strip(one, other, middle, np.array([width, depth]), normal, hidden, box)
    if not _both_reach(one, other, middle, width + abs(gap)):
        return None
    hidden = covered * np.pi * (width**2 - 2 * overlap / np.sqrt(slowest * fastest))
    around = middle + width / 2 * (np.indices((2, 2, 2)).reshape(3, -1).T - 0.5) @ across
    post = Cylinder(middle, depth * normal, width)
    return Bridge(post, hidden * _share_inside(around, box), np.array([middle, middle]), least)


def _strip(
    one: _Surface, other: _Surface, point: Array, half_sizes: Array, normal: Array, hidden_width: float, box: Box
) -> Bridge | None:
    """Return the bridge along the line of contact through a point, with this half-width and half-depth."""
    assert one.axis is not None
    starts, ends = zip(one.extent(one.axis), other.extent(one.axis), strict=True)
    length = min(ends) - max(starts)
    line = point + np.outer(np.array([max(starts), min(ends)]) - point @ one.axis, one.axis)
    probes = np.linspace(line[0], line[1], 7)[1:-1]
    if length < HAIR or not any(_both_reach(one, other, probe, 2 * HAIR) for probe in probes):
        return None
    turn = Rotation.from_matrix(np.column_stack([one.axis, np.cross(normal, one.axis), normal])).as_rotvec()
    angle = float(np.linalg.norm(turn))
    block = Block(line.mean(axis=0), np.r_[length, 2 * half_sizes], turn / (angle or 1), angle)
    smaller = min(one.radius, other.radius or np.inf)
    return Bridge(block, hidden_width * length * _share_inside(np.linspace(line[0], line[1], 1000), box), line, smaller)


def _share_inside(points: Array, box: Box) -> float:
    return float((np.abs(points - box.centre) < box.centre + _PARALLEL).all(axis=1).mean())


def _both_reach(one: _Surface, other: _Surface, point: Array, distance: float) -> bool:
    """Return whether both faces, as they are trimmed, come within a distance of a point."""
    occ = gmsh.model.occ
    vertex = occ.addPoint(*point)
    return all(occ.getDistance(0, vertex, 2, item.face.tag)[0] < distance for item in (one, other) if item.face)


def unbridged_contact(solids: Sequence[Sequence[Face]], bridged: Sequence[Bridge], box: Box) -> str | None:
    """Describe a place where one of gmsh's solids just touches another, or a side, with no bridge."""
    occ = gmsh.model.occ
    sides: dict[int, Side] = {}
    faces = [(owner, face) for owner, own in enumerate(solids) for face in own]
    volume = occ.addBox(0, 0, 0, *box.size)
    occ.synchronize()
    for face in faces_of([(3, volume)]):
        sides[face.tag] = next(side for side in box.sides if side.normal @ face.normals[0] > _TANGENT)
        faces.append((-1, face))
    for one, other in islice(_close_pairs(faces), _MOST_PAIRS):
        distance, *ends = occ.getDistance(2, one.tag, 2, other.tag)
        point = np.array(ends[:3])
        if not 0 <= distance < HAIR or _is_bridged(point, bridged):
            continue
        first, second = (_normal_at(face, point) for face in (one, other))
        is_curved = not (one.is_flat and other.is_flat)
        if distance > _MEETING or (is_curved and abs(first @ second) > _TANGENT):
            what = f"a solid touches the {sides[other.tag].name} side" if other.tag in sides else "two solids touch"
            return "{}, or all but, at ({:.3f}, {:.3f}, {:.3f})".format(what, *np.clip(point, 0, box.size))
    return None


def _close_pairs(faces: list[tuple[int, Face]]) -> Iterator[tuple[Face, Face]]:
    """Yield the pairs of faces, of different owners, whose bounding boxes meet."""
    bounds = np.array([face.bounds for _, face in faces])
    for index, (owner, face) in enumerate(faces):
        near = _overlapping(face.bounds, bounds, HAIR)
        yield from ((face, faces[other][1]) for other in near[near > index] if faces[other][0] != owner)


def _is_bridged(point: Array, bridged: Sequence[Bridge]) -> bool:
    return any((np.abs(point - item.body.centre) < item.body.half_extent + HAIR).all() for item in bridged)


def _normal_at(face: Face, point: Array) -> Array:
    return np.asarray(gmsh.model.getNormal(face.tag, gmsh.model.getParametrization(2, face.tag, point)))
