"""Resolve a DXF model space into marks, with the front end of ezdxf's drawing add-on.

The front end orders the entities, and resolves their layers, colours, line types and visibility. Here it places blocks
by a stack of matrices, as its own copies of their entities lose an array's spacing and a polyline's width.
"""

import re
from collections import Counter
from collections.abc import Iterable
from itertools import groupby
from typing import Any

import numpy as np
from ezdxf.addons import acadctb
from ezdxf.addons.drawing.frontend import UniversalFrontend
from ezdxf.addons.drawing.properties import Filling, RenderContext
from ezdxf.entities import DXFGraphic
from ezdxf.math import Matrix44, Vec3
from ezdxf.render import MeshBuilder
from ezdxf.xclip import XClip

from crom_cli.arrays import Array
from crom_cli.config import limits
from crom_cli.errors import GeometryError
from crom_cli.geometry.curves import as_complex
from crom_cli.geometry.drawings.budget import Budget
from crom_cli.geometry.drawings.dxf_curves import (
    boundary_rings,
    curve_points,
    drawn_vertices,
    polyline_points,
    vertices_of,
)
from crom_cli.geometry.drawings.marks import WHITE, Affine, Colour, Fill, Group, Mark, Pen, Stroke, size_of

_UNREADABLE = ("REGION", "3DSOLID", "BODY", "MLINE", "HELIX", "ACAD_PROXY_ENTITY")
_UNSEEN = ("POINT", "ATTDEF", "VIEWPORT", "LIGHT", "SEQEND")  # they show no line and no area
_DASHED_NAME = re.compile("DASH|DOT|CENTER|CENTRE|HIDDEN|PHANTOM")  # for a file that does not define its line types
_HATCHED = Colour(0.7, 0.7, 0.7)  # lighter than any ink, as every line shows on a pattern
# These are chosen by hand.
_MITER_LIMIT = 20.0  # so only a corner under 6° is bevelled
_TILT = 1e-3  # the range of z in an entity, over its size, beyond which it is out of the XY plane


class _Context(RenderContext):
    """The properties of entities, resolved without any font, plot style or other file that the drawing names."""

    def __init__(self, document: Any) -> None:
        super().__init__(document, ctb=acadctb.new_ctb())
        self._frozen = {layer.dxf.name.lower() for layer in document.layers if layer.is_frozen()}

    def add_text_style(self, text_style: Any) -> None:
        pass

    def resolve_filling(self, entity: Any) -> Any:
        return Filling()

    def resolve_visible(self, entity: Any, *, resolved_layer: str | None = None) -> bool:
        """Freezing a block reference's layer hides all of it, and turning it off hides only what is on layer 0."""
        layer = self.resolve_layer(entity).lower()
        if entity.dxftype() == "INSERT":
            return not entity.dxf.invisible and layer not in self._frozen
        is_on = layer not in self.layers or self.layers[layer].is_visible
        is_invisible = entity.dxf.invisible or (entity.dxftype() == "ATTRIB" and entity.is_invisible)
        return is_on and not is_invisible


