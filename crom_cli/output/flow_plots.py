"""Pictures of a result: speed, pressure, streamlines and errors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from crom_cli.arrays import Array
from crom_cli.output.figures import ERROR_COLOURS, PRESSURE_COLOURS, SPEED_COLOURS, panels
from crom_cli.output.flow import Flow, Window
from crom_cli.output.quicklook import colour_range

_PIXELS = 1100


def _frames(count: int, window: Window) -> tuple[Figure, list[Any]]:
    aspect = (window[1].stop - window[1].start) / (window[0].stop - window[0].start)
    if aspect < 0.6:
        return panels(count, 1, (12, 10 * aspect + 1.2))
    width = 7.5 if count > 1 else 9.5
    return panels(count, count, (max(3.5, width / max(aspect, 1)), 0.84 * width * min(aspect, 1) + 0.3))


def show(axes: Any, values: Array, extent: Sequence[float], title: str, colours: Any, from_zero: bool) -> None:
    low, high = colour_range(values)
    image = axes.imshow(
        values,
        origin="lower",
        extent=extent,
        cmap=colours,
        vmin=0 if from_zero else low,
        vmax=high,
        interpolation="nearest",
    )
    axes.set(title=title, xlabel="x", ylabel="y")
    width = 0.03 * max(1, (extent[3] - extent[2]) / (extent[1] - extent[0]))
    axes.figure.colorbar(image, cax=axes.inset_axes((1 + width / 2, 0, width, 1)))


def field_figure(flow: Flow, window: Window, fields: Sequence[str]) -> Figure:
    """`fields` are among speed, pressure and streamlines."""
    image, extent = flow.raster(window, _PIXELS), flow.extent(window)
    figure, axes = _frames(len(fields), window)
    for panel, field in zip(axes, fields, strict=True):
        if field == "pressure":
            show(panel, image[..., 2], extent, "pressure / density", PRESSURE_COLOURS, from_zero=False)
        else:
            show(panel, np.hypot(image[..., 0], image[..., 1]), extent, "speed", SPEED_COLOURS, from_zero=True)
        if field == "streamlines":
            _streamlines(panel, image, extent)
    return figure


def _streamlines(axes: Any, image: Array, extent: Sequence[float]) -> None:
    rows, columns, _ = image.shape
    if min(rows, columns) < 2:
        return
    x, y = (
        low + (np.arange(count) + 0.5) * (high - low) / count
        for low, high, count in ((*extent[:2], columns), (*extent[2:], rows))
    )
    density = np.maximum(3 * np.array([columns, rows]) / max(rows, columns), 0.7)
    u, v = np.ma.masked_invalid(image[..., :2].astype(float)).transpose(2, 0, 1)
    axes.streamplot(x, y, u, v, density=density, color="white", linewidth=0.6, arrowsize=0.6)
    axes.set(title="speed and streamlines", xlim=extent[:2], ylim=extent[2:])


def error_figure(flow: Flow, reference: Flow, window: Window) -> Figure:
    gap = flow.raster(window, _PIXELS) - reference.raster(window, _PIXELS)
    figure, axes = _frames(2, window)
    for panel, field, values in zip(
        axes, ("velocity", "pressure"), (np.hypot(gap[..., 0], gap[..., 1]), np.abs(gap[..., 2])), strict=True
    ):
        show(
            panel,
            values,
            flow.extent(window),
            f"{field} error against the full-order model",
            ERROR_COLOURS,
            from_zero=True,
        )
    return figure


def cell_figure(flow: Flow, window: Window, maps: dict[str, Array]) -> Figure:
    """A panel for each title and its value per cell."""
    cells = flow.grid.number[window[::-1]]
    figure, axes = _frames(len(maps), window)
    for panel, (title, values) in zip(axes, maps.items(), strict=True):
        show(
            panel,
            np.where(cells >= 0, values[cells], np.nan),
            flow.extent(window),
            title,
            ERROR_COLOURS,
            from_zero=True,
        )
    return figure
