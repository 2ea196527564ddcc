"""Read what the model space of a DXF file shows from above."""

import io
import logging
import struct
from collections.abc import Iterable, Iterator
from itertools import takewhile
from pathlib import Path
from typing import Any

import ezdxf
import numpy as np
from ezdxf import document
from ezdxf.lldxf.tagger import ascii_tags_loader, binary_tags_loader
from ezdxf.lldxf.types import DXFTag

from crom_cli.config import limits
from crom_cli.config.text import read_bytes, read_text
from crom_cli.errors import GeometryError
from crom_cli.geometry.curves import as_pairs
from crom_cli.geometry.drawings.budget import Budget, check_coordinates
from crom_cli.geometry.drawings.dxf_frontend import Frontend
from crom_cli.geometry.drawings.marks import Drawing, Mark, extent, leaves, polylines_of

# A polyline up to this width, over the drawing's size, is an outline if it closes one. Chosen by hand, and lower than
# for SVG, as a width is no default here.
_HAIRLINE = 0.005
# Entities that ezdxf finds by their subclass markers, which mask editors leave out.
_SUBCLASSES = {"LWPOLYLINE": "AcDbPolyline", "HATCH": "AcDbHatch", "SPLINE": "AcDbSpline", "ELLIPSE": "AcDbEllipse"}
_COMMON_CODES = (6, 8, 48, 60, 62, 67, 370, 420, 440)  # those of any entity: its layer, colour, line type and so on

logging.getLogger("ezdxf").addHandler(logging.NullHandler())


def read_drawing(path: Path, budget: Budget) -> Drawing:
    try:
        loaded = document.Drawing.load(_with_subclass_markers(_with_version(_tags(path))))
        frontend = Frontend(loaded, budget)
        frontend.draw_layout(loaded.modelspace())
    except GeometryError:
        raise
    except (
        ezdxf.DXFError,
        struct.error,
        ArithmeticError,
        AssertionError,
        AttributeError,
        LookupError,
        RuntimeError,  # a generator's StopIteration
        StopIteration,
        TypeError,
        ValueError,
    ) as error:
        raise GeometryError(f"cannot be read as DXF: {str(error) or 'it is cut short':.200}") from None
    marks = frontend.recorder.marks
    notes = []
    if frontend.left_out:
        kinds = ", ".join(f"{count} {kind:.40}" for kind, count in frontend.left_out.most_common(8))
        notes.append(f"shows entities that are left out ({kinds}); explode any that is an obstacle, and hide the rest")
    if not frontend.recorder.is_flat:
        _check_not_edge_on(marks)
        notes.append("is not flat in the XY plane, and is read as seen from above; turn its sketch into that plane")
    return Drawing(marks, _HAIRLINE * extent(marks), notes)


def _check_not_edge_on(marks: list[Mark]) -> None:
    points = np.concatenate(
        [np.zeros(0, dtype=complex), *(points for mark in leaves(marks) for points in polylines_of(mark))]
    )
    check_coordinates(points)
    if len(points) > 1:
        longest, shortest = np.linalg.svd(as_pairs(points - points.mean()), compute_uv=False)
        if shortest <= 1e-6 * longest:
            raise GeometryError(
                "is drawn in an upright plane, such as XZ, so from above it is seen edge-on; "
                "turn it into the XY plane, or export the sketch itself"
            )


def _tags(path: Path) -> Iterable[Any]:
    """Return the tags of a text or binary DXF file."""
    content = read_bytes(path, limits.DRAWING_BYTES)
    if content.startswith(b"AutoCAD Binary DXF"):
        return binary_tags_loader(content)
    if content.startswith(b"AC10"):
        raise GeometryError("is a DWG file; save it as DXF")
    # Only names can be in a code page, and they have no bearing on the curves.
    text = (
        content.decode("latin-1")
        if content[:20].isascii() and 0 not in content
        else read_text(path, limits.DRAWING_BYTES)
    )
    lines = text.strip().strip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").split("\n")
    if lines[-1].strip() != "EOF":
        raise GeometryError("is cut short or not a DXF file: it does not end in EOF")
    # Not `ezdxf.recover`, which guesses at damaged numbers.
    return ascii_tags_loader(io.StringIO("".join(line.strip() + "\n" for line in lines)))


def _with_version(tags: Iterable[Any]) -> list[Any]:
    """Return the tags up to the file's end, with R10 for a version that is R12 or is not given.

    Scripts put later entities in such files. Under R12 alone, ezdxf would drop their flags and layers unsaid.
    """
    end = DXFTag(0, "EOF")
    found = [*takewhile(lambda tag: tag != end, tags), end]
    version = [DXFTag(9, "$ACADVER"), DXFTag(1, "AC1006")]
    header = DXFTag(2, "HEADER")
    if version[0] in found:
        start = found.index(version[0])
        if found[start + 1].value == "AC1009":
            found[start : start + 2] = version
    elif header in found:
        start = found.index(header) + 1
        found[start:start] = version
    else:
        found[:0] = [DXFTag(0, "SECTION"), header, *version, DXFTag(0, "ENDSEC")]
    return found


def _with_subclass_markers(tags: Iterable[Any]) -> Iterator[Any]:
    """Yield the tags, with subclass markers put into the entities that need them and have none."""
    entity: list[Any] = []
    for tag in tags:
        if tag.code == 0 and entity:
            yield from _marked(entity)
            entity = []
        entity.append(tag)
    yield from entity


def _marked(entity: list[Any]) -> list[Any]:
    first, *rest = entity
    if first.value not in _SUBCLASSES or DXFTag(100, _SUBCLASSES[first.value]) in rest:
        return entity
    handle = [tag for tag in rest if tag.code == 5]
    common = [tag for tag in rest if tag.code in _COMMON_CODES]
    own = [tag for tag in rest if tag.code not in (5, 100, *_COMMON_CODES)]
    return [first, *handle, DXFTag(100, "AcDbEntity"), *common, DXFTag(100, _SUBCLASSES[first.value]), *own]
