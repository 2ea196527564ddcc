"""The assembly tree of a STEP file, and which of its bodies a viewer shows.

Products hold representations and occurrences of other products. Representations hold bodies, and mapped copies of
other representations. A placed body is thus a path of records from a top product, and it is hidden if an INVISIBILITY
names anything on that path, directly or through a style or a layer.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import pairwise

from crom_cli.errors import GeometryError
from crom_cli.geometry.solids.step_records import StepRecords

RecordPath = tuple[int, ...]

# These two are chosen by hand, to end the walk of a tree that multiplies itself.
_MOST_PLACED = 200_000
_DEEPEST = 200

_SOLIDS = {"MANIFOLD_SOLID_BREP", "BREP_WITH_VOIDS", "FACETED_BREP"}
_SETS = {"SHELL_BASED_SURFACE_MODEL", "GEOMETRIC_SET", "GEOMETRIC_CURVE_SET"}
_SHELLS = {"CLOSED_SHELL", "OPEN_SHELL"}
_STYLED = {"STYLED_ITEM", "OVER_RIDING_STYLED_ITEM", "CONTEXT_DEPENDENT_OVER_RIDING_STYLED_ITEM"}
_STYLES = {"PRESENTATION_STYLE_ASSIGNMENT", "PRESENTATION_STYLE_BY_CONTEXT"}
_OCCURRENCE = "NEXT_ASSEMBLY_USAGE_OCCURRENCE"
_COPY = "MAPPED_ITEM"
_AXES = "AXIS2_PLACEMENT_3D"


class Assembly:
    """The placed bodies of a STEP file."""

    def __init__(self, records: StepRecords) -> None:
        self.records = records
        self._shapes: dict[int, list[int]] = defaultdict(list)  # a product's or an occurrence's representations
        self._occurrences: dict[int, list[int]] = defaultdict(list)  # those within each product
        self._describing: dict[int, set[int]] = defaultdict(set)  # the records that place each occurrence
        self._linked: dict[int, list[int]] = defaultdict(list)  # the representations joined to each one
        self._read_structure()
        self._placed = list(self._walk())
        rules: dict[int, list[set[int]]] = defaultdict(list)
        for rule in self._invisible():
            rules[max(rule)].append(rule)
        self._hidden = {number for number, own in rules.items() if {number} in own}
        self.visible = [
            path
            for path in self._placed
            if not any(rule.issubset(path) for number in path for rule in rules.get(number, ()))
            and not self._has_all_parts_hidden(path[-1])
        ]

    @property
    def has_hidden_bodies(self) -> bool:
        return len(self.visible) < len(self._placed)

    @property
    def solid_count(self) -> int:
        return sum(self._is(path[-1], *_SOLIDS) for path in self.visible)

    @property
    def face_count(self) -> int:
        bodies = Counter(path[-1] for path in self.visible)
        return sum(
            copies * len(self.records[shell].references)
            for body, copies in bodies.items()
            for shell in self._outer_shell(body)
        )

    @property
    def names(self) -> set[str]:
        """The names of the visible bodies, and of the parts that hold them."""
        products = {self._product_of(path) for path in self.visible}
        # A product's definition refers to its version, and that to the product.
        versions = (number for product in products for number in self.records[product].references[:1])
        parts = (number for version in versions for number in self.records[version].references[:1])
        return {self.records[number].name for number in (*parts, *(path[-1] for path in self.visible))}

    @property
    def tessellated_count(self) -> int:
        """The number of visible parts that have triangles, and no exact geometry."""
        return len({self._product_of(path) for path in self.visible} - {self._product_of(path) for path in self._exact})

    @property
    def linked_count(self) -> int:
        """The number of parts that have no geometry here, in a file that refers to other files."""
        if not any(self.records.of_type("DOCUMENT_FILE", "APPLIED_EXTERNAL_IDENTIFICATION_ASSIGNMENT")):
            return 0
        parts = {self.records[number].references[1] for own in self._occurrences.values() for number in own}
        return len(parts - {number for path in self._placed for number in path} - set(self._occurrences))

    def visible_files(self) -> Iterator[bytes]:
        """Yield STEP files that together hold each visible body once, and nothing hidden.

        One is enough, unless a part is hidden in only some copies of the assembly that holds it.
        """
        links = _links(self._exact)
        groups: dict[RecordPath, list[RecordPath]] = {(): self._exact}
        if any(links.issuperset(pairwise(path)) for path in set(self._placed) - set(self._exact)):
            groups = defaultdict(list)
            for path in self._exact:
                groups[tuple(number for number in path if self._is(number, _OCCURRENCE, _COPY))].append(path)
        for paths in groups.values():
            records: set[int] = set()
            members: dict[int, set[int]] = defaultdict(set)
            for parent, child in _links(self._placed) - _links(paths):
                if self._is(child, _OCCURRENCE):
                    records |= {child, *self._describing[child]}
                elif child in self.records[parent].references and not self._is(parent, _OCCURRENCE):
                    members[parent].add(child)
            yield self.records.content_without(records, members)

    @cached_property
    def _exact(self) -> list[RecordPath]:
        """The visible bodies that are not tessellations."""
        return [
            path
            for path in self.visible
            if not any("TESSELLATED" in name or "TRIANGULATED" in name for name in self.records[path[-1]].types)
        ]

    def _is(self, number: int, *types: str) -> bool:
        return not self.records[number].types.isdisjoint(types)

    def _product_of(self, path: RecordPath) -> int:
        return next(number for number in reversed(path) if number in self._shapes and not self._is(number, _OCCURRENCE))

    def _pairs(self, kind: str) -> Iterator[tuple[int, int, int]]:
        """Yield the number of each record of a type that relates two others, and those two."""
        for number, record in self.records.of_type(kind):
            references = record.references
            if len(references) > 1:
                yield number, references[0], references[1]

    def _read_structure(self) -> None:
        owners = {
            number: owner
            for number, record in self.records.of_type("PRODUCT_DEFINITION_SHAPE")
            for owner in record.references[:1]
        }
        for number, shape, representation in self._pairs("SHAPE_DEFINITION_REPRESENTATION"):
            if shape in owners:
                self._shapes[owners[shape]].append(representation)
                self._describing[owners[shape]] |= {number, shape}
        placing = {}
        for number, relationship, shape in self._pairs("CONTEXT_DEPENDENT_SHAPE_REPRESENTATION"):
            if shape in owners:
                placing[relationship] = owners[shape]
                self._describing[owners[shape]] |= {number, shape, relationship}
        placed = set(placing.values())
        for number, parent, _ in self._pairs(_OCCURRENCE):
            if number in placed:  # else a mapped item places it
                self._occurrences[parent].append(number)
        for number, one, other in self._pairs("SHAPE_REPRESENTATION_RELATIONSHIP"):
            if number not in placing:
                self._linked[one].append(other)
                self._linked[other].append(one)

    def _with_linked(self, representations: Iterable[int]) -> list[int]:
        found = list(dict.fromkeys(representations))
        seen = set(found)
        for number in found:  # the list grows until it is closed
            new = sorted(set(self._linked.get(number, ())) - seen)
            seen.update(new)
            found += new
        return found

    def _children(self, number: int) -> list[int] | None:
        """Return what a record holds, or None if it is a body."""
        record = self.records[number]
        if _OCCURRENCE in record.types:
            return record.references[1:2]
        if number in self._shapes or number in self._occurrences:
            return [*self._with_linked(self._shapes.get(number, ())), *self._occurrences.get(number, ())]
        if _COPY in record.types:
            sources = (self.records[source] for source in record.references[:1])
            return self._with_linked(item for source in sources for item in source.references[1:])
        if any(name.endswith("REPRESENTATION") for name in record.types):
            return record.references[:-1]  # the last is its context
        if record.types & _SETS:
            return record.references
        return [] if record.types & {_AXES, "PRODUCT_DEFINITION"} else None

    def _walk(self) -> Iterator[RecordPath]:
        inner = {child for _, _, child in self._pairs(_OCCURRENCE)}
        tops = [number for number in self._shapes if number not in inner and not self._is(number, _OCCURRENCE)]
        pending: list[RecordPath] = [(number,) for number in tops]
        count = 0
        while pending:
            path = pending.pop()
            children = self._children(path[-1])
            if children is None:
                yield path
                continue
            count += len(children)
            if count > _MOST_PLACED or len(path) > _DEEPEST:
                raise GeometryError("holds too many copies of its parts; export only the bodies of one cell")
            pending += [(*path, child) for child in children]

    def _invisible(self) -> Iterator[set[int]]:
        """Yield sets of records: a path that holds all of one set is hidden."""
        # Some writers give an occurrence's style the context of a representation or a relationship that belongs to it.
        on_paths = {number for path in self._placed for number in path}
        occurrence_of = {
            number: owner
            for owner, own in self._describing.items()
            for number in (*own, *self._shapes.get(owner, ()))
            if self._is(owner, _OCCURRENCE) and number not in on_paths
        }
        named = {number for _, record in self.records.of_type("INVISIBILITY") for number in record.references}
        layers = {number for number in named if self._is(number, "PRESENTATION_LAYER_ASSIGNMENT")}
        for number in named.union(*(self.records[layer].references for layer in layers)) - layers:
            if not self._is(number, *_STYLED):
                yield {occurrence_of.get(number, number)}
                continue
            references = self.records[number].references
            styles = (self.records[style] for style in references if self._is(style, "PRESENTATION_STYLE_BY_CONTEXT"))
            contexts = {context for style in styles for context in style.references[-1:]}
            own = [item for item in references if not self._is(item, *_STYLES, *_STYLED)]  # the item, then its context
            rule = {occurrence_of.get(item, item) for item in (*own[1:], *contexts)} & on_paths
            if contexts.isdisjoint(occurrence_of):  # else the whole occurrence is hidden, whichever item is named
                rule |= {item for item in own[:1] if not self._is(item, _AXES)}
            if rule:
                yield rule

    def _outer_shell(self, body: int) -> list[int]:
        """Return a list with a solid's outer shell, or with the body if it is a shell, or else an empty one."""
        shells = self.records[body].references[:1] if self._is(body, *_SOLIDS) else [body]
        return [shell for shell in shells if self._is(shell, *_SHELLS)]

    def _has_all_parts_hidden(self, body: int) -> bool:
        """Return whether a solid's shell, or each face of a shell, is hidden."""
        return bool(self._hidden) and any(
            shell in self._hidden or self._hidden.issuperset(self.records[shell].references)
            for shell in self._outer_shell(body)
        )


def _links(paths: Iterable[RecordPath]) -> set[tuple[int, int]]:
    return {link for path in paths for link in pairwise(path)}
