"""A solved array's species, as `array_flow` holds its flow."""

from crom_cli.output.array_flow import ArrayFields
from crom_cli.physics.flow.taylor_hood import TaylorHood
from crom_cli.physics.transport.scalar_basis import ScalarBasis


class Concentrations(ArrayFields[ScalarBasis]):
    """`names` are those of the species, and the states include their datum."""

    @property
    def width(self) -> int:
        return len(self.names)

    def _nodal(self, space: TaylorHood) -> ScalarBasis:
        return ScalarBasis(space)
