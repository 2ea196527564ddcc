"""The records of a STEP file (ISO 10303-21), as far as their types and their references to each other.

The CAD kernel reads the geometry. Through gmsh it does not tell what is hidden, and its reader of styles would follow
links to other files.
"""

import re
from collections.abc import Iterator, Mapping, Set
from typing import NamedTuple

_STRING_OR_COMMENT = re.compile(r"'[^']*(?:'|\Z)|/\*.*?(?:\*/|\Z)", re.DOTALL)
_PUNCTUATION = str.maketrans(";#(),", "     ")
_RECORD = re.compile(r"\s*#(\d{1,18})\s*=\s*(\w*)")
_REFERENCE = re.compile(r"#(\d{1,18})")
_TYPE = re.compile(r"\b(\w+)\s*\(")
_LIST_OF_REFERENCES = re.compile(r"\(\s*#[#\d\s,]*\)")
_MILLIMETRES = {"$": 1e3, ".CENTI.": 10.0, ".MILLI.": 1.0, ".MICRO.": 1e-3, ".NANO.": 1e-6}  # by prefix of the metre
_OTHER_UNITS = {"INCH": 25.4, "FOOT": 304.8}


class Record(NamedTuple):
    """An entity instance. A complex one has several types."""

    types: frozenset[str]
    text: str  # what follows its number

    @property
    def references(self) -> list[int]:
        return [int(number) for number in _REFERENCE.findall(self.text)]

    @property
    def name(self) -> str:
        """Its first string."""
        return self.text.partition("'")[2].partition("'")[0]


class StepRecords(dict[int, Record]):
    """A file's records, by their numbers. A missing one is blank."""

    def __init__(self, content: bytes) -> None:
        self._statements = _STRING_OR_COMMENT.sub(_without_punctuation, content.decode("latin-1")).split(";")
        for statement in self._statements:
            if start := _RECORD.match(statement):
                text = statement[start.start(2) :]
                types = [start[2]] if start[2] else _TYPE.findall(text)
                self[int(start[1])] = Record(frozenset(map(str.upper, types)), text)

    def __missing__(self, number: int) -> Record:
        return Record(frozenset(), "")

    def of_type(self, *types: str) -> Iterator[tuple[int, Record]]:
        return ((number, record) for number, record in self.items() if not record.types.isdisjoint(types))

    @property
    def unit(self) -> float:
        """The millimetres in the unit of length of the first geometric context, or 1 if it is not a usual one."""
        contexts = (record for _, record in self.of_type("GLOBAL_UNIT_ASSIGNED_CONTEXT"))
        for unit in (self[number] for context in contexts for number in context.references):
            if "LENGTH_UNIT" in unit.types:
                prefix = re.search(r"SI_UNIT\s*\(\s*([$.A-Z]+)", unit.text)
                return _MILLIMETRES.get(prefix[1], 1.0) if prefix else _OTHER_UNITS.get(unit.name.upper(), 1.0)
        return 1.0

    def content_without(self, records: Set[int], members: Mapping[int, Set[int]]) -> bytes:
        """Return the file's content less some records, and less some members of other records' lists."""
        kept = []
        for statement in self._statements:
            start = _RECORD.match(statement)
            number = int(start[1]) if start else -1
            if number not in records:
                kept.append(_without_members(statement, members[number]) if number in members else statement)
        return ";".join(kept).encode("latin-1")


def _without_punctuation(found: re.Match[str]) -> str:
    """Drop a comment, and blank whatever in a string could be taken for syntax."""
    return found[0].translate(_PUNCTUATION) if found[0].startswith("'") else " "


def _without_members(statement: str, members: Set[int]) -> str:
    def shortened(found: re.Match[str]) -> str:
        kept = (f"#{number}" for number in _REFERENCE.findall(found[0]) if int(number) not in members)
        return f"({','.join(kept)})"

    return _LIST_OF_REFERENCES.sub(shortened, statement, count=1)
