"""The solids that a STEP file shows.

The CAD kernel may crash or hang on a damaged file, so each file is read in a separate process.
"""

import json
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import gmsh
import numpy as np

from crom_cli.arrays import Array
from crom_cli.config import limits
from crom_cli.config.text import read_bytes
from crom_cli.errors import GeometryError
from crom_cli.geometry.solids import step_geometry
from crom_cli.geometry.solids.faces import Entity
from crom_cli.runtime.mpi_launch import singleton_environment

_SECONDS = 120  # a read that takes longer is taken to hang; chosen by hand


@dataclass(frozen=True, eq=False)
class Part:
    """The visible solids of a STEP file, with lengths in millimetres."""

    brep: bytes  # in the kernel's own format
    bounds: Array  # (2, 3): the lowest and highest corners of their bounding box
    unit: float  # the millimetres in the file's own unit
    filled_surfaces: int  # how many of them were watertight surface bodies
    left_out: list[str]  # each kind of visible thing that is not a solid, with its remedy
    fluid_name: str  # the name of a body that is called a fluid, if there is one
    is_hollowed_box: bool

    def add(self) -> list[Entity]:
        """Add the solids to gmsh's model, and return them."""
        with TemporaryDirectory() as folder:
            path = Path(folder) / "part.brep"
            path.write_bytes(self.brep)
            return list(gmsh.model.occ.importShapes(str(path)))


def read_part(path: Path) -> Part:
    """Read a STEP file, or raise GeometryError if it shows no solid or is too large."""
    if path.is_file() and path.stat().st_size > limits.DRAWING_BYTES:
        raise GeometryError(
            f"{path} is larger than the limit of {limits.DRAWING_BYTES / 1e6:g} MB; {step_geometry.ONE_CELL}"
        )
    has_signature = b"ISO-10303-21" in read_bytes(path, limits.DRAWING_BYTES)[:200]
    if not has_signature or path.suffix.lower() not in (".step", ".stp"):
        raise GeometryError(
            f"{path} is not a STEP file; export the part as one, with a name that ends in .step or .stp"
        )
    with TemporaryDirectory() as folder:
        target = Path(folder) / "part.brep"
        command = [sys.executable, "-P", "-m", step_geometry.__name__, str(path), str(target)]
        try:
            done = subprocess.run(
                command, capture_output=True, check=True, timeout=_SECONDS, env=singleton_environment()
            )
        except subprocess.TimeoutExpired:
            raise GeometryError(f"{path} is damaged, or too intricate to read; {step_geometry.ONE_CELL}") from None
        except subprocess.CalledProcessError:
            raise GeometryError(f"{path} is damaged; export it again") from None
        found = json.loads(done.stdout.splitlines()[-1])
        if "refusal" in found:
            raise GeometryError(f"{path} {found['refusal']}")
        return Part(target.read_bytes(), np.array(found.pop("bounds")), **found)