class _Recorder:
    """The front end's pipeline, which records what is drawn as marks, seen from above."""

    def __init__(self) -> None:
        self.marks: list[Mark] = []
        self.matrix = Matrix44()  # from the current block to the model space
        self.is_flat = True

    def draw_line(self, start: Any, end: Any, properties: Any) -> None:
        self.draw_curve([start, end], properties)

    def draw_curve(self, vertices: Iterable[Any], properties: Any) -> None:
        self.stroke(self.projected(vertices), Affine(), properties)

    def draw_filled_polygon(self, vertices: Iterable[Any], properties: Any) -> None:
        self.marks.append(Fill([self.projected(vertices)], _colour(properties), is_even_odd=True))

    def stroke(self, path: Array, transform: Affine, properties: Any, widths: Array | float = 0.0) -> None:
        is_dashed = len(properties.linetype_pattern) > 1 or bool(_DASHED_NAME.search(properties.linetype_name))
        self.marks.append(
            Stroke(
                path,
                transform,
                _colour(properties),
                Pen(widths, miter_limit=_MITER_LIMIT),
                is_closed=bool(path[0] == path[-1]),
                is_dashed=is_dashed,
                is_physical=bool(np.any(widths)),
            )
        )

    def projected(self, vertices: Iterable[Any]) -> Array:
        """Return the drawing's points for some vertices of the current block."""
        return self.from_above(self.matrix.transform_vertices(Vec3.generate(vertices)))

    def from_above(self, vertices: Iterable[Any]) -> Array:
        points = np.array([vertex.xyz for vertex in vertices])
        seen = as_complex(points[:, :2])
        self.is_flat &= not np.ptp(points[:, 2]) > _TILT * size_of(seen)
        return seen

    def plane_of(self, entity: Any) -> Affine:
        """Return the map from a flat entity's object coordinates to the drawing."""
        ocs = entity.ocs()
        elevation = entity.dxf.elevation
        height = elevation.z if isinstance(elevation, Vec3) else elevation
        origin = self.matrix.transform(ocs.to_wcs((0, 0, height)))
        along, across = (self.matrix.transform_direction(axis) for axis in (ocs.ux, ocs.uy))
        self.is_flat &= all(abs(axis.z) <= _TILT * axis.magnitude for axis in (along, across))
        return Affine(along.x, along.y, across.x, across.y, origin.x, origin.y)

    def _ignore(self, *arguments: Any) -> None:
        pass

    set_draw_entities_callback = set_config = set_background = set_current_entity_handle = _ignore
    enter_entity = exit_entity = finalize = _ignore


def _colour(properties: Any) -> Colour:
    """Return an entity's colour at half its brightness: in a drawing every colour is ink, white included."""
    red, green, blue = (value / 510 for value in bytes.fromhex(properties.color[1:7]))
    return Colour(red, green, blue)


