"""Choose the patches of the next enrichment step: as they are in the device, or with other cells and forcing."""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import islice

import numpy as np

from crom_cli.arrays import Array
from crom_cli.artifacts.enrichment_steps import Design, EnrichmentStep, Patch, PendingSamples, Truncations
from crom_cli.config.model import ModelSettings
from crom_cli.coupling.solution import Field, Solutions
from crom_cli.domain.grid import Grid
from crom_cli.domain.problem import Problems
from crom_cli.enrichment.evaluation import Evaluation
from crom_cli.enrichment.patches import patch_size, patches_by_need, rarity
from crom_cli.estimation.error_checks import LARGE_ARRAY
from crom_cli.physics.base import FLOW
from crom_cli.physics.coverage import Ranges
from crom_cli.physics.storage import PatchStates
from crom_cli.simulation.posed_case import PosedCase
from crom_cli.training.designs import as_solved, design_of, random_factors, with_forcing_apart

_CELLS = {2: (45, 150), 3: (32, 64)}  # by dimension: solved for a case in one step, for each component and at least
_LEAST_PATCH = {2: 1, 3: 8}  # as which a smaller one counts
_MORE_IF_LARGE = 1.5  # its flows are more varied, and another round would cost more
_SPREAD = 0.3  # of the logarithm of a varied patch's forcing
_SWAPPED = 0.3  # of its cells
# The importance of a patch in the POD: as it is in the case, varied, and before any flow is known.
_OWN = 1.5
_VARIED = 1.0
_STOKES = 0.1

Known = dict[str, PatchStates]  # by the name of each physics


class PatchSampler:
    """It gathers patches from case after case, until it is asked for the step."""

    def __init__(self, model: ModelSettings, seed: int) -> None:
        self._model = model
        self._components = len(model.names)
        self._random = np.random.default_rng(seed)
        self._designs: list[Design] = []
        self._patches: list[Patch] = []
        self._importance: list[float] = []
        self._varied = 0
        self._problems: Problems = {}  # of the case in hand
        self._tried = np.zeros(0)  # (cells, components): how often each swap has been made in it

    def step(self, truncations: Truncations, devices: list[Ranges]) -> tuple[EnrichmentStep, PendingSamples]:
        step = EnrichmentStep(importance=self._importance, truncations=truncations, devices=devices)
        return step, PendingSamples(self._designs, self._patches)

    def begin_blind(self, case: PosedCase) -> None:
        """Sample a device too large to solve, of whose flow nothing is known."""
        grid = self._turn_to(case)
        design = design_of(case)
        count = max(self._count(grid, 0.6), self._components)
        for cells in islice(patches_by_need(grid, rarity(grid), self._random), count):
            self._add(design, cells, {}, _STOKES, swaps=self._swaps(cells))

    def begin_solved(self, case: PosedCase, solutions: Solutions) -> None:
        """Sample a device that is its own patch, from its full-order solutions."""
        grid = self._turn_to(case)
        design = as_solved(design_of(case), solutions[FLOW].problem)
        cells = np.arange(grid.size)
        known = _known(solutions, solutions, cells)
        self._add(design, cells, known, _OWN)
        for _ in range(max(self._count(grid, 1), self._components)):
            varied, _ = with_forcing_apart(self._model, replace(design, scale=self._forcing()), case, self._random)
            self._add(replace(varied, scale=1.0), cells, known, _VARIED, varied.scale, self._swaps(cells))

    def follow(self, evaluation: Evaluation, effort: float) -> None:
        """Share patches among the designs by their errors, and put them where each one's error arises."""
        if not evaluation.own:
            self.begin_blind(evaluation.case)
            return
        grid = self._turn_to(evaluation.case)
        effort *= _MORE_IF_LARGE if grid.size > LARGE_ARRAY else 1
        needs = np.array([item.error / item.allowance for item in evaluation.designs]) ** 2 + 1e-30
        for item, share in zip(evaluation.designs, needs / needs.sum(), strict=True):
            design = item.design
            count = self._count(grid, effort * share)
            # More than would cover the device would only repeat each other.
            plain = min(math.ceil(count / 2), math.ceil(grid.size / patch_size(grid)))
            for number, cells in enumerate(islice(patches_by_need(grid, item.needs, self._random), count)):
                known = _known(item.found.fields, item.found.solutions, cells)
                if evaluation.failure:  # reach for the full forcing, from the weaker one that the model could solve
                    scale = min(1.2 / design.scale, self._random.uniform(1, 3))
                    self._add(design, cells, known, _VARIED, scale, self._swaps(cells) if number % 2 else None)
                elif number < plain:
                    self._add(design, cells, known, _OWN if item is evaluation.own else _VARIED)
                else:
                    self._add(design, cells, known, _VARIED, self._forcing() / design.scale, self._swaps(cells))

    def _turn_to(self, case: PosedCase) -> Grid:
        self._tried = np.eye(self._components)[case.grid.component]
        self._problems = case.problems
        return case.grid

    def _count(self, grid: Grid, share: float) -> int:
        each, fewest = _CELLS[grid.box.dimension]
        size = max(patch_size(grid), _LEAST_PATCH[grid.box.dimension])
        return math.ceil(share * max(fewest, each * self._components) / size)

    def _add(
        self,
        design: Design,
        cells: Array,
        known: Known,
        importance: float,
        scale: float = 1.0,
        swaps: Array | None = None,
    ) -> None:
        """Add a patch. One with swaps gets other coefficients too."""
        if not self._designs or self._designs[-1] is not design:
            self._designs.append(design)
        factors = np.ones(0) if swaps is None else random_factors(self._problems, self._random)
        swaps = np.zeros((0, 2), dtype=int) if swaps is None else swaps
        self._patches.append(Patch(len(self._designs) - 1, cells, known, scale, swaps, factors))
        self._importance.append(importance)

    def _forcing(self) -> float:
        return math.exp(self._random.uniform(-_SPREAD, _SPREAD))

    def _swaps(self, cells: Array) -> Array:
        """Return the least tried swaps. The first takes each component in turn, so that every one gets snapshots."""
        tried = self._tried[cells] + self._random.random((len(cells), self._components))
        components = [self._varied % self._components]
        rows = [int(tried[:, components[0]].argmin())]
        self._varied += 1
        for _ in range(1, round(_SWAPPED * len(cells))):
            tried[rows] = np.inf
            row, component = divmod(int(tried.argmin()), self._components)
            rows.append(row)
            components.append(component)
        self._tried[cells[rows], components] += 1
        return np.column_stack([cells[rows], components])


def _known(fields: Mapping[str, Field], solutions: Solutions, cells: Array) -> Known:
    """Return the full-order states of some cells, in single precision."""
    components = solutions[FLOW].grid.component[cells]
    groups = {index: cells[components == index] for index in sorted(set(components.tolist()))}
    return {
        name: PatchStates(
            {index: field.rows(own).astype(np.float32) for index, own in groups.items()},
            solutions[name].sizes,
            solutions[name].datum,
        )
        for name, field in fields.items()
    }
