"""Settings given outside the files: `--set`, the solver flags, and `settings=` in Python."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from crom_cli.config.case import ALTERNATIVE_KEYS, CaseSettings
from crom_cli.config.document import Document, parse_document
from crom_cli.config.model import ModelSettings
from crom_cli.config.text import folded
from crom_cli.errors import InputError
from crom_cli.topology import Box

# Setting one of these replaces its alternatives, so that `--set layout.file=...` works on any case.
_ALTERNATIVES = (
    *(((), keys) for keys in ALTERNATIVE_KEYS),
    (("layout",), ("rows", "file", "random", "layers")),
    *((("boundaries", side.name), ("velocity", "flow_rate", "volume_rate", "pressure")) for side in Box.unit(3).sides),
)
_PORT_VALUES = {"species": "feed", "feed": "species"}  # likewise, for all species or for the one that is set


@dataclass(frozen=True)
class Override:
    """A value for one key path, which replaces the one in the model or case file."""

    keys: tuple[str, ...]
    value: Any
    place: str  # where it was given, for error messages

    @classmethod
    def parse(cls, text: str) -> "Override":
        """Parse the `key.path=value` of a `--set` flag. The value is YAML."""
        key, equals, value = text.partition("=")
        place = f"--set {text}"
        if not equals or not all(key.split(".")):
            raise InputError(f"{place}: write key=value, for example --set basis.velocity=60")
        first, *rest = key.strip().split(".")
        return cls((folded(first), *rest), parse_document(value, place, Path()).data, place)

    @property
    def for_model(self) -> bool:
        """Whether the override applies to the model. One with an unknown key does, so that it is reported."""
        key = self.keys[0]
        return key != "case" and (key in ModelSettings.model_fields or key not in CaseSettings.model_fields)

    @property
    def for_case(self) -> bool:
        return self.keys[0] == "case" or self.keys[0] in CaseSettings.model_fields


def overridden_model(document: Document, overrides: Iterable[Override]) -> Document:
    for override in overrides:
        if override.for_model:
            document = _with_value(document, override.keys, override)
    return document


def overridden_case(document: Document, overrides: Iterable[Override]) -> Document:
    for override in overrides:
        if override.for_case:
            keys = override.keys[1:] if override.keys[0] == "case" else override.keys
            if not keys:
                raise InputError(f"{override.place}: name a key of the case, for example case.viscosity")
            document = _with_value(document, keys, override)
    return document


def _with_value(document: Document, keys: tuple[str, ...], override: Override) -> Document:
    """Return the document with the override's value at `keys`, and with that key's alternatives cleared."""
    for parent, choices in _ALTERNATIVES:
        depth = len(parent)
        if keys[:depth] == parent and len(keys) > depth and keys[depth] in choices:
            for other in set(choices) - {keys[depth]}:
                document = document.with_value((*parent, other), None, override.place)
    if keys[0] in ("boundaries", "inflow"):
        for depth in range(max(len(keys) - 2, 1), len(keys)):
            if replaced := _PORT_VALUES.get(folded(keys[depth])):
                document = document.without((*keys[:depth], replaced, *keys[depth + 1 :]))
    return document.with_value(keys, override.value, override.place)
