"""Paint a drawing's marks on white paper as a viewer does, but into exact regions in place of pixels."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import shapely

from crom_cli.geometry.curves import as_pairs
from crom_cli.geometry.drawings.budget import Budget
from crom_cli.geometry.drawings.marks import (
    DEFAULT_LINE,
    Colour,
    Drawing,
    Fill,
    Group,
    Mark,
    Stroke,
    as_line,
    place_text,
    point_text,
    size_of,
)
from crom_cli.geometry.drawings.regions import filled, polygonal, without_slivers
from crom_cli.geometry.drawings.stroking import stroked

_LUMINANCE = np.array([0.2125, 0.7154, 0.0721])  # the weights of red, green and blue in an SVG mask
_OVERPRINT = (
    "has a filled shape on top of one of another colour, and both are solid; "
    "remove a background, and cut a hole out of the shape that is around it"
)
_LOST_WIDTH = (
    "whose stroke is wide beside its size, but too thin to count in this drawing, and there may be more; "
    "to have its width, convert the stroke to a path"
)
# These are chosen by hand.
_FAR = 1e4  # over a line's length: no outline that it is part of reaches so far
_OVERLAP = 1e-7  # over a line's length: well above round-off
_OTHER_COLOUR = 0.1  # two colours differ to the eye if a channel differs by this much
_FAINT = 0.2  # the contrast of a tint, which may be a background or a ghost of an earlier design
_STRONG = 0.5
_NOTABLE_WIDTH = 0.1  # of a hairline, over the size of its outline
_NOTABLE_BORDER = 0.1  # the area that a border adds to its fill, over that of the fill
_ABUTS = 0.01  # of a white shape's area: with less of it on paint, it only abuts that
_CUTS = 0.4  # with more, it is plainly a cut-out


@dataclass(frozen=True, eq=False)
class Hairline:
    """A stroke that is too thin to paint, and that stands for an outline or a part of one."""

    stroke: Stroke
    is_hidden: bool = False  # it lies wholly outside a clip, or under white paint
    window: shapely.Geometry | None = None  # where its outline shows, if a clip or white paint cuts across it
    is_on_paint: bool = False  # it shows against an area that was painted before it


@dataclass(frozen=True)
class Picture:
    """A painted drawing."""

    painted: shapely.Geometry  # all that is not blank paper
    hairlines: list[Hairline]
    notes: list[str]


def picture_of(drawing: Drawing, budget: Budget) -> Picture:
    canvas = _Canvas(drawing.hairline, budget, [])
    canvas.paint(drawing.marks, None)
    inks = {colour: region for colour, region in canvas.by_colour().items() if not colour.is_blank}
    strong = [region for colour, region in inks.items() if colour.contrast > _STRONG]
    faint = shapely.union_all([region for colour, region in inks.items() if colour.contrast < _FAINT])
    if strong and any(not shapely.intersects(part, strong).any() for part in shapely.get_parts(faint)):
        canvas.notes.append("has faint shapes beside strong ones, and both are solid; remove any that is no obstacle")
    painted = without_slivers(shapely.union_all(list(inks.values())))
    canvas.hide_borders_of_cutouts(painted)
    return Picture(painted, canvas.hairlines, canvas.notes)


class _Canvas:
    """A transparent layer, as regions of one colour each. Only regions of the same colour overlap."""

    def __init__(self, hairline: float, budget: Budget, notes: list[str]) -> None:
        self.hairlines: list[Hairline] = []
        self.notes = notes
        self._cutouts: list[tuple[shapely.Geometry, float]] = []  # white regions, and the share of each on paint
        self._hairline = hairline
        self._budget = budget
        self._regions = np.zeros(0, dtype=object)
        self._colours: list[Colour] = []
        self._lines = np.zeros(0, dtype=object)  # along the hairlines

    def paint(self, marks: list[Mark], clip: shapely.Geometry | None) -> None:
        for mark in marks:
            if isinstance(mark, Group):
                self._paint_group(mark, clip)
            elif isinstance(mark, Fill):
                region = self._clipped(filled(mark.rings, mark.is_even_odd, self._budget), clip)
                self._note_overprint(region, mark.colour)
                self._cover(region, mark.colour)
            elif self._has_width(mark):
                self._cover(self._clipped(stroked(mark, self._budget), clip), mark.colour)
                if mark.is_dashed and not mark.pen.dashes:
                    self.notes.append("has a wide dashed line, which is read as a wall with no gaps")
            else:
                self._add_hairline(Hairline(mark), clip)

    def _has_width(self, stroke: Stroke) -> bool:
        """Whether a stroke paints its width, and is no hairline."""
        if stroke.colour.is_blank and not stroke.is_border:
            return True
        if stroke.is_hairline and self._hairline:
            return False
        return stroke.width > self._hairline or (stroke.width > DEFAULT_LINE and _is_notable_border(stroke))

    def hide_borders_of_cutouts(self, painted: shapely.Geometry) -> None:
        """Hide the hairlines along the white shapes that cut into the painted area, as they enclose no solid."""
        if not (self._cutouts and self.hairlines):
            return
        shapely.prepare(painted)
        tree = shapely.STRtree(self._lines)
        for region, share in self._cutouts:
            for index in tree.query(region):
                hairline = self.hairlines[index]
                line = self._lines[index]
                if hairline.window is not None:
                    line = line.intersection(hairline.window)
                reach = max(hairline.stroke.width / 2, _OVERLAP * region.length)
                if hairline.is_hidden or not region.boundary.dwithin(line, reach):
                    continue
                self._budget.count_work(region, line)
                if not (region.boundary.buffer(reach).covers(line) and painted.dwithin(region, reach)):
                    continue
                self.hairlines[index] = replace(hairline, is_hidden=True)
                if share < _CUTS:
                    self.notes.append(
                        f"has an outline at {place_text(region)} with a white fill, partly on a filled shape, and it "
                        "is read as a cut-out; if it is a shape too, fill it like the other, and if not, remove its "
                        "stroke"
                    )

    def by_colour(self) -> dict[Colour, shapely.Geometry]:
        """Return the region of each colour."""
        regions: dict[Colour, list[shapely.Geometry]] = {}
        for colour, region in zip(self._colours, self._regions, strict=True):
            regions.setdefault(colour, []).append(region)
        self._budget.count_work(*self._regions)
        return {colour: shapely.union_all(own) for colour, own in regions.items()}

    def _paint_group(self, group: Group, clip: shapely.Geometry | None) -> None:
        if group.clip is not None:
            clip = self._clipped(shapely.union_all(list(self._stencil(group.clip).values())), clip)
            shapely.prepare(clip)
        if group.mask is None and group.opacity == 1:
            self.paint(group.marks, clip)
            return
        layer = _Canvas(self._hairline, self._budget, self.notes)
        layer.paint(group.marks, clip)
        windows = self._windows(group)
        self._cutouts += layer._cutouts
        for colour, region in layer.by_colour().items():
            for opacity, window in windows:
                shown = self._clipped(region, window)
                self._note_overprint(shown, colour.faded(opacity))
                self._cover(shown, colour.faded(opacity))
        for hairline in layer.hairlines:
            clear = [window for opacity, window in windows if not hairline.stroke.colour.faded(opacity).is_blank]
            if clear:
                self._add_hairline(hairline, None if group.mask is None else shapely.union_all(clear))

    def _stencil(self, marks: list[Mark]) -> dict[Colour, shapely.Geometry]:
        """Paint a clip or a mask, in which every stroke has its width."""
        stencil = _Canvas(0, self._budget, [])
        stencil.paint(marks, None)
        return stencil.by_colour()

    def _windows(self, group: Group) -> list[tuple[float, shapely.Geometry | None]]:
        """Return each opacity that a group has, and where it has it."""
        if group.mask is None:
            return [(group.opacity, None)]
        windows: list[tuple[float, shapely.Geometry | None]] = []
        for colour, region in self._stencil(group.mask).items():
            luminance = 1.0 if group.is_alpha_mask else round(float(_LUMINANCE @ colour[:3]), 6)
            windows.append((group.opacity * colour.alpha * luminance, region))
        return windows

    def _clipped(self, region: shapely.Geometry, clip: shapely.Geometry | None) -> shapely.Geometry:
        if clip is None or clip.covers(region):
            return region
        self._budget.count_work(region, clip)
        return polygonal(region.intersection(clip))

    def _under(self, region: shapely.Geometry) -> list[int]:
        """Return the indices of the regions that meet a geometry."""
        shapely.prepare(region)
        found = np.flatnonzero(shapely.intersects(region, self._regions))
        self._budget.count_work(times=len(found) // 50)  # a test takes about a fiftieth of an operation's time
        return list(found)

    def _cover(self, region: shapely.Geometry, colour: Colour) -> None:
        """Composite a region of one colour over the canvas."""
        if not colour.alpha or region.is_empty:
            return
        added = []
        bare = region
        erased = 0.0
        for index in self._under(region):
            below = self._regions[index]
            if colour.alpha == 1 and self._colours[index] == colour:
                continue
            self._budget.count_work(region, below, times=1 if colour.alpha == 1 else 3)
            self._regions[index] = polygonal(below.difference(region))
            if not self._colours[index].is_blank:
                erased += below.area - self._regions[index].area
            if colour.alpha < 1:
                added.append((polygonal(below.intersection(region)), colour.over(self._colours[index])))
                bare = polygonal(bare.difference(below))
        added = [(own, mixed) for own, mixed in [*added, (bare, colour)] if not own.is_empty]
        self._regions = np.append(self._regions, np.array([own for own, _ in added], dtype=object))
        self._colours += [mixed for _, mixed in added]
        if colour.is_blank and colour.alpha > _STRONG:
            self._erase_hairlines(region)
            if erased > _ABUTS * region.area:
                self._cutouts.append((region, erased / region.area))

    def _erase_hairlines(self, region: shapely.Geometry) -> None:
        for index in np.flatnonzero(shapely.intersects(region, self._lines)):
            hairline = self.hairlines[index]
            line = self._lines[index]
            self._budget.count_work(region, line, times=3)
            inner = region.buffer(-hairline.stroke.width / 2)  # white that only reaches the line's middle leaves it
            if inner.covers(line):
                self.hairlines[index] = replace(hairline, is_hidden=True)
            elif inner.intersects(line):
                everywhere = shapely.box(*line.bounds).buffer(_FAR * line.length, join_style="mitre")
                window = everywhere if hairline.window is None else hairline.window
                # Just short of its edge, so that the white shape's own outline overlaps what is left.
                erased = region.buffer(-_OVERLAP * line.length, join_style="mitre")
                self.hairlines[index] = replace(hairline, window=polygonal(window.difference(erased)))

    def _add_hairline(self, hairline: Hairline, clip: shapely.Geometry | None) -> None:
        stroke = hairline.stroke
        line = as_line(stroke.points)
        if clip is not None and not clip.covers(line):
            if not clip.dwithin(line, stroke.width / 2):
                hairline = replace(hairline, is_hidden=True)
            else:
                hairline = replace(hairline, window=self._clipped(clip, hairline.window))
        is_wide = stroke.is_closed and stroke.width > _NOTABLE_WIDTH * size_of(stroke.points) > 0
        if not hairline.is_hidden and (is_wide or _is_notable_border(stroke)):
            self._note_lost_width(stroke)
        if stroke.is_border and (stroke.is_closed or stroke.colour.is_blank):
            return  # the fill has already made its shape
        is_on_paint = any(_shows_on(stroke.colour, self._colours[index]) for index in self._under(line))
        self.hairlines.append(replace(hairline, is_on_paint=hairline.is_on_paint or is_on_paint))
        self._lines = np.append(self._lines, line)

    def _note_lost_width(self, stroke: Stroke) -> None:
        """Warn of the first outline whose stroke would change it notably."""
        if not any(note.endswith(_LOST_WIDTH) for note in self.notes):
            self.notes.append(f"has an outline at {point_text(stroke.points[0])} {_LOST_WIDTH}")

    def _note_overprint(self, region: shapely.Geometry, colour: Colour) -> None:
        """Warn of a coloured shape within another, as either may be meant for the fluid."""
        if colour.is_blank or _OVERPRINT in self.notes:
            return
        for index in self._under(region):
            below = self._regions[index]
            if _shows_on(colour, self._colours[index]):
                self._budget.count_work(region, below)
                # The margins, chosen by hand, allow for a shape that is painted twice, and for a rounded edge.
                if below.area > 1.05 * region.area and region.difference(below).area < 0.01 * region.area:
                    self.notes.append(_OVERPRINT)
                    return


def _is_notable_border(stroke: Stroke) -> bool:
    """Whether a stroke around a fill changes its area notably."""
    if not (stroke.is_border and stroke.is_closed and len(stroke.path) > 3):
        return False
    shape = shapely.Polygon(as_pairs(stroke.points))
    return bool(stroke.width / 2 * shape.length > _NOTABLE_BORDER * shape.area > 0)


@lru_cache(maxsize=1024)
def _shows_on(colour: Colour, below: Colour) -> bool:
    """Whether a colour shows against another, and that one against the paper."""
    return not below.is_blank and bool(np.abs(colour.over(below).on_paper - below.on_paper).max() > _OTHER_COLOUR)
