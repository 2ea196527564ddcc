"""Resolve what a command or a script was given, once: files and overrides in, final settings out.

No override travels further than this. A stage sees a `Workspace` or a `BuiltModel`, and a `CaseFile`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from crom_cli.artifacts.enrichment_steps import Learned
from crom_cli.artifacts.rom import RomFile
from crom_cli.artifacts.workspace import Workspace
from crom_cli.config.document import Document
from crom_cli.config.load import CaseFile, SettingsDump, load_case, load_model
from crom_cli.config.model import SolverSettings
from crom_cli.config.overrides import Override
from crom_cli.domain.layout import pattern_of
from crom_cli.errors import InputError
from crom_cli.physics.registry import physics_of
from crom_cli.runtime.hdf5 import is_hdf5
from crom_cli.runtime.warning_log import log_warnings
from crom_cli.simulation.built_model import BuiltModel


@dataclass(frozen=True)
class Inputs:
    """A model in its work folder, with the overrides that are still to be applied to its cases."""

    workspace: Workspace
    _overrides: Sequence[Override]
    _layout_warnings: Sequence[str] = ()  # of its own case's layout file, if a rom.h5 holds the rows instead

    @property
    def has_own_case(self) -> bool:
        """Whether the model file or the overrides describe a case."""
        only_for_case = any(item.for_case and not item.for_model for item in self._overrides)
        return bool(self.workspace.model.settings.case) or only_for_case

    def case(self, source: Path | Document | None = None) -> CaseFile:
        """Load a case with the overrides applied. By default it is the model's own."""
        model = self.workspace.model
        case = load_case(source or model.document.section("case"), self._overrides, model.settings.dimensions)
        if not source and self._layout_warnings and case.settings.layout == model.own_case().settings.layout:
            return replace(case, warnings=[*case.warnings, *self._layout_warnings])
        return case

    def built(self, rom: RomFile) -> BuiltModel:
        """Load a rom.h5 with the solver settings that apply to it, and log the warnings about its components."""
        warnings = self.workspace.warnings(self.workspace.readings.of(rom).values())
        log_warnings(warnings)
        settings = self.workspace.model.settings
        if learned := rom.record.learned:
            settings = settings.model_copy(update={"solver": self._learned_solver(learned, rom.record.model["solver"])})
        return BuiltModel(rom, settings, warnings)

    def _learned_solver(self, learned: Learned, recorded: SettingsDump) -> SolverSettings:
        """Return the solver settings with the learned face modes and coupling, unless the user has since set those."""
        solver = self.workspace.model.settings.solver
        overridden = {item.keys[:2] for item in self._overrides}
        # Random samples are meant to serve other cases too, so with those the configured count is a lower bound.
        fewest = solver.face_modes if learned.has_random_samples else 0
        chosen: dict[str, object] = {"coupling": learned.truncations.coupling}
        for item in physics_of(self.workspace.model.settings):
            if item.face_modes_setting:
                chosen[item.face_modes_setting] = max(learned.truncations.by_physics[item.name].face_modes, fewest)
        set_by_user = {
            key
            for key in solver.model_fields_set
            if ("solver", key) in overridden or getattr(solver, key) != recorded.get(key)
        }
        changes = {key: value for key, value in chosen.items() if value and key not in set_by_user}
        return solver.model_copy(update=changes)


def resolve_model(path: Path, overrides: Sequence[Override] = (), workdir: Path | None = None) -> Inputs:
    """Load a model file with its overrides, and find its work folder."""
    if is_hdf5(path):
        raise InputError(f"{path} is an HDF5 artifact; this command takes the model's YAML file")
    model = load_model(path, overrides)
    pattern_of(model.settings, model.document)  # the samplers have no document to name a mistake by
    return Inputs(Workspace(model, _folder(path, workdir)), overrides)


def resolve_for_training(path: Path, overrides: Sequence[Override], workdir: Path | None) -> Workspace:
    """Resolve a model and check its own case, so that a mistake there does not wait for the training to end."""
    inputs = resolve_model(path, overrides, workdir)
    if inputs.workspace.model.settings.case:
        inputs.case()
    return inputs.workspace


def resolve_built(
    path: Path, overrides: Sequence[Override] = (), workdir: Path | None = None
) -> tuple[Inputs, BuiltModel]:
    """Load a rom.h5, or the one of a model file if that is up to date.

    A key that models and cases share, such as `viscosity`, changes the case. The training may have had it too, or not.
    """
    model_only = [item for item in overrides if not item.for_case]
    if is_hdf5(path):
        rom = RomFile(path)
        model = replace(load_model(rom.model_document, model_only), warnings=rom.record.model_warnings)
        if refused := [item for item in model_only if item.keys[0] != "solver"]:
            raise InputError(f"{refused[0].place}: a rom.h5 is already built; only solver and case settings can change")
        workspace = Workspace(model, workdir or path.parent, lone_rom=path)
        if stale := workspace.misreading(rom):
            raise InputError(f"{stale.fault}; train it again, with 'crom run' on its model file")
        inputs = Inputs(workspace, overrides, rom.record.layout_warnings)
        return inputs, inputs.built(rom)
    folder = _folder(path, workdir)
    workspace = Workspace(load_model(path, model_only), folder)
    found = None
    if any(item.for_model and item.for_case for item in overrides):
        found = workspace.find(RomFile)
        if not isinstance(found, RomFile):
            workspace = Workspace(load_model(path, overrides), folder)
    inputs = Inputs(workspace, overrides)
    return inputs, inputs.built(found if isinstance(found, RomFile) else workspace.require(RomFile))


def _folder(path: Path, workdir: Path | None) -> Path:
    return workdir or Path("runs") / path.stem
