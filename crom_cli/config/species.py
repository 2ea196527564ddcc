"""The settings of transport: species, the parameters of their rate laws, and their reactions."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import AfterValidator, Field, ValidatorFunctionWrapHandler, WrapValidator

from crom_cli.config import limits
from crom_cli.config.document import KeyPath
from crom_cli.config.schema import Keyword, Number, Range, Scale, Section, Share, WhenGiven, invalid
from crom_cli.config.text import folded
from crom_cli.errors import suggestion
from crom_cli.records import omitted

Place = Literal["fluid", "obstacles"]
PLACES: tuple[Place, ...] = ("fluid", "obstacles")
_FLOW_FIELDS = ("velocity", "pressure")  # they share the keys of the errors with the species

_NUMBER_TEXT = r"\s*[-+−]?([\d.,][\d.,_]*([eE][-+−]?\d+)?|\.?(?i:nan|inf|infinity))\s*"  # a faulty one too


def _number_or_formula(value: Any, as_number: ValidatorFunctionWrapHandler) -> Any:
    if isinstance(value, str) and not re.fullmatch(_NUMBER_TEXT, value):
        return " ".join(value.split())
    return as_number(value)


if TYPE_CHECKING:
    NumberOrFormula = float | str
else:
    NumberOrFormula = Annotated[Number, WrapValidator(_number_or_formula)]

Values = Annotated[dict[str, Number], WhenGiven, Field(max_length=limits.SPECIES)]  # by species
Parameters = Annotated[dict[str, NumberOrFormula], WhenGiven, Field(max_length=limits.PARAMETERS)]


def names_a_temperature(name: str) -> bool:
    """Guess whether a species is a temperature, from a name such as T, T_gas or temp."""
    return bool(re.fullmatch(r"T([_\d]\w*)?|(?i:temp([_\d]\w*)?|\w*temperature\w*)", name))


class Species(Section):
    """A scalar that is advected and diffuses, such as a concentration or a temperature."""

    diffusivity: Scale


SpeciesTable = Annotated[dict[str, Species], WhenGiven, Field(max_length=limits.SPECIES)]


class Reaction(Section):
    """A source term in the fluid or on the obstacles: each species gains its `change` times the `rate`."""

    where: Annotated[Place, Keyword] = "fluid"
    rate: Annotated[str, AfterValidator(lambda text: " ".join(text.split()))]
    change: Annotated[dict[str, NumberOrFormula], WhenGiven, Field(min_length=1, max_length=limits.SPECIES)]

    @classmethod
    def expand_shorthand(cls, value: Any) -> Any:
        if isinstance(value, dict) and any(")" in str(key) for key in value):
            raise invalid(("rate",), "inside { }, a comma ends the rate; put the rate in quotes")
        return value


class ObstacleConditions(Section):
    """The Dirichlet values of species on the obstacles."""

    species: Values = {}


class SpeciesSampling(Section):
    """How one species' boundary values are sampled. Each key that is left out follows the model's own case."""

    values: Range | None = omitted()
    obstacles: Share | None = omitted()  # the fraction of samples with a Dirichlet value on the obstacles


def unknown_name(names: Iterable[str], known: Collection[str], kind: str, keys: KeyPath) -> tuple[KeyPath, str] | None:
    """Return the key path of the first name that is not known, with its message. Names are case-sensitive."""
    for name in names:
        if name not in known:
            other_case = [other for other in known if folded(other) == folded(name)]
            hint = suggestion(next(iter(other_case), name), known) if known else "the model file has none"
            return (*keys, name), f"unknown {kind}; {hint}"
    return None


def check_chemistry(species: Mapping[str, Any], parameters: Mapping[str, Any], reactions: Sequence[Reaction]) -> None:
    """Raise a validation error for an unusable name of a species or parameter, or for a faulty reaction."""
    from crom_cli.config.formula import FUNCTIONS, NAME, Formula  # late, as most models have no use for these
    from crom_cli.config.parameters import CoefficientError, change_values, parameter_values

    for section, names in (("species", species), ("parameters", parameters)):
        for name in names:
            if not re.fullmatch(NAME, name) or len(name) > limits.NAME_LENGTH:
                fault = f"a name has up to {limits.NAME_LENGTH} letters, digits and _, and starts with no digit"
                raise invalid((section, name), fault)
            if name in FUNCTIONS:
                taken = "a function"
            elif section == "species" and name in _FLOW_FIELDS:
                taken = "a field of the flow"
            elif section == "parameters" and name in species:
                taken = "a species"
            else:
                continue
            raise invalid((section, name), f"this is the name of {taken}; choose another")
    if reactions and not species:
        raise invalid(("reactions",), "there is nothing to react; add 'species: {NAME: {diffusivity: D}}'")
    for number, reaction in enumerate(reactions):
        try:
            Formula.parse(reaction.rate, [*species, *parameters])
        except ValueError as error:
            raise invalid(("reactions", number, "rate"), str(error)) from None
        if unknown := unknown_name(reaction.change, species, "species", ("reactions", number, "change")):
            raise invalid(*unknown)
    try:
        values = parameter_values(parameters, species)
        for number, reaction in enumerate(reactions):
            change_values(number, reaction.change, values, species)
    except CoefficientError as error:
        raise invalid(error.keys, str(error)) from None
