"""The picture that comes with every result. Pillow draws it: importing matplotlib outlasts a prediction."""

from collections.abc import Mapping
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from crom_cli.arrays import Array
from crom_cli.output.array_flow import Flow
from crom_cli.output.window import Window
from crom_cli.physics.flow.fields import pressure_of, speed_of
from crom_cli.pictures.annotation import STRETCH_COLOURS, Scale, pressure_title, round_ticks, shown_stretches
from crom_cli.pictures.raster import ERROR_RAMP, PRESSURE_RAMP, SOLID_COLOUR, SPEED_RAMP, colour_range, raster
from crom_cli.runtime.atomic_files import atomic_file

_LEFT, _RIGHT, _TOP, _BOTTOM = 92, 40, 58, 108  # margins of a panel
_PORT_BAND = 24  # between the field and the ticks: a port's bar and its name
_NARROWEST_PANEL = 360
_PIXELS_PER_TICK = 60
_SHADES = 255


@cache
def _font() -> ImageFont.FreeTypeFont:
    """matplotlib's, found without importing it. Pillow's own has few letters beyond English."""
    package = find_spec("matplotlib")
    assert package and package.origin
    path = Path(package.origin).parent / "mpl-data/fonts/ttf/DejaVuSans.ttf"
    return ImageFont.truetype(path, 14, layout_engine=ImageFont.Layout.BASIC)


