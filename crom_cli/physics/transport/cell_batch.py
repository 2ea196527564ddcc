"""Some cells of one type in the species' condensed coupling. Each has its own advection, which is kept as a matrix."""

import numpy as np

from crom_cli.arrays import Array
from crom_cli.coupling.condensation import SchurBlocks
from crom_cli.kernels.dense import invert
from crom_cli.physics.transport.advecting_flow import AdvectingFlow
from crom_cli.physics.transport.boundary_values import BoundaryValues
from crom_cli.physics.transport.cell_interior import CellMatrices
from crom_cli.physics.transport.surfaces import Surfaces


class CellBatch:
    """A batch of cells of one type. Its methods take the rows z of `cell_interior`, as (cells, block, z).

    The attribute `rows` says where its cells are among the rank's.
    """

    def __init__(
        self,
        boundary: BoundaryValues,
        flow: AdvectingFlow,
        surfaces: Surfaces,
        matrices: CellMatrices,
        block: list[int],
        cells: Array,
        rows: slice,
    ) -> None:
        problem = boundary.problem
        component = surfaces.component
        size = len(matrices.diffusion)
        self.surfaces = surfaces
        self.cells = cells
        self.rows = rows
        self._faces = slice(size - component.size)
        self._own = slice(size - component.size, size)
        weights = np.column_stack([flow.velocities, flow.speeds]).astype(matrices.advection.dtype)
        self._advection = (weights @ matrices.advection).reshape(len(cells), size, size)

        diffusivities = problem.diffusivities[block, None, None]
        walls = diffusivities * problem.on_obstacles[block, None, None] * surfaces.walls
        self._diffusion = diffusivities * matrices.diffusion
        self._diffusion[:, self._own, self._own] += walls
        self._load = (problem.obstacle_values - problem.datum)[block, None] * (walls @ component.unit)
        pinning = boundary.pinning(component, cells, block)
        self._pinning = diffusivities[:, 0] * pinning if pinning.any() else None
        self._face_loads: list[tuple[Array, slice, Array]] = []

    def add_face_term(self, cells: Array, first: int, matrices: Array, loads: Array) -> None:
        """Add λ matrix − load to one face's equations, whose modes start at `first`, in the cells at these indices.

        `matrices` is (cells, modes, modes), and `loads` is (cells, block, modes).
        """
        modes = slice(first, first + loads.shape[-1])
        self._advection[cells, modes, modes] += matrices
        self._face_loads.append((cells, modes, loads))

    def linear_residual(self, rows: Array) -> Array:
        """Return the linear terms. The diffusion is in double precision: its round-off would add up along an array."""
        residual = (rows.swapaxes(0, 1) @ self._diffusion).swapaxes(0, 1)
        residual += rows.astype(self._advection.dtype) @ self._advection
        residual[..., self._own] -= self._load
        for cells, modes, loads in self._face_loads:
            residual[cells, :, modes] -= loads
        if self._pinning is not None:
            residual[..., self._own] += self._pinning * rows[..., self._own]
        return np.asarray(residual)

    def eliminate(self, reaction_jacobians: dict[tuple[int, int], Array], into: SchurBlocks) -> None:
        """Eliminate the cells' own unknowns by static condensation, and store the Schur blocks.

        `reaction_jacobians` is what `Reactions.jacobians` returns.
        """
        on_faces = into.schur.shape[1]
        whole = self._jacobians(reaction_jacobians, on_faces)
        faces = slice(on_faces)
        free = slice(on_faces, None)
        used = slice(whole.shape[1] - on_faces)
        inverse = into.inverse[:, used, used] = invert(whole[:, free, free].copy())
        into.face_by_interior[:, :, used] = whole[:, faces, free]
        interior_by_face = np.matmul(inverse, whole[:, free, faces], out=into.interior_by_face[:, used])
        np.subtract(whole[:, faces, faces], whole[:, faces, free] @ interior_by_face, out=into.schur)

    def _jacobians(self, reaction_jacobians: dict[tuple[int, int], Array], on_faces: int) -> Array:
        """Return each cell's transposed Jacobian for the whole block.

        The trace DOFs come first, with the species varying fastest. Then come each species' own unknowns in turn.
        """
        count = len(self._diffusion)
        size = self.surfaces.component.size
        cells = len(self.cells)
        dtype = self._advection.dtype
        free = slice(on_faces, on_faces + count * size)
        own = [slice(on_faces + number * size, on_faces + (number + 1) * size) for number in range(count)]
        if count == 1:
            whole = self._advection + self._diffusion[0].astype(dtype)
        else:
            whole = np.zeros((cells, free.stop, free.stop), dtype)
            for number, diffusion in enumerate(self._diffusion):
                linear = self._advection + diffusion.astype(dtype)
                parts = (slice(number, on_faces, count), self._faces), (own[number], self._own)
                for rows, of_rows in parts:
                    for columns, of_columns in parts:
                        whole[:, rows, columns] = linear[:, of_rows, of_columns]
        for (equation, unknown), entries in reaction_jacobians.items():
            whole[:, own[unknown], own[equation]] += entries.reshape(cells, size, size)
        if self._pinning is not None:
            np.einsum("cii->ci", whole[:, free, free])[:] += self._pinning.reshape(cells, -1)
        return np.asarray(whole)
