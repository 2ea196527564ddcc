"""The paper's four experiments, and one that tests the error estimate."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from crom_cli.assembly.problem import Units
from crom_cli.config.load import Override, load_model
from crom_cli.config.model import ModelSettings, SolverSettings
from crom_cli.errors import InputError
from crom_cli.fem.fields import FieldBasis
from crom_cli.output import study_plots
from crom_cli.output.figures import save_figure
from crom_cli.output.flow import Flow
from crom_cli.output.model_plots import spectra_figure
from crom_cli.output.statistics import Row, summarised
from crom_cli.output.tables import write_table
from crom_cli.reduction.pod import missing_energy
from crom_cli.solvers.launch import launched_ranks
from crom_cli.stages.levels import CONFIGURED
from crom_cli.stages.pictures import spectra_of
from crom_cli.stages.progress import progress
from crom_cli.stages.project import Project
from crom_cli.stages.rom import Rom
from crom_cli.stages.run import exclusively, train_and_build
from crom_cli.stages.solving import Cost, ReducedSolver
from crom_cli.stages.study.references import References, case_distribution
from crom_cli.stages.study.trials import Trials

log = logging.getLogger(__name__)

Job = tuple[Row, Callable[[], Row]]  # a row's labels, and how to measure the rest of it
_ADVECTIONS = ("tensor", "eqp")


@dataclass(frozen=True)
class Design:
    sizes: list[int]
    cases: list[int]
    modes: list[int]
    supremizers: list[int]
    coupling: str | None = None
    inflow: float | None = None
    references: Path | None = None
    output: Path | None = None


def run_studies(project: Project, names: Sequence[str], design: Design) -> None:
    if launched_ranks()[1] > 1:
        raise InputError("a study times serial solves; run it without mpiexec")
    if len(design.cases) != len(design.sizes):
        raise InputError(
            f"--cases gives {len(design.cases)} counts for {len(design.sizes)} sizes; "
            "give one count for each of --sizes"
        )
    study = Study(project, design)
    for name in names:
        getattr(study, name)()
        log.info("wrote the tables and figures of '%s' to %s", name, study.folder)


class Study:
    def __init__(self, project: Project, design: Design) -> None:
        self.project, self.design = project, design
        self.rom = Rom(project.current("rom"), project.settings)
        self.folder = design.output or project.workdir / "study"

    @cached_property
    def trials(self) -> Trials:
        return Trials(
            References(self.rom, self.design.references or self.folder / "references"), self.folder / "solves"
        )

    def _solver(self, **changes: str) -> SolverSettings:
        solver = self.project.settings.solver
        return solver.model_copy(update={"coupling": self.design.coupling or solver.coupling} | changes)

    def _cases(self, size: int) -> ModelSettings:
        return case_distribution(self.project.settings, size, self.design.inflow)

    def _variant(self, velocity: int, pressure: int, supremizers: int, with_eqp: bool) -> Rom:
        """The model with other basis sizes, on the same snapshots."""
        sizes = {"velocity": velocity, "pressure": pressure, "supremizers": supremizers, "components": {}, "reserve": 0}
        overrides = [Override(("basis", key), value, "the study") for key, value in sizes.items()]
        overrides += [] if with_eqp else [Override(("eqp", "tolerance"), 0.9, "the study")]
        folder = self.project.workdir / "study" / "models" / f"{velocity}-{pressure}-{supremizers}{'-eqp' * with_eqp}"
        variant = Project(load_model(self.project.model.document, overrides), folder, self.project.path("snapshots"))
        exclusively(train_and_build, variant)
        return Rom(variant.current("rom"), variant.settings)

    def _largest(self, rom: Rom, solver: SolverSettings, labels: Row) -> list[Job]:
        size = self.design.sizes[-1]
        return [
            (
                labels | {"size": size, "case": number},
                partial(self.trials.reduced, rom, solver, self._cases(size), number),
            )
            for number in range(self.design.cases[-1])
        ]

    def _measure(self, label: str, jobs: list[Job]) -> list[Row]:
        rows = []
        with progress(label, len(jobs)) as report:
            for labels, measure in jobs:
                rows.append(labels | measure())
                report(len(rows))
        return rows

    def _write(self, name: str, rows: list[Row], by: tuple[str, ...]) -> list[Row]:
        summary = summarised(rows, by)
        write_table(self.folder / f"{name}-cases.csv", rows)
        write_table(self.folder / f"{name}.csv", summary)
        return summary

    def spectra(self) -> None:
        spectra = spectra_of(self.rom.artifact)
        rows = [
            {"component": name, "field": field, "mode": mode, "singular_value": value, "missing_energy": missing}
            for name, fields in spectra.items()
            for field, values in fields.items()
            for mode, (value, missing) in enumerate(
                zip(values.tolist(), missing_energy(values)[1:].tolist(), strict=True), start=1
            )
        ]
        write_table(self.folder / "spectra.csv", rows)
        save_figure(
            spectra_figure(spectra, 3 * int(self.rom.levels[CONFIGURED, :, 0].max())), self.folder / "spectra.png"
        )

    def scaling(self) -> None:
        methods: dict[str, Callable[[ModelSettings, int], Row]] = {"full order": self.trials.full_order}
        methods |= {
            method: partial(self.trials.reduced, self.rom, self._solver(advection=method)) for method in _ADVECTIONS
        }
        rows = []
        for size, count in zip(self.design.sizes, self.design.cases, strict=True):
            jobs: list[Job] = [
                ({"method": method, "size": size, "case": number}, partial(measure, self._cases(size), number))
                for number in range(count)
                for method, measure in methods.items()
            ]
            rows += self._measure(f"scaling, {size}×{size}", jobs)
        save_figure(
            study_plots.scaling_figure(self._write("scaling", rows, ("method", "size"))), self.folder / "scaling.png"
        )

    def supremizers(self) -> None:
        modes, solver, rows = max(self.design.supremizers), self._solver(advection="tensor"), []
        model, flows = self.project.settings, {}
        for count in self.design.supremizers:
            rom = self._variant(modes, modes, count, with_eqp=False)
            measured = self._measure(f"{count} supremizers", self._largest(rom, solver, {"supremizers": count}))
            rows += measured
            reference = self.trials.references.get(self._cases(self.design.sizes[-1]), 0).solution
            bases = dict(enumerate(rom.field_bases(CONFIGURED)))
            shown = partial(Flow, reference.problem.grid, Units(model.cell_size, model.viscosity), rom.names)
            flows["full order"] = shown(
                {index: FieldBasis(basis.space) for index, basis in bases.items()}, reference.states
            )
            if measured[0]["converged"]:
                flows[f"{count} supremizers"] = shown(
                    bases, ReducedSolver(rom, solver).solve(reference.problem, Cost()).states
                )
        figure = study_plots.supremizer_figure(self._write("supremizers", rows, ("supremizers",)), flows)
        save_figure(figure, self.folder / "supremizers.png")

    def advection(self) -> None:
        rows = []
        for modes in self.design.modes:
            rom = self._variant(modes, modes, modes, with_eqp=True)
            points = sum(group.group("eqp").shape("weights")[0] for group in rom.groups) / len(rom.groups)
            for method in _ADVECTIONS:
                labels: dict[str, Any] = {"method": method, "modes": modes} | (
                    {"eqp_points": points} if method == "eqp" else {}
                )
                rows += self._measure(
                    f"{method}, {modes} modes", self._largest(rom, self._solver(advection=method), labels)
                )
        save_figure(
            study_plots.advection_figure(self._write("advection", rows, ("method", "modes"))),
            self.folder / "advection.png",
        )

    def estimate(self) -> None:
        """The scaling study's cases, and a quarter as many at twice the sampled inflow and at half the viscosity."""
        self.rom.require_reserve()
        model, rows = self.project.settings, []
        for size, count in zip(self.design.sizes, self.design.cases, strict=True):
            regimes = {
                "as in scaling": (self._cases(size), count),
                "twice the inflow": (case_distribution(model, size, None, faster=2), math.ceil(count / 4)),
                "half the viscosity": (case_distribution(model, size, None, thinner=2), math.ceil(count / 4)),
            }
            jobs: list[Job] = [
                (
                    {"regime": regime, "size": size, "case": number},
                    partial(self.trials.reduced, self.rom, self._solver(), cases, number, True),
                )
                # Under the same numbers, the last two regimes would be the same flows.
                for offset, (regime, (cases, many)) in enumerate(regimes.items())
                for number in range(offset * 10_000, offset * 10_000 + many)
            ]
            rows += self._measure(f"estimate, {size}×{size}", jobs)
        for row in rows:
            for field in ("velocity", "pressure") if row["converged"] else ():
                row[f"{field}_ratio"] = row[f"{field}_estimate"] / row[f"{field}_error"]
                row[f"{field}_within_2"] = float(0.5 <= row[f"{field}_ratio"] <= 2)
        self._write("estimate", rows, ("regime",))
        save_figure(
            study_plots.estimate_figure([row for row in rows if row["converged"]]), self.folder / "estimate.png"
        )
