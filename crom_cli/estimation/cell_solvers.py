"""The factorised full-order Jacobians of single cells, with their neighbours frozen. Similar cells share one."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from crom_cli.arrays import Array
from crom_cli.coupling.penalty_equations import PenaltyEquations
from crom_cli.coupling.penalty_rows import sorted_csr
from crom_cli.physics.corrected_field import CorrectedField
from crom_cli.physics.estimator import Similarity
from crom_cli.solvers.clustering import cluster_means, k_means_of_sets
from crom_cli.solvers.mumps import RowSolver, mesh_ordering
from crom_cli.solvers.ranks import Ranks


class Cluster(NamedTuple):
    cells: Array  # of one type, in rising order
    typical: int  # the cell nearest to their mean


def clusters_of(similarity: Similarity) -> list[Cluster]:
    if not similarity.features:
        return [Cluster(cells, int(cells[0])) for cells in similarity.kinds]
    sets = list(map(similarity.features, similarity.kinds))
    labelled = k_means_of_sets(sets, similarity.extra, similarity.radius)
    clusters = []
    for cells, points, labels in zip(similarity.kinds, sets, labelled, strict=True):
        gaps = np.linalg.norm(points - cluster_means(points, labels)[labels], axis=1)
        for own in (labels == label for label in range(labels.max() + 1)):
            clusters.append(Cluster(cells[own], int(cells[own][gaps[own].argmin()])))
    return clusters


class CellSolvers:
    """The solvers of all clusters. Unless it `holds_factors`, it has one at a time and makes each anew for a sweep."""

    def __init__(
        self,
        field: CorrectedField,
        equations: PenaltyEquations,
        similarity: Similarity,
        holds_factors: bool,
        single: bool = True,
    ) -> None:
        self._field = field
        self._single = single
        self._equations = equations
        clusters = clusters_of(similarity)
        self._held_together = [clusters] if holds_factors else [[cluster] for cluster in clusters]
        self._solvers: list[RowSolver] = []
        self._colours = field.grid.places.sum(axis=1) % 2

    def red_black(self) -> Iterator[tuple[Array, RowSolver]]:
        """Yield the cells of each cluster with its solver: of those held together, first the red and then the black."""
        for clusters in self._held_together:
            if len(self._held_together) > 1:
                self.close()
            self._solvers += map(self._factorised, clusters[len(self._solvers) :])
            for colour, (cluster, solver) in product((0, 1), zip(clusters, self._solvers, strict=True)):
                yield cluster.cells[self._colours[cluster.cells] == colour], solver

    def _factorised(self, cluster: Cluster) -> RowSolver:
        equations = self._equations
        one = np.array([cluster.typical])
        matrix = equations.rows(cluster.typical, is_alone=True).own
        if not equations.is_linear:
            state = self._field.mean(cluster.cells if equations.is_quadratic else one)
            entries = np.nan_to_num(equations.jacobian(one, state)[0], posinf=0, neginf=0)
            pattern = equations.pattern(equations.component_of(one))
            matrix = matrix + sparse.csr_array((entries, pattern), shape=matrix.shape)
        matrix = sorted_csr(matrix)
        ordering = mesh_ordering(self._field.grid.box.dimension)
        solver = RowSolver(matrix, Ranks(together=False), single=self._single, ordering=ordering)
        solver.factorise(matrix.data)
        return solver

    def close(self) -> None:
        while self._solvers:
            self._solvers.pop().close()
