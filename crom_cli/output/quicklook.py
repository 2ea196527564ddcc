"""The picture that comes with every result. Pillow draws it: importing matplotlib outlasts a prediction."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from crom_cli.arrays import Array
from crom_cli.output.flow import Flow
from crom_cli.store.atomic import atomic_file

# Both ramps rise steadily in lightness, so they read in grey and with colour blindness.
SPEED_RAMP = ("#14123a", "#2d3f8c", "#227c9d", "#35b08a", "#a7d95a", "#fdf28f")
PRESSURE_RAMP = ("#2a0f45", "#6d1f74", "#b73a6b", "#e9724d", "#f9b95c", "#fdf4c0")
SOLID_COLOUR = "#c4c4c4"
_MARGIN, _TITLE, _BAR = 16, 28, 44
_SHADES = 255


def colour_range(values: Array) -> tuple[float, float]:
    """Leaves out the few extreme pixels at singular corners."""
    sample = values.ravel()[:: 1 + values.size // 50_000]
    sample = np.sort(sample[np.isfinite(sample)])
    if not sample.size:
        return 0.0, 1.0
    low, high = float(sample[sample.size // 1000]), float(sample[-1 - sample.size // 1000])
    return low, max(high, low + 1e-6 * abs(low) + 1e-30)


def write_quicklook(path: Path, flow: Flow) -> None:
    rows, columns = flow.grid.layout.shape
    stacked = columns > 1.6 * rows
    image = flow.raster(flow.whole(), 1200 if stacked else max(640, 6 * min(max(rows, columns), 200)))[::-1]
    speed, pressure = np.hypot(image[..., 0], image[..., 1]), image[..., 2]
    _, width, _, height = flow.extent(flow.whole())
    panels = [
        _panel(
            f"speed   ({columns} x {rows} cells, {width:g} x {height:g})",
            speed,
            (0.0, colour_range(speed)[1]),
            SPEED_RAMP,
        ),
        _panel("pressure / density", pressure, colour_range(pressure), PRESSURE_RAMP),
    ]
    offset = (0, panels[0].height) if stacked else (panels[0].width, 0)
    picture = Image.new("RGB", (panels[0].width + offset[0], panels[0].height + offset[1]))
    picture.paste(panels[0])
    picture.paste(panels[1], offset)
    with atomic_file(path) as file:
        picture.save(file, "png", compress_level=1)


def _panel(title: str, values: Array, limits: tuple[float, float], ramp: tuple[str, ...]) -> Image.Image:
    height, width = values.shape[0], max(values.shape[1], 360)
    panel = Image.new("RGB", (width + 2 * _MARGIN, _TITLE + height + _BAR + _MARGIN), "white")
    panel.paste(_coloured((values - limits[0]) / (limits[1] - limits[0]), ramp), (_MARGIN, _TITLE))
    bar_top = _TITLE + height + 10
    panel.paste(_coloured(np.tile(np.linspace(0, 1, width), (14, 1)), ramp), (_MARGIN, bar_top))
    draw, font = ImageDraw.Draw(panel), ImageFont.load_default(15)
    draw.text((_MARGIN, 6), title, "black", font)
    for place, anchor in zip(np.linspace(0, 1, 5), "lmmmr", strict=True):
        x = _MARGIN + place * (width - 1)
        draw.line([(x, bar_top + 14), (x, bar_top + 18)], "black")
        draw.text((x, bar_top + 20), f"{limits[0] + place * (limits[1] - limits[0]):.3g}", "black", font, anchor + "a")
    return panel


def _coloured(fractions: Array, ramp: tuple[str, ...]) -> Image.Image:
    anchors = np.array([list(bytes.fromhex(colour[1:])) for colour in ramp])
    shades = [np.interp(np.linspace(0, 1, _SHADES), np.linspace(0, 1, len(ramp)), channel) for channel in anchors.T]
    image = Image.fromarray(
        np.where(np.isnan(fractions), _SHADES, np.clip(fractions, 0, 1) * (_SHADES - 1)).astype(np.uint8)
    )
    image.putpalette(np.transpose(shades).astype(np.uint8).tobytes() + bytes.fromhex(SOLID_COLOUR[1:]))
    return image
