"""What the names in a table's header say of its columns. All names are case-folded."""

import re
from typing import NamedTuple

UNIT = "mm|cm|um|μm|nm|m|inch|in|ft|mil|px"
_UNIT_AT_END = re.compile(rf"(?:[ _/(\[]|\bin )({UNIT})[)\]]?$")
_BRACKETED = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_CENTRE = r"c|cent(?:er|re|roid)|pos(?:ition)?"
_SIDE = "upper|lower|top|bottom|bot|up|low|suction|pressure|left|right"
_AXIS = re.compile(
    rf"(?P<before>(?:{_CENTRE}|{_SIDE}|inner|outer|hole)[ _]?)?(?P<axis>[xyz])"
    rf"(?P<after>(?:{_SIDE}|[cul])?(?![a-z]).*)"
)
# A component of a vector, an error, or the same coordinate over a reference length.
_DERIVED = re.compile(r"vel|force|norm|tang|grad|shear|stress|mom|flux|disp|err|std|sigma|tol|plus|\+|/")
_RADIUS = re.compile(r"^(r|rad)(?![a-z])|[ _]r$|radius|radii|rayon|raggio|straal|\b(radio|raio)\b|радиус|半径")
_DIAMETER = re.compile(r"^d(?![a-z])|[ _]d$|(?<![a-z])dia(?![a-z])|di[aáâ]m|durchmesser|[ø⌀]|диаметр|直径")
_OF_A_CORNER = re.compile("curv|fillet|corner")
_SIZE = re.compile(r"area|size|width|major|minor|feret|^r[xy]$")
_LABEL = re.compile(
    r"(?<![a-z])(i|n|no|nr|id|idx|index|num|number|count|point|node|vertex|label|part|group|layer|loop|curve)(?![a-z])"
)
_QUANTITY = re.compile(r"(elevation|time|weight|pressure|temp|temperature|velocity|speed|mach|cp|cf|[puvt])(?![a-z])")
_ANGLE = re.compile(r"(theta|phi|angle|θ|φ)(?![a-z])")


class Coordinate(NamedTuple):
    """A column that is named for an axis."""

    column: int
    qualifier: str  # the rest of its name without the unit, such as 'upper' or '2'
    unit: str

    @property
    def is_side(self) -> bool:
        """Whether it is named for one side of an outline, such as an airfoil's upper surface."""
        return bool(re.fullmatch(f"({_SIDE}|u|l)([ _]?(surface|side))?(/c)?", self.qualifier))


def names_in(words: list[str]) -> list[str]:
    """Join the words of a header that only spaces part, as in 'x [mm] y [mm]', into one name for each column."""
    names: list[str] = []
    for word in words:
        last = names[-1] if names else ""
        is_open = last.count("(") + last.count("[") > last.count(")") + last.count("]")
        if names and (is_open or re.fullmatch(rf"[(\[/].*|{UNIT}", word) or last in ("center", "centre")):
            names[-1] += f" {word}"
        elif word != "//":
            names.append(word)
    return names


def unit_of(name: str) -> str:
    found = _UNIT_AT_END.search(name)
    return found[1] if found else ""


def _bare(name: str) -> str:
    return _BRACKETED.sub("", _UNIT_AT_END.sub("", name)).strip(" _/")


def coordinates(names: list[str], axis: str) -> list[Coordinate]:
    """Return the columns of an axis, without those that only derive from the one with the plainest name."""
    columns = []
    for column, name in enumerate(names):
        found = _AXIS.fullmatch(_UNIT_AT_END.sub("", name))
        if found and found["axis"] == axis:
            qualifier = f"{found['before'] or ''}{found['after']}".strip(" _-.()[]")
            columns.append(Coordinate(column, qualifier, unit_of(name)))
    if not columns:
        return []
    first = plainest(columns)
    return [
        other
        for other in columns
        if other == first or other.is_side or (other.unit == first.unit and not _DERIVED.search(other.qualifier))
    ]


def plainest(columns: list[Coordinate]) -> Coordinate:
    return min(columns, key=lambda coordinate: len(coordinate.qualifier))


def axes_of(names: list[str]) -> list[int]:
    """Return the columns of x and y if both are named, and otherwise none."""
    axes = [coordinates(names, axis) for axis in "xy"]
    return [plainest(columns).column for columns in axes] if all(axes) else []


def radius_of(names: list[str]) -> tuple[int, float] | None:
    """Return the column of radii or diameters, if there is one, and the factor that gives a radius."""
    for pattern, factor in ((_RADIUS, 1.0), (_DIAMETER, 0.5)):
        for column, name in enumerate(map(_bare, names)):
            if pattern.search(name) and not _AXIS.fullmatch(name) and not _OF_A_CORNER.search(name):
                return column, factor
    return None


def is_size(name: str) -> bool:
    """Whether a column is named for the size of a shape, such as its area."""
    return bool(_SIZE.search(_bare(name)))


def is_no_size(name: str) -> bool:
    """Whether a column is named for a coordinate, a label or something else that is not the size of a shape."""
    is_z = name.endswith(":2")  # as ParaView names it
    is_quantity = _ANGLE.match(name) or _QUANTITY.match(name) or _OF_A_CORNER.search(name)
    return bool(is_z or is_quantity or _AXIS.fullmatch(name) or _LABEL.search(_bare(name)))


def is_polar(names: list[str]) -> bool:
    return not axes_of(names) and radius_of(names) is not None and any(map(_ANGLE.match, names))
