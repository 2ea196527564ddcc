"""What a solution's species show of a mesh that is too coarse for them."""

from collections.abc import Iterator

import numpy as np

from crom_cli.arrays import Array, squares
from crom_cli.config.model import ModelSettings
from crom_cli.physics.mesh_advice import finer_mesh
from crom_cli.physics.transport.extremes import Extremes
from crom_cli.physics.transport.solution import TransportSolution
from crom_cli.physics.transport.wall_layers import obstacle_layers, wall_layers

# Of `WallLayers.thinness`. Against fine meshes, on channels and posts at cell Péclet numbers of 3 to 400,000, the error
# passed about 3% here: that of the flux to a Dirichlet value, and that of the value under a given flux.
_THIN_IF_DIRICHLET = 0.17
_THIN_OTHERWISE = 0.06
# These were chosen by hand, and decide only a warning.
_LARGE_JUMP = 0.12  # of the gradient; it goes with errors from about 1%
_UNIFORM = 1e-5  # of a species' values: a smaller gradient is round-off
_NEGATIVE_SHARE = 0.01  # of one cell's nodes: fewer dip beside any step in the Dirichlet values


def gradient_jumps(species: TransportSolution) -> tuple[Array, Array]:
    """Return the squared norms of the gradient's jumps between elements, and of the gradient itself.

    The first is (cells, species, 2), at the obstacles and elsewhere, and the second is (species,). Cells at a step in
    the given values are left out.
    """
    grid = species.grid
    counts = ~_at_steps(species)
    jumps = np.zeros((*counts.shape, 2))
    whole = np.zeros(counts.shape)
    for index, cells in grid.groups.items():
        matrices = species.components[index].matrices
        states = species.states[index]
        jumps[cells, :, 0] = squares(matrices.jumps_at_walls, states)
        jumps[cells, :, 1] = squares(matrices.jumps_elsewhere, states)
        whole[cells] = squares(matrices.diffusion, states)
    floor = grid.size * (_UNIFORM * (species.sizes + np.abs(species.baselines))) ** 2 + 1e-300
    return jumps * counts[..., None], (whole * counts).sum(axis=0) + floor


def _at_steps(species: TransportSolution) -> Array:
    """Flag where no mesh gives a smooth gradient: (cells, species).

    That is where different given values meet, and where a Dirichlet value ends along a wall.
    """
    grid = species.grid
    problem = species.problem
    has_values = problem.on_sides(problem.is_dirichlet)
    if problem.is_entered is not None:
        has_values |= problem.on_sides(problem.is_feed) & problem.is_entered.any(axis=-1, keepdims=True)
    values = np.where(has_values, problem.values[grid.segment], np.nan)
    on_walls = problem.on_sides(problem.is_dirichlet & ~grid.is_port[:, None])
    found = np.zeros((grid.size, len(problem.fields)), bool)
    for side in grid.box.sides:
        own = values[:, side.index]
        open_areas = [sum(opening.measure for opening in item.topology.wet[side]) for item in species.components]
        is_crossed = (np.array(open_areas) < grid.box.area(side) - 1e-8)[grid.component, None]  # by an obstacle
        met = [np.where(is_crossed & problem.on_obstacles, problem.obstacle_values, np.nan)]
        is_fixed = on_walls[:, side.index]
        for end in (end for end in grid.box.sides if end.axis != side.axis):
            neighbours = grid.neighbour[:, end.index]
            met.append(np.where(neighbours[:, None] >= 0, own[neighbours], values[:, end.index]))
            found |= (neighbours >= 0)[:, None] & (is_fixed != is_fixed[neighbours])
        found |= (np.abs(np.array(met) - own) > 0).any(axis=0)
    return found


def layer_warnings(
    model: ModelSettings, species: TransportSolution, extremes: Extremes, obstacle_fluxes: Array, is_reduced: bool
) -> Iterator[str]:
    """Warn of each species whose layers the mesh does not resolve.

    A resolved field has layers thicker than the elements at its walls, a nearly continuous gradient, and no negative
    values that its equations do not have.
    """
    grid = species.grid
    kinetics = species.problem.kinetics
    jumps, whole = gradient_jumps(species)
    on_walls = wall_layers(species, extremes)
    on_obstacles = obstacle_layers(species, extremes, obstacle_fluxes)

    def remedy(cell: int, number: int) -> str:
        return finer_mesh(model, int(grid.component[cell]), at_obstacles=jumps[cell, number].argmax() == 0)

    for number, name in enumerate(kinetics.names):
        relative_jump = np.sqrt(max(jumps[:, number].sum(), 0) / whole[number])
        limit = _THIN_IF_DIRICHLET if species.problem.on_obstacles[number] else _THIN_OTHERWISE
        thin = [
            (layers.worst_cell(number), at_obstacles)
            for layers, most, at_obstacles in ((on_walls, _THIN_IF_DIRICHLET, False), (on_obstacles, limit, True))
            if layers.mean_thinness(number) > most
        ]
        for cell, at_obstacles in thin:
            surface = "obstacles" if at_obstacles else "walls"
            yield (
                f"the mesh is too coarse for the layers of '{name}' on the {surface}, most in {grid.describe(cell)}: "
                "they are thinner than its elements resolve, so the flux and the values there may be far off; "
                + finer_mesh(model, int(grid.component[cell]), at_obstacles)
            )
        if relative_jump > _LARGE_JUMP and not thin:
            cell = int(jumps[:, number].sum(axis=1).argmax())
            yield (
                f"the mesh is too coarse for the layers of '{name}': its gradient jumps between elements by "
                f"{relative_jump:.0%} of itself, most in {grid.describe(cell)}; {remedy(cell, number)}"
            )
        cell = int(extremes.negative[:, number].argmax())
        if kinetics.ranges[number, 0] >= 0 and extremes.negative[cell, number] > _NEGATIVE_SHARE:
            cause = f"the mesh may be too coarse there; {remedy(cell, number)}"
            if not kinetics.stays_positive[number]:
                cause = "a reaction takes it even at 0; if it is a concentration, let that rate vanish with it"
            elif kinetics.multiplies[number]:
                cause = f"it makes more of itself, and may have no steady state; or else {cause}"
            elif is_reduced:
                cause = f"check the model with --estimate, and if that is small, {remedy(cell, number)}"
            least = extremes.least[:, number].min()
            yield f"'{name}' goes negative, to {least:.2g}, and most widely in {grid.describe(cell)}: {cause}"
