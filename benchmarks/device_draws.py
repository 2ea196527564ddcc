"""Random walled devices of the standard model's cells, with solid cells, ports and narrow jets."""

from typing import Any

import numpy as np
from scipy import ndimage

SHAPES = ("circle", "triangle", "square", "star")
_ON_DEFAULT_MESH = 20  # the later devices have a coarser one, as the shipped examples do
_SIDES = ("left", "right", "bottom", "top")

Keys = dict[str, Any]


def random_device(seed: int) -> tuple[Keys, Keys]:
    """A model with three of the standard components and nothing about training, and a case."""
    random = np.random.default_rng(seed)
    shapes = random.choice(SHAPES, 2, replace=False).tolist()
    components: Keys = {"empty": {}} | {name: {"shape": name} for name in shapes}
    while True:
        size, empty = (random.integers(3, 7), random.integers(4, 9)), random.uniform(0.1, 0.5)
        layout = random.choice(list(components), size, p=[empty, (1 - empty) / 2, (1 - empty) / 2])
        layout[random.random(size) < random.uniform(0.05, 0.25)] = "."
        if ndimage.label(layout != ".")[1] == 1 and (boundaries := _ports(layout != ".", random)):
            rows = [" ".join(row) for row in layout[::-1]]
            mesh = {} if seed < _ON_DEFAULT_MESH else {"side_edges": 10, "obstacle_size": 0.045}
            return {"viscosity": 0.04, "components": components, "mesh": mesh}, {
                "layout": {"rows": rows},
                "boundaries": boundaries,
            }


def _ports(is_fluid: Any, random: np.random.Generator) -> Keys | None:
    """A jet one cell wide, an outlet on another side, and perhaps a second of either. None if one meets solid."""
    edges = dict(zip(_SIDES, (is_fluid[:, 0], is_fluid[:, -1], is_fluid[0], is_fluid[-1]), strict=True))
    profile = "parabolic" if random.random() < 0.7 else "uniform"
    extra = ({"pressure": 0.0}, {"pressure": random.uniform(0.5, 2)}, {"flow_rate": random.uniform(0.2, 0.6)})
    ports: list[tuple[Keys, Any]] = [
        ({"flow_rate": random.uniform(0.4, 1.5), "profile": profile}, 1),
        ({"pressure": 0.0}, random.integers(1, 4)),
    ]
    ports += [(extra[random.integers(len(extra))], random.integers(1, 3))] * (random.random() < 0.5)
    boundaries = {}
    for side, (port, width) in zip(random.permutation(_SIDES).tolist(), ports, strict=False):
        first = int(random.integers(len(edges[side]) - width + 1))
        if not edges[side][first : first + width].all():
            return None
        boundaries[side] = [port | {"span": [first, first + int(width)]}]
    return boundaries


def nearby_cases(case: Keys, rows: list[list[str]], names: list[str], seed: int) -> dict[str, Keys]:
    """The case with its drive 20% up and down, and with a tenth of its cells swapped. `rows` is its layout."""
    random, layout = np.random.default_rng(seed), np.array(rows, dtype=object)
    # Beside an inlet's flow rate, the pressures stay as they are.
    drives: tuple[str, ...] = ("velocity", "flow_rate", "body_force")
    drives = drives if _scaled(case, 2, drives) != case else ("pressure",)
    found = {f"drive × {factor}": _scaled(case, factor, drives) for factor in (0.8, 1.2)}
    for number in (1, 2, 3):
        swapped, fluid = layout.copy(), np.flatnonzero(layout != ".")
        for place in random.choice(fluid, max(1, round(len(fluid) / 10)), replace=False):
            swapped.flat[place] = str(random.choice([name for name in names if name != layout.flat[place]]))
        found[f"swaps {number}"] = case | {"layout": {"rows": [" ".join(row) for row in swapped]}, "probes": []}
    return found


def _scaled(value: Any, factor: float, drives: tuple[str, ...], is_drive: bool = False) -> Any:
    if isinstance(value, dict):
        return {key: _scaled(item, factor, drives, key in drives) for key, item in value.items()}
    if isinstance(value, list):
        return [_scaled(item, factor, drives, is_drive) for item in value]
    return value * factor if is_drive else value
