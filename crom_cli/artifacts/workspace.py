"""A model with its work folder: where each artifact is, and which are up to date."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from crom_cli.artifacts.base import StageOutput
from crom_cli.artifacts.basis import BasisFile
from crom_cli.artifacts.component_cache import CacheEntry, ComponentCache, cached_components
from crom_cli.artifacts.reading import Reading, warnings_of
from crom_cli.artifacts.rereading import Readings
from crom_cli.artifacts.rom import RomFile
from crom_cli.artifacts.snapshots import SnapshotsFile
from crom_cli.config.load import ModelFile
from crom_cli.errors import InputError
from crom_cli.physics.space import Discretisations
from crom_cli.runtime.locks import locked
from crom_cli.runtime.mpi_launch import launched_ranks
from crom_cli.solvers.ranks import Ranks

PIPELINE: tuple[type[StageOutput[Any]], ...] = (SnapshotsFile, BasisFile, RomFile)

Output = TypeVar("Output", bound=StageOutput[Any])


@dataclass(frozen=True)
class Stale:
    """The reason why an artifact cannot be used: it is missing, or was made from other settings or geometry."""

    fault: str
    misread: Sequence[Reading] = ()  # of the components that are now read otherwise


@dataclass(frozen=True)
class Workspace:
    """A model and the folder of its artifacts."""

    model: ModelFile
    folder: Path
    borrowed_snapshots: Path | None = None  # a study's variants train on their parent's
    lone_rom: Path | None = None  # the rom.h5 that the model is taken from, if it has no model file

    def path(self, kind: str) -> Path:
        if kind == "snapshots" and self.borrowed_snapshots:
            return self.borrowed_snapshots
        return self.folder / f"{kind}.h5"

    @cached_property
    def readings(self) -> Readings:
        return Readings(self.model, (self.lone_rom or self.path("snapshots")).parent, has_files=not self.lone_rom)

    def components(self, names: Sequence[str] | None = None) -> dict[str, CacheEntry]:
        """Return some components from the cache, by default all. Those that it lacks are meshed and assembled."""
        return cached_components(self.path("components"), self.readings, names or self.model.names)

    def discretisations(self) -> dict[str, Discretisations]:
        return {name: entry.parts for name, entry in self.components().items()}

    def warnings(self, readings: Iterable[Reading]) -> list[str]:
        """Return the warnings of the model file, and then those of some readings of its components."""
        return [*self.model.warnings, *warnings_of(readings)]

    def misreading(self, artifact: StageOutput[Any]) -> Stale | None:
        """Say whether an artifact of the model's settings is stale because a component is now read otherwise."""
        misread = [reading for reading in self.readings.of(artifact).values() if reading.fault]
        faults = "; ".join(str(reading.fault) for reading in misread)
        return Stale(f"{artifact.path} is stale: {faults}", misread) if misread else None

    def find(self, output: type[Output], *source: StageOutput[Any]) -> Output | Stale:
        """Open an artifact, provided that today's settings and readers, and its source if given, still suit it."""
        path = self.path(output.kinds[0])
        if not path.exists():
            return Stale(f"{path} does not exist")
        artifact = output(path)
        fault = artifact.staleness(self.model, *source)
        stale = Stale(fault) if fault else self.misreading(artifact)
        if stale:
            artifact.file.close()
        return stale or artifact

    def require(self, output: type[Output], *source: StageOutput[Any]) -> Output:
        """Open an artifact as `find` does, or else raise an error that names the first stage to run."""
        found = self.find(output, *source)
        if not isinstance(found, Stale):
            return found
        unchecked = () if source else PIPELINE[: PIPELINE.index(output)]
        first = next((earlier for earlier in unchecked if isinstance(self.find(earlier), Stale)), output)
        remedy = f"run 'crom {first.stage}', or 'crom run' to redo every stage that needs it"
        if not self.model.has_sampling:
            remedy = f"run 'crom run --learn' to train for the case; for random samples, {remedy}"
        raise InputError(f"{found.fault}; {remedy}")

    def states(self) -> dict[str, Any]:
        """Return a sentence about each artifact of the pipeline, and any warnings that are known without meshing."""
        found = {output.kinds[0]: self.find(output) for output in PIPELINE}
        states: dict[str, Any] = {
            kind: item.fault if isinstance(item, Stale) else f"{item.path} is up to date"
            for kind, item in found.items()
        }
        readings = {}
        with suppress(InputError), ComponentCache(self.path("components")) as cache:
            readings = cache.readings(self.model)
        for item in found.values():
            if not isinstance(item, Stale):
                readings = self.readings.of(item)
        if warnings := self.warnings(readings.values()):
            states["warnings"] = warnings
        return states

    def exclusively(self, work: Callable[["Workspace", SnapshotsFile], object]) -> None:
        """Work on the current snapshots on the first rank alone, while no other process changes the folder."""
        rank, size = launched_ranks()
        if rank == 0:
            if not self.path("snapshots").exists():
                self.require(SnapshotsFile)  # fails before the lock would create the folder
            with locked(self.folder), self.require(SnapshotsFile) as snapshots:
                work(self, snapshots)
        if size > 1:
            Ranks().barrier()
