"""rom.h5: all that `predict` needs. That is each physics' basis and reduced operators, and the model file itself."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from crom_cli.artifacts.base import DerivedRecord, StageOutput
from crom_cli.artifacts.basis import BasisFile
from crom_cli.artifacts.enrichment_steps import Learned
from crom_cli.artifacts.plan import PlanRecord
from crom_cli.artifacts.rereading import Readings
from crom_cli.config.document import Document, matching_key
from crom_cli.config.load import ModelFile, SettingsDump
from crom_cli.domain.layout import layout_of, layout_rows
from crom_cli.errors import InputError
from crom_cli.physics.coverage import Ranges
from crom_cli.records import OpenRecord, omitted
from crom_cli.runtime.hdf5 import Tree, replace_record
from crom_cli.runtime.warning_log import collected_warnings

_SAMPLED = "sampled_"  # before each key of what the random samples were drawn around


class RomRecord(DerivedRecord, OpenRecord):
    """The record of a rom.h5. Its further keys are what the random samples were drawn around."""

    model: SettingsDump  # the whole model file
    learned: Learned | None = omitted()
    passed: tuple[Ranges, ...] = omitted(())  # the cases that `--learn` found it to predict within the tolerance
    model_warnings: tuple[str, ...] = omitted(())  # from reading the model file
    layout_warnings: tuple[str, ...] = omitted(())  # from reading the layout file of its case

    @property
    def known_devices(self) -> list[Ranges]:
        return [*(self.learned.devices if self.learned else ()), *self.passed]

    @property
    def sampled(self) -> Ranges:
        return {key.removeprefix(_SAMPLED): value for key, value in self.further_keys.items()}


class RomFile(StageOutput[RomRecord]):
    """An open rom.h5."""

    kinds = ("rom",)
    record_type = RomRecord
    space_group = ("discretisation",)
    stage = "build"
    sections = (*BasisFile.sections, "eqp")

    def staleness(self, model: ModelFile, bases: BasisFile | None = None) -> str | None:
        """Say why it is stale. Given the bases, it must also have come from those."""
        fault = super().staleness(model)
        if not fault and bases and self.record.made_from != bases.record.id:
            return f"{self.path} was built on other bases than {bases.path}"
        return fault

    @property
    def model_document(self) -> Document:
        return Document(self.record.model, str(self.path), Path())

    def note_passed(self, devices: Sequence[Ranges]) -> None:
        """Add devices to a learned model's file. This object keeps the record that it was opened with."""
        new = [device for device in devices if device not in self.record.known_devices]
        if self.record.learned and new:
            replace_record(self.path, self.record.model_copy(update={"passed": (*self.record.passed, *new)}).plain())

    @classmethod
    def write(
        cls, path: Path, readings: Readings, bases: BasisFile, reduced: Callable[[str], Tree], plan: PlanRecord
    ) -> None:
        """Write the file, calling `reduced` for one component at a time."""
        model = readings.model
        sampled = {_SAMPLED + key: value for key, value in plan.sampled.items()}
        with collected_warnings(are_logged=False) as layout_warnings:
            portable = _portable(model)
        record = RomRecord.of(
            bases.record,
            model.sections(cls.sections),
            readings=readings.of(bases),
            model=portable,
            learned=plan.learned,
            model_warnings=model.warnings,
            layout_warnings=layout_warnings,
            **sampled,
        )
        with suppress(InputError), cls(path) as earlier:
            if earlier.record.id == record.id:  # the same model again
                record = record.model_copy(update={"passed": earlier.record.passed})
        cls._write(path, record, {name: partial(reduced, name) for name in model.names})


def _portable(model: ModelFile) -> SettingsDump:
    """Return the model's settings, with its case's layout file written out, so that they need no other file."""
    case = dict(model.document.section("case").data)
    with suppress(InputError):  # a faulty case is reported when it is used
        source = model.own_case()
        if source.settings.layout.file:
            layout = layout_of(source, model.names)
            rows = layout_rows(layout.reshape(-1, *layout.shape[-2:])[0], model.names)  # a file's layers are alike
            stacked = {"repeat": [1, 1, len(layout)]} if layout.ndim == 3 else {}
            case[matching_key(case, "layout")] = {"rows": rows} | stacked
    derived = {"viscosity": None} if model.settings.dynamic_viscosity else {}
    return model.dump | derived | {"case": case or None}