class Frontend(UniversalFrontend):
    """ezdxf's front end, with exact curves and blocks, and with the limits of a budget."""

    def __init__(self, document: Any, budget: Budget) -> None:
        self.recorder = _Recorder()
        self.left_out: Counter[str] = Counter()  # the visible entities that are not read, by kind
        self._budget = budget
        self._depth = 0
        super().__init__(_Context(document), self.recorder)

    def draw_entities(self, entities: Iterable[Any], *, filter_func: Any = None) -> None:
        super().draw_entities(entities, filter_func=self._is_graphic)

    def _is_graphic(self, entity: Any) -> bool:
        """Count an entity, and say whether the front end can take it."""
        self._budget.count_curves()
        if isinstance(entity, DXFGraphic):
            return entity.dxftype() not in _UNSEEN
        stand_in = DXFGraphic.new(dxfattribs=entity.graphic_properties())
        if self.ctx.resolve_visible(stand_in):
            self.left_out[entity.dxftype()] += 1
        return False

    def draw_entity(self, entity: Any, properties: Any) -> None:
        kind = entity.dxftype()
        if kind == "INSERT":
            self._draw_insert(entity, properties)
        elif properties.layer.lower() == "defpoints":  # no plot shows that layer
            self.left_out[f"{kind} on the layer Defpoints"] += 1
        elif kind in _UNREADABLE or kind.endswith("SURFACE"):
            raise GeometryError(f"holds a {kind}, which crom cannot read; explode it into lines, arcs and splines")
        elif kind in self._dispatch and kind not in ("TEXT", "MTEXT", "ATTRIB", "XLINE", "RAY", "IMAGE", "OLE2FRAME"):
            super().draw_entity(entity, properties)
        else:
            self.left_out[kind] += 1

    def _draw_insert(self, insert: Any, properties: Any) -> None:
        block = insert.block()
        if block is None or block.block.is_xref:
            raise GeometryError(f"refers to '{insert.dxf.name}' in another file, which crom does not open; bind it")
        if self._depth >= limits.DRAWING_DEPTH:
            raise GeometryError(f"has blocks nested deeper than the limit of {limits.DRAWING_DEPTH}")
        placements = [insert]
        if insert.mcount > 1:
            self._budget.count_curves(abs(insert.dxf.row_count * insert.dxf.column_count) * (1 + len(insert.attribs)))
            placements = list(insert.multi_insert())
        recorder = self.recorder
        outer_marks = recorder.marks
        outer_matrix = recorder.matrix
        self._depth += 1
        self.ctx.push_state(properties)
        for placement in placements:
            recorder.marks = []
            recorder.matrix = placement.matrix44() @ outer_matrix
            self.draw_entities(block.entities_in_redraw_order() if any(block.get_redraw_order()) else block)
            outer_marks.append(Group(recorder.marks, clip=self._clip_of(insert)))
        recorder.marks = outer_marks
        recorder.matrix = outer_matrix
        self.draw_entities(insert.attribs)
        self.ctx.pop_state()
        self._depth -= 1

    def _clip_of(self, insert: Any) -> list[Mark] | None:
        """Return the area to which XCLIP limits the current block, if it does."""
        clip = XClip(insert)
        if not (clip.has_clipping_path and clip.is_clipping_enabled):
            return None
        boundary = clip.get_block_clipping_path()
        rings = [boundary.inner_polygon()]
        if boundary.is_inverted_clip:
            rings.append(boundary.outer_bounds().rect_vertices())
        self._budget.count_curves(sum(map(len, rings)))
        return [Fill([self.recorder.projected(ring) for ring in rings], is_even_odd=True)]

    def draw_curve_entity(self, entity: Any, properties: Any) -> None:
        recorder = self.recorder
        recorder.stroke(recorder.from_above(curve_points(entity, recorder.matrix, self._budget)), Affine(), properties)

    def draw_polyline_entity(self, entity: Any, properties: Any) -> None:
        if entity.dxftype() == "POLYLINE" and not entity.is_2d_polyline:
            self._budget.count_curves(len(entity.vertices))
            if not entity.is_3d_polyline:
                self.draw_mesh_builder_entity(MeshBuilder.from_polyface(entity), properties)
            elif len(points := [vertex.dxf.location for vertex in drawn_vertices(entity)]) > 1:
                self.recorder.draw_curve([*points, points[0]] if entity.is_closed else points, properties)
            return
        vertices = vertices_of(entity)
        if len(vertices) < 2:
            return
        path, widths = polyline_points([*vertices, vertices[0]] if entity.is_closed else vertices, self._budget)
        plane = self.recorder.plane_of(entity)
        has_length = np.diff(path) != 0
        path = np.append(path[:-1][has_length], path[-1])
        widths = widths[has_length]
        first = 0
        for _, run in groupby(widths.any(axis=1)):  # segments with no width are outlines, and the others paint
            last = first + len(list(run))
            self.recorder.stroke(path[first : last + 1], plane, properties, widths[first:last])
            first = last

    def draw_solid_entity(self, entity: Any, properties: Any) -> None:
        self.recorder.draw_filled_polygon(entity.wcs_vertices(), properties)

    def draw_mesh_builder_entity(self, builder: Any, properties: Any) -> None:
        for face in builder.faces_as_vertices():
            self._budget.count_curves()
            self._budget.reserve(len(face))
            self.recorder.draw_filled_polygon(face, properties)

    def draw_hatch_entity(self, entity: Any, properties: Any, *, loops: Any = None) -> None:
        """Fill a hatch's area, whatever its pattern: hatching marks a solid in section."""
        boundaries = list(entity.paths.rendering_paths(entity.dxf.hatch_style)) or entity.paths
        self._fill(entity, boundaries, 0, properties)

    def draw_mpolygon_entity(self, entity: Any, properties: Any) -> None:
        offset = Vec3(entity.dxf.get("offset_vector", (0, 0)))
        self._fill(entity, entity.paths, complex(offset.x, offset.y), properties)

    def _fill(self, entity: Any, boundaries: Iterable[Any], offset: complex, properties: Any) -> None:
        plane = self.recorder.plane_of(entity)
        around_shapes = [boundary for boundary in boundaries if not boundary.path_type_flags & 8]  # not around text
        rings = [plane(ring + offset) for boundary in around_shapes for ring in boundary_rings(boundary, self._budget)]
        colour = _colour(properties) if entity.dxf.solid_fill else _HATCHED
        self.recorder.marks.append(Fill(rings, colour, is_even_odd=True))

    def draw_wipeout_entity(self, entity: Any, properties: Any) -> None:
        boundary = entity.boundary_path_wcs()
        self._budget.count_curves(len(boundary))
        self.recorder.marks.append(Fill([self.recorder.projected(boundary)], WHITE))
