"""What the flow carries: species, the parameters of their rate laws, and their reactions."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from crom_cli.config import limits
from crom_cli.config.rate_law import FUNCTIONS, NAME, RateLaw
from crom_cli.config.schema import Keyword, Number, Range, Scale, Section, Share, invalid
from crom_cli.config.text import folded
from crom_cli.errors import suggestion
from crom_cli.records import omitted

Place = Literal["fluid", "obstacles"]
PLACES: tuple[Place, ...] = ("fluid", "obstacles")
_FLOW_FIELDS = ("velocity", "pressure")  # they share the keys of the errors with the species

Values = Annotated[dict[str, Number], Field(max_length=limits.SPECIES)]  # by species
Parameters = Annotated[dict[str, Number], Field(max_length=limits.PARAMETERS)]


class Species(Section):
    diffusivity: Scale


SpeciesTable = Annotated[dict[str, Species], Field(max_length=limits.SPECIES)]


class Reaction(Section):
    where: Annotated[Place, Keyword] = "fluid"
    rate: Annotated[str, AfterValidator(lambda text: " ".join(text.split()))]
    change: Annotated[Values, Field(min_length=1)]

    @classmethod
    def expand_shorthand(cls, value: Any) -> Any:
        if isinstance(value, dict) and any(")" in str(key) for key in value):
            raise invalid(("rate",), "inside { }, a comma ends the rate; put the rate in quotes")
        return value


class ObstacleConditions(Section):
    species: Values = {}


class SpeciesSampling(Section):
    """Each key left out follows the model's own case."""

    values: Range | None = omitted()
    obstacles: Share | None = omitted()  # of the samples in which the obstacles have a fixed value


def known_name(name: str, known: Collection[str], kind: str) -> str:
    """Letter case tells names such as k and K apart, and is otherwise free. Raises ValueError."""
    alike = [other for other in known if folded(other) == folded(name)]
    if name in known or len(alike) == 1:
        return name if name in known else alike[0]
    hint = suggestion(name, known) if known else "the model file has none"
    raise ValueError(f"unknown {kind}; {hint}")


def check_chemistry(species: Mapping[str, Any], parameters: Mapping[str, Any], reactions: Sequence[Reaction]) -> None:
    """Also spells the names in each `change` as the species are."""
    for section, names in (("species", species), ("parameters", parameters)):
        for name in names:
            if not re.fullmatch(NAME, name) or len(name) > limits.NAME_LENGTH:
                fault = f"a name has up to {limits.NAME_LENGTH} letters, digits and _, and starts with no digit"
                raise invalid((section, name), fault)
            if name in FUNCTIONS or (name in _FLOW_FIELDS if names is species else name in species):
                taken = (
                    "a function" if name in FUNCTIONS else "a field of the flow" if names is species else "a species"
                )
                raise invalid((section, name), f"this is the name of {taken}; choose another")
    if reactions and not species:
        raise invalid(("reactions",), "there is nothing to react; add 'species: {NAME: {diffusivity: D}}'")
    for number, reaction in enumerate(reactions):
        try:
            RateLaw.parse(reaction.rate, [*species, *parameters])
        except ValueError as error:
            raise invalid(("reactions", number, "rate"), str(error)) from None
        change = {}
        for name, amount in reaction.change.items():
            try:
                change[known_name(name, species, "species")] = amount
            except ValueError as error:
                raise invalid(("reactions", number, "change", name), str(error)) from None
        reaction.change = change
