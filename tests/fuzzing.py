"""Feed each reader damaged copies of a sound file. It must read one or refuse it, within a cap on time and memory.

    python -m tests.fuzzing FOLDER FIRST_SEED SEEDS [READER …]

After a crash or a hang, FOLDER holds the file that did it, named by its seed.
"""

import faulthandler
import json
import logging
import re
import resource
import sys
import traceback
from collections import Counter
from contextlib import suppress
from pathlib import Path

import ezdxf
import numpy as np

from crom_cli.artifacts.description import describe
from crom_cli.config.components import Obstacle
from crom_cli.config.document import Document
from crom_cli.config.dual_numbers import evaluate
from crom_cli.config.formula import Formula
from crom_cli.config.load import load_case, load_model
from crom_cli.domain.layout import layout_of
from crom_cli.domain.segments import IllPosedError, conditions_of
from crom_cli.errors import GeometryError, InputError
from crom_cli.geometry.shapes import solids_of
from crom_cli.geometry.solids.bodies import bodies_of
from crom_cli.runtime.hdf5 import TreeFile
from crom_cli.topology import Box
from tests.gmsh_files import read_mesh, step_ring, with_hole, with_meshed_disk, with_plate

ROOT = Path(__file__).parent.parent
SECONDS, BYTES = 20, 3 * 10**9
RESULT = ROOT / "tests/data/format-2/solution.h5"
WORDS = b"-1 0 1e308 nan inf 99999999999 2147483648 1e-320 0.5 [ ] { } : & * \" ' < > , $ \xff \0".split(b" ")
SVG = """<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 100 100" width="10mm" height="10mm">
<defs><circle id="a" cx="20" cy="20" r="8"/></defs><use href="#a" x="5"/><use href="#a" x="50"/>
<g transform="rotate(10 50 50) scale(1 0.9)"><path d="M10 60 C20 40 40 40 50 60 a10 8 0 0 1 -20 10 z"/>
<rect x="60" y="60" width="20" height="10" rx="2"/><polygon points="70,80 90,80 80,95"/></g></svg>"""
PAINTED_SVG = """<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 100 100" width="200" height="100%">
<style>g > .wall {stroke: #123; stroke-width: 6; stroke-dasharray: 30 9} #cut {fill: var(--paper, rgb(255,255,255))}
</style><clipPath id="c" clipPathUnits="objectBoundingBox"><ellipse cx="0.5" cy="0.5" rx="0.6" ry="0.4"/></clipPath>
<mask id="m"><rect width="100" height="100" fill="#fff"/><path d="M0 70h100v5H0z" fill-opacity="1"/></mask>
<pattern id="p" width="20" height="15" patternUnits="userSpaceOnUse" patternTransform="rotate(15)">
<rect x="2" y="2" width="9" height="8"/></pattern><linearGradient id="g"><stop stop-color="#333"/></linearGradient>
<marker id="k" viewBox="0 0 4 4" refX="2" refY="2" markerWidth="2" orient="auto"><path d="M0 0 4 2 0 4z"/></marker>
<symbol id="s" viewBox="0 0 2 2" preserveAspectRatio="xMinYMid slice"><rect width="2" height="1"/></symbol>
<path d="M5 5h40v35H5z M15 15h20v35H15" fill-rule="evenodd" clip-path="url(#c)" fill="url(#g)"/>
<rect id="cut" x="20" width="5" height="30"/><rect x="55" y="5" width="40" height="30" fill="url(#p)"/>
<g mask="url(#m)" opacity="0.8"><path class="wall" d="M10 60Q30 90 50 60L60 85" fill="none" marker-end="url(#k)"/></g>
<use href="#s" x="75" y="50" width="20" height="10"/><text x="1">7 posts</text>
<g fill="none" stroke="black" stroke-width="0.5"><path d="M75 80h20v15"/><line x1="75" y1="80" x2="95" y2="95"/></g>
</svg>"""
OUTLINES = b"part,x,y\n1,0,0\n1,9,0\n1,9,9\n1,0,9\n\n2,2,2\n2,5,2\n2,3,6\n2,2,2\n# last\n3,12,0\n3,15,0\n3,12,4\n"


