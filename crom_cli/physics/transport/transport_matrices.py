"""A component's matrices for a scalar in the space of its velocity, as Firedrake assembled them."""

from typing import NamedTuple

from crom_cli.arrays import Matrix


class TransportMatrices(NamedTuple):
    """Each is symmetric, (unknowns, unknowns). [·] is the jump across a facet inside the mesh, and h the size there."""

    mass: Matrix  # ∫ c v
    diffusion: Matrix  # ∫ ∇c·∇v
    walls: Matrix  # ∫obstacles γ c v − v ∂c/∂n − c ∂v/∂n, which fixes c there
    smoothing: Matrix  # Σ δ h² ∫ [∂c/∂n][∂v/∂n]; times a speed, it keeps the advection stable
    kinks_at_walls: Matrix  # Σ h ∫ [∂c/∂n][∂v/∂n] beside the obstacles, which tells what the mesh misses
    kinks_elsewhere: Matrix

    @property
    def energy(self) -> Matrix:
        """The H1 inner product."""
        return self.diffusion + self.mass