def write_quicklook(path: Path, flow: Flow, estimates: tuple[Path, Mapping[str, Array]] | None = None) -> None:
    """`estimates` names a second picture, and gives each field's estimated error by cell."""
    (width, height), (columns, rows), window = flow.grid.extent, flow.grid.shape, Window.of(flow.grid)
    stacked, note = width > 1.6 * height, f"{columns} × {rows} cells"
    image = raster(flow, window, 1200 if stacked else max(640, 6 * min(int(flow.grid.shape.max()), 200)))[::-1]
    speed, pressure = speed_of(image), pressure_of(image)
    panels = [
        _panel(flow, note, "speed", speed, (0.0, colour_range(speed)[1]), SPEED_RAMP),
        _panel(flow, "", pressure_title(flow.units), pressure, colour_range(pressure), PRESSURE_RAMP),
    ]
    _write_pair(path, panels, stacked)
    if estimates:
        cells = np.kron(flow.grid.number[::-1], np.ones(speed.shape // flow.grid.shape[::-1], dtype=np.int32))
        panels = []
        for field, errors in estimates[1].items():
            percents, limits = np.where(np.isnan(speed), np.nan, 100 * errors[cells]), (0.0, 100 * errors.max() or 1.0)
            panels.append(_panel(flow, "", f"estimated {field} error per cell, %", percents, limits, ERROR_RAMP))
        _write_pair(estimates[0], panels, stacked)


def _write_pair(path: Path, panels: list[Image.Image], stacked: bool) -> None:
    offset = (0, panels[0].height) if stacked else (panels[0].width, 0)
    picture = Image.new("RGB", (panels[0].width + offset[0], panels[0].height + offset[1]))
    picture.paste(panels[0])
    picture.paste(panels[1], offset)
    with atomic_file(path) as file:
        picture.save(file, "png", compress_level=1)


def _panel(
    flow: Flow, note: str, name: str, values: Array, limits: tuple[float, float], ramp: tuple[str, ...]
) -> Image.Image:
    field = _coloured((values - limits[0]) / (limits[1] - limits[0]), ramp)
    true_height = max(1, round(field.width * flow.grid.extent[1] / flow.grid.extent[0]))
    field = field.resize((field.width, true_height), Image.Resampling.NEAREST)  # a cell has whole pixels each way
    width = max(field.width, _NARROWEST_PANEL)
    panel = Image.new("RGB", (_LEFT + width + _RIGHT, _TOP + field.height + _BOTTOM), "white")
    panel.paste(field, (_LEFT, _TOP))
    scale = Scale.of(*limits)
    _text(panel, (_LEFT, 8), scale.title(name), "la")
    _text(panel, (_LEFT + width, 8), note, "ra")
    _axes(panel, flow, field.size)

    top = _TOP + field.height + 68
    panel.paste(_coloured(np.tile(np.linspace(0, 1, width), (14, 1)), ramp), (_LEFT, top))
    for tick in round_ticks(*limits, most=min(9, width // _PIXELS_PER_TICK)):
        x = _LEFT + (tick - limits[0]) / (limits[1] - limits[0]) * (width - 1)
        ImageDraw.Draw(panel).line([(x, top + 14), (x, top + 18)], "black")
        _text(panel, (x, top + 19), scale.number(tick), "ma")
    return panel


def _axes(panel: Image.Image, flow: Flow, pixels: tuple[int, int]) -> None:
    """Ticks in the user's lengths, and the ports."""
    size, draw, bottom = flow.grid.extent * flow.units.cell_size, ImageDraw.Draw(panel), _TOP + pixels[1]
    scale = Scale.of(*size)

    def place(axis: int, along: float, upper: bool, away: float) -> tuple[float, float]:
        """The pixel at a length along an axis, and some pixels out from the field's side."""
        if axis == 0:
            return _LEFT + along / size[0] * pixels[0], _TOP - away if upper else bottom + away
        return _LEFT + pixels[0] + away if upper else _LEFT - away, bottom - along / size[1] * pixels[1]

    bands = [0, 0]
    for stretch, low, high in shown_stretches(flow.grid, Window.of(flow.grid), flow.units.cell_size):
        if stretch.name:
            (axis,), upper, colour = stretch.side.tangents, stretch.side.upper, STRETCH_COLOURS[stretch.type]
            gap = min(2 * size[axis] / pixels[axis], (high - low) / 4)  # shows where one port ends and the next begins
            draw.line([place(axis, low + gap, upper, 3), place(axis, high - gap, upper, 3)], colour, 4)
            _text(panel, place(axis, (low + high) / 2, upper, 15), stretch.name, "mm", colour, upright=axis == 1)
            bands[axis] = bands[axis] if upper else _PORT_BAND
    for axis, band in enumerate(bands):
        if band:
            draw.line([place(axis, 0, False, band + 2), place(axis, size[axis], False, band + 2)], "black")
        for tick in round_ticks(0, size[axis], most=int(np.clip(pixels[axis] // _PIXELS_PER_TICK, 2, 11))):
            draw.line([place(axis, tick, False, band + 2), place(axis, tick, False, band + 6)], "black")
            _text(panel, place(axis, tick, False, band + 8), scale.number(tick), "rm" if axis else "ma")
    _text(panel, place(0, size[0] / 2, False, bands[0] + 24), scale.title("x"), "ma")
    _text(panel, place(1, size[1] / 2, False, bands[1] + 54), scale.title("y"), "mm", upright=True)


def _text(
    panel: Image.Image, place: tuple[float, float], text: str, anchor: str, colour: str = "black", upright: bool = False
) -> None:
    """An upright text is centred on its place."""
    if not upright:
        ImageDraw.Draw(panel).text(place, text, colour, _font(), anchor)
        return
    mask = Image.new("L", (round(_font().getlength(text)) + 2, 20))
    ImageDraw.Draw(mask).text((mask.width / 2, mask.height / 2), text, 255, _font(), "mm")
    mask = mask.transpose(Image.Transpose.ROTATE_90)
    panel.paste(colour, (round(place[0] - mask.width / 2), round(place[1] - mask.height / 2)), mask)


def _coloured(fractions: Array, ramp: tuple[str, ...]) -> Image.Image:
    anchors = np.array([list(bytes.fromhex(colour[1:])) for colour in ramp])
    shades = [np.interp(np.linspace(0, 1, _SHADES), np.linspace(0, 1, len(ramp)), channel) for channel in anchors.T]
    image = Image.fromarray(
        np.where(np.isnan(fractions), _SHADES, np.clip(fractions, 0, 1) * (_SHADES - 1)).astype(np.uint8)
    )
    image.putpalette(np.transpose(shades).astype(np.uint8).tobytes() + bytes.fromhex(SOLID_COLOUR[1:]))
    return image