def damaged(content, random):
    for _ in range(random.integers(1, 4)):
        at, length = random.integers(len(content) + 1), int(random.choice([1, 8, 80]))
        numbers, lines = list(re.finditer(rb"\d+", content)), content.splitlines(keepends=True) or [b""]
        way, line = random.integers(8), random.integers(len(lines))
        if way < 2 and at < len(content):
            content = content[:at] + bytes([content[at] ^ 1 << random.integers(8)]) + content[at + 1 :]
        elif way < 5 and numbers:
            found = numbers[random.integers(len(numbers))]
            near = str(int(found[0][:18]) + random.choice([-1, 1])).encode()
            word = near if way == 2 else WORDS[random.integers(len(WORDS))]
            content = content[: found.start()] + word + content[found.end() :]
        elif way == 5:
            content = b"".join(lines[:line] + [lines[line]] * random.choice([0, 2]) + lines[line + 1 :])
        elif way == 6:
            content = content[:at] + random.bytes(length) + content[at + length :]
        else:
            content = content[:at] + content[at + length * random.choice([1, 10**6]) :]
    return content


def read_model(path):
    model = load_model(path)
    case = model.own_case()
    shape = np.array(layout_of(case, model.names).shape[::-1])
    with suppress(IllPosedError):
        conditions_of(case.settings, shape, model.settings.cell_lengths)
    json.dumps(model.dump, allow_nan=False)


def read_rate(path):
    values = {"k": 2.0, "T": np.array([-273.0, 20]), "a": np.array([0.0, 1])}
    try:
        law = Formula.parse(path.read_text(errors="replace"), values)
    except ValueError as error:
        raise InputError(str(error)) from None
    evaluate(law, values, values)


def read_layout(path):
    case = {"layout": {"file": str(path)}, "inflow": {"velocity": [1, 0]}}
    layout_of(load_case(Document(case, "case", Path())), ["empty", "post1"])


def read_outline(path):
    solids_of(Obstacle(outline=str(path), radius=0.3))


def read_step(path):
    bodies_of(Obstacle.of({"step": str(path), "radius": 0.3}, 3), Box.unit(3), wrap=False)


def read_result(path):
    """What is not refused must be unchanged."""
    describe(path)
    found, sound = (TreeFile(source).group("components", "split").array("coefficients") for source in (path, RESULT))
    np.testing.assert_array_equal(found, sound)


def drawing(path, form):
    document = ezdxf.new()
    block, space = document.blocks.new("pin"), document.modelspace()
    block.add_circle((0, 0), 1)
    space.add_blockref("pin", (9, 9), {"xscale": 2, "rotation": 20})
    space.add_lwpolyline([(0, 0, 0), (4, 0, 0.5), (4, 3, 0)], "xyb", close=True)
    space.add_open_spline([(0, 5), (1, 8), (3, 8), (4, 5)])
    space.add_line((4, 5), (0, 5))
    space.add_ellipse((9, 2), (2, 0), 0.5)
    document.saveas(path, fmt=form)
    return path.read_bytes()


def painted_drawing(path):
    """Only its blocks and entities, so that most damage falls on them."""
    document = ezdxf.new()
    block, space = document.blocks.new("pin"), document.modelspace()
    block.add_solid([(0, 0), (2, 0), (0, 2), (2, 1)])
    block.add_lwpolyline([(3, 0, 1, 0.5, 0.6), (5, 1, 0.5, 0.5, 0), (5, 3)], dxfattribs={"extrusion": (0, 0, -1)})
    document.blocks.new("row").add_blockref("pin", (1, 1), {"rotation": 10}).grid(size=(2, 2), spacing=(6, 12))
    space.add_blockref("row", (30, 0), {"xscale": -1.5})
    hatch = space.add_hatch()
    hatch.paths.add_polyline_path([(0, 0, 0), (9, 0, 0.3), (9, 9, 0), (0, 9, 0)])
    edges = hatch.paths.add_edge_path()
    edges.add_arc((4, 4), 2, 0, 180)
    edges.add_spline(control_points=[(2, 4), (3, 1), (5, 2), (6, 4)])
    space.add_wipeout([(-1, 7), (3, 8)])
    space.add_3dface([(0, 30), (4, 30), (4, 33), (0, 34)])
    space.add_polyline2d(
        [(0, 12), (0, 19), (3, 19), (3, 15), (7, 15), (7, 19), (0, 19), (0, 22), (9, 22), (9, 12)], close=True
    )
    space.add_lwpolyline([(9, 13), (12, 13), (12, 17), (9, 17)])
    space.add_line((-3, 25), (9, 25), {"linetype": "CENTER"})
    space.add_text("7 posts")
    document.saveas(path)
    return re.sub(rb"(?s)  0\nSECTION\n  2\n(HEADER|CLASSES|TABLES|OBJECTS)\n.*?ENDSEC\n", b"", path.read_bytes())


