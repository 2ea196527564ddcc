"""Parse YAML into plain data that keeps the file and line of each value.

Scalars stay text, and the schema converts them. So `1e-3` is a number where a number is wanted,
`no` is a name where a name is wanted, and no tag can construct an object. PyYAML parses; its own
loaders cannot build the data, as they forget lines, let a repeated key pass, and put no limit on aliases.
"""

import copy
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import reduce
from pathlib import Path
from typing import Any, cast

import yaml

from crom_cli.config import limits
from crom_cli.config.text import folded, read_text
from crom_cli.errors import InputError, suggestion

KeyPath = tuple[str | int, ...]
_CASE_SENSITIVE = ("species", "feed", "parameters", "change")  # their keys are symbols, so k and K differ
_Loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


@dataclass
class Document:
    """Nested dicts, lists and strings, with the place ('file:line') of each key path."""

    data: Any
    name: str
    folder: Path
    places: dict[KeyPath, str] = field(default_factory=dict)

    def place(self, *keys: str | int) -> str:
        """Return the 'file:line' of the deepest known part of a key path."""
        path = reduce(_extended, keys, cast(KeyPath, ()))
        while path and path not in self.places:
            path = path[:-1]
        return self.places.get(path, self.name)

    def error(self, keys: KeyPath, message: str) -> InputError:
        """Return an InputError whose message starts with the file, the line and the key path."""
        dotted = key_text(keys)
        return InputError(f"{self.place(*keys)}: {dotted + ': ' if dotted else ''}{message}")

    def path_of(self, name: str) -> Path:
        """Resolve a path written in the document. It is relative to the file, and may have Windows separators."""
        path = self.folder / name
        return path if "\\" not in name or path.exists() else self.folder / name.replace("\\", "/")

    def section(self, key: str) -> "Document":
        """Return the value of a top-level key as a document of its own."""
        places = {path[1:]: place for path, place in self.places.items() if path[:1] == (key,)}
        return Document(self.data.get(matching_key(self.data, key)) or {}, self.name, self.folder, places)

    def with_value(self, keys: tuple[str, ...], value: Any, place: str) -> "Document":
        """Return a copy with `value` at a key path. Errors in that value will name `place`."""
        data = node = copy.deepcopy(self.data)
        path: KeyPath = ()
        for key in keys[:-1]:
            step = _step(node, path, key, place)
            if isinstance(node, dict) and node.get(step) is None:
                node[step] = {}
            if not isinstance(node[step], dict | list):
                raise InputError(f"{place}: '{key}' has no keys of its own; set it as a whole")
            node = node[step]
            path = _extended(path, step)
        step = _step(node, path, keys[-1], place)
        node[step] = value
        path = _extended(path, step)
        places = {known: where for known, where in self.places.items() if known[: len(path)] != path}
        for length in range(1, len(path) + 1):
            places.setdefault(path[:length], place)
        return Document(data, self.name, self.folder, places)

    def without(self, keys: tuple[str, ...]) -> "Document":
        """Return a copy that lacks the last key of a path, or the document itself if no mapping has it."""
        data = node = copy.deepcopy(self.data)
        path: KeyPath = ()
        try:
            for key in keys:
                parent = node
                step = _step(parent, path, key, self.name)
                node = parent[step]
                path = _extended(path, step)
        except (InputError, KeyError, TypeError):
            return self
        if isinstance(parent, dict):
            del parent[step]
        return Document(data, self.name, self.folder, self.places)


def key_text(keys: KeyPath) -> str:
    """Write a key path as a message shows it, such as reactions[0].rate."""
    return "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys).lstrip(".")


def _canonical(path: KeyPath, key: str) -> str:
    """Return the canonical form of a key of the mapping at `path`."""
    return key.strip() if path and path[-1] in _CASE_SENSITIVE else folded(key)


def _extended(path: KeyPath, key: str | int) -> KeyPath:
    return (*path, key if isinstance(key, int) else _canonical(path, key))


def _step(node: Any, path: KeyPath, key: str, place: str) -> Any:
    """Return the subscript of `node` that `key` means: a mapping's key, or the index of a list's item of that name."""
    if isinstance(node, dict):
        return next((known for known in node if _canonical(path, str(known)) == _canonical(path, key)), key)
    names = [str(item.get(matching_key(item, "name")) or "") if isinstance(item, dict) else "" for item in node]
    if folded(key) not in map(folded, names):
        hint = suggestion(key, filter(None, names)) if any(names) else "set the list as a whole"
        raise InputError(f"{place}: no item of this list is named '{key}'; {hint}")
    return list(map(folded, names)).index(folded(key))


def matching_key(mapping: dict[str, Any], key: str) -> str:
    """Return the mapping's own spelling of `key`, or `key` itself if the mapping lacks it."""
    return next((known for known in mapping if folded(str(known)) == folded(key)), key)


def read_document(path: Path) -> Document:
    """Read a YAML file whose top level must be a mapping."""
    document = parse_document(read_text(path, limits.YAML_BYTES), str(path), path.parent)
    if document.data is None:
        raise InputError(f"{path}: the file is empty; 'crom init' writes examples")
    if not isinstance(document.data, dict):
        raise InputError(f"{path}:1: expected 'key: value' lines; 'crom init' writes examples")
    return document


def parse_document(text: str, name: str, folder: Path) -> Document:
    """Parse YAML text, which may be indented with tabs alone. Errors call it `name`."""
    indents = re.findall(r"^[ \t]+(?=[^\s#])", text, flags=re.MULTILINE)
    if any("\t" in indent for indent in indents):
        if any("\t" in indent.lstrip("\t") or not indent.startswith("\t") for indent in indents):
            line = text.count("\n", 0, text.index("\t")) + 1
            raise InputError(f"{name}:{line}: indented with both tabs and spaces; use spaces only")
        text = re.sub(r"^\t+", lambda tabs: "  " * len(tabs[0]), text, flags=re.MULTILINE)
    builder = _Builder(name)
    try:
        data = builder.only_document(yaml.parse(text.replace("\t", " "), Loader=_Loader))
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        context = f" {error.context} from line {error.context_mark.line + 1}" if error.context_mark else ""
        raise InputError(
            f"{name}:{line}: not valid YAML: {error.problem}{context}; check the indentation, colons and brackets"
        ) from None
    except yaml.YAMLError as error:
        raise InputError(f"{name}: not valid YAML: {' '.join(str(error).split())}") from None
    return Document(data, name, folder, builder.places)


class _Builder:
    """A builder of plain data from PyYAML's events, which enforces the limits before anything is expanded."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.places: dict[KeyPath, str] = {}
        self.anchors: dict[str, tuple[Any, int, int]] = {}  # value, size, depth
        self.size = 0
        self.deepest = 0

    def only_document(self, events: Iterator[Any]) -> Any:
        data = None
        for event in events:
            if isinstance(event, yaml.NodeEvent):
                value = self._value(event, events, ())
                if value is not None and data is not None:
                    raise InputError(f"{self._place(event)}: a second YAML document; keep one in a file")
                data = data if value is None else value
        return data

    def _place(self, event: Any) -> str:
        return f"{self.name}:{event.start_mark.line + 1}"

    def _count(self, event: Any, size: int, depth: int) -> None:
        self.size += size
        self.deepest = max(self.deepest, depth)
        if depth > limits.YAML_DEPTH:
            raise InputError(f"{self._place(event)}: nested deeper than the limit of {limits.YAML_DEPTH} levels")
        if self.size > limits.YAML_VALUES:
            raise InputError(
                f"{self._place(event)}: more than the limit of {limits.YAML_VALUES} values (aliases count in full); "
                "put a large layout in a CSV file"
            )

    def _value(self, event: Any, events: Iterator[Any], path: KeyPath) -> Any:
        """Build the value that starts with `event`, taking the rest of it from `events`."""
        self.places.setdefault(path, self._place(event))
        value: Any
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise InputError(f"{self._place(event)}: the alias *{event.anchor} has no finished anchor before it")
            value, size, depth = self.anchors[str(event.anchor)]
            self._count(event, size, len(path) + depth)
            return copy.deepcopy(value)
        if event.tag and not re.fullmatch(r"!|tag:yaml\.org,2002:(str|int|float|bool|seq|map)", event.tag):
            raise InputError(f"{self._place(event)}: YAML tags are not supported; remove '{event.tag}'")
        size_before = self.size
        deepest_before = self.deepest
        self.deepest = 0
        self._count(event, 1, len(path))
        if isinstance(event, yaml.ScalarEvent):
            self._count(event, len(event.value) // 100, len(path))
            value = None if not event.style and event.value in ("", "~", "null", "Null", "NULL") else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = []
            for item in events:
                if isinstance(item, yaml.SequenceEndEvent):
                    break
                value.append(self._value(item, events, (*path, len(value))))
        else:
            value = self._mapping(events, path)
        if event.anchor:
            self.anchors[event.anchor] = (value, self.size - size_before, self.deepest - len(path))
        self.deepest = max(self.deepest, deepest_before)
        return value

    def _mapping(self, events: Iterator[Any], path: KeyPath) -> dict[str, Any]:
        """Build a mapping, refusing repeated keys and applying YAML's merge key '<<'."""
        mapping: dict[str, Any] = {}
        for key in events:
            if isinstance(key, yaml.MappingEndEvent):
                break
            if not isinstance(key, yaml.ScalarEvent):
                raise InputError(f"{self._place(key)}: a key must be plain text")
            inner = _extended(path, key.value)
            if inner in self.places:
                raise InputError(
                    f"{self._place(key)}: the key '{key.value}' is repeated (first at {self.places[inner]}); remove one"
                )
            self.places[inner] = self._place(key)
            mapping[key.value.strip()] = self._value(next(events), events, inner)
        merged = mapping.pop("<<", [])
        for defaults in merged if isinstance(merged, list) else [merged]:
            if not isinstance(defaults, dict):
                raise InputError(f"{self.places[(*path, '<<')]}: '<<' merges 'key: value' sections only")
            present = {_canonical(path, name) for name in mapping}  # its own keys win, then the earliest section's
            mapping |= {name: value for name, value in defaults.items() if _canonical(path, name) not in present}
        return mapping