def readers(folder):
    """For each: its function, and a sound file."""
    mesh, angles = folder / "sound.msh", np.linspace(0, 2 * np.pi, 20)
    return {
        "model.yaml": (read_model, (ROOT / "tests/data/format-2/model.yaml").read_bytes()),
        "species.yaml": (read_model, (ROOT / "tests/data/reactor.yaml").read_bytes()),
        "space.yaml": (read_model, (ROOT / "configs/lattice.yaml").read_bytes()),
        "rate.txt": (read_rate, b"k * exp(-1.5e3 / (273 + T)) * max(a, 0)^0.5 / (1 + 2 * a)**2"),
        "layout.csv": (read_layout, b'empty,post1,.\r\n"post1",post1,empty\r\npost1,.,empty\r\n'),
        "text-2.msh": (read_mesh, with_meshed_disk(mesh, "fluid", "solid", version=2.2, size=1).read_bytes()),
        "text-4.msh": (read_mesh, with_plate(mesh, "wall", size=0.6, order=1).read_bytes()),
        "binary-2.msh": (read_mesh, with_hole(mesh, version=2.2, binary=1, size=0.7, RecombineAll=1).read_bytes()),
        "binary-4.msh": (read_mesh, with_meshed_disk(mesh, "fluid", "solid", binary=1, size=1).read_bytes()),
        "text.dxf": (read_outline, drawing(folder / "sound.dxf", "asc")),
        "binary.dxf": (read_outline, drawing(folder / "sound.dxf", "bin")),
        "outline.svg": (read_outline, SVG.encode()),
        "painted.dxf": (read_outline, painted_drawing(folder / "sound.dxf")),
        "painted.svg": (read_outline, PAINTED_SVG.encode()),
        "outlines.csv": (read_outline, OUTLINES),
        "centres.csv": (read_outline, b"x;y;radius\n30;25;10\n30;75;10,5\n70;50;22\n"),
        "table.dat": (read_outline, "".join(f"{np.cos(a):.4f} {np.sin(a) / 3:.4f}\n" for a in angles).encode()),
        "solid.step": (read_step, step_ring(folder / "sound.step").read_bytes()),
        "result.h5": (read_result, RESULT.read_bytes()),
    }


def fuzz(folder, seeds, names):
    faults = 0
    for name, (read, sound) in readers(folder).items():
        if names and name not in names:
            continue
        (folder / name).write_bytes(sound)
        read(folder / name)
        outcomes = Counter()
        for seed in seeds[:: 12 if name.endswith(".step") else 1]:  # each of those starts a process
            path = folder / f"{seed}-{name}"
            path.write_bytes(damaged(sound, np.random.default_rng(seed)))
            faulthandler.dump_traceback_later(SECONDS, exit=True)
            try:
                read(path)
                outcomes["read"] += 1
            except (InputError, GeometryError):
                outcomes["refused"] += 1
            except Exception:
                faults += 1
                print(path, traceback.format_exc(-3))
                continue
            path.unlink()
        faulthandler.cancel_dump_traceback_later()
        print(name, dict(outcomes), flush=True)
    return faults


if __name__ == "__main__":
    logging.disable()
    faulthandler.enable()
    resource.setrlimit(resource.RLIMIT_AS, (BYTES, BYTES))
    (scratch := Path(sys.argv[1]).absolute()).mkdir(parents=True, exist_ok=True)
    first, count = map(int, sys.argv[2:4])
    sys.exit(bool(fuzz(scratch, range(first, first + count), sys.argv[4:])))
