"""A report as a few readable lines."""

import os
import resource
import time
from pathlib import Path
from typing import Any

_PROBES_SHOWN = 6


def process_usage() -> tuple[float, float]:
    """Seconds since this process began, the interpreter's start included; and its peak memory in GB."""
    started_ticks = int(Path("/proc/self/stat").read_text().rpartition(")")[2].split()[19])
    seconds = time.clock_gettime(time.CLOCK_BOOTTIME) - started_ticks / os.sysconf("SC_CLK_TCK")
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def _vector(values: list[float]) -> str:
    return f"({values[0]:.5g}, {values[1]:.5g})"


def summary(report: dict[str, Any]) -> str:
    method = f"{report['coupling']} coupling, {report['advection']} advection" if "coupling" in report else "full order"
    seconds = report["seconds"]
    lines = [
        ("solved", f"{report['cells']:,} cells, {report['unknowns']:,} unknowns ({method})"),
        (
            "time",
            f"{seconds['solve']:.3g} s for {report['newton_iterations']} Newton steps, {seconds['total']:.3g} s in all",
        ),
    ]
    lines += [
        (key.replace("_", " "), f"{report[key]:.5g}")
        for key in ("pressure_drop", "permeability")
        if report[key] is not None
    ]
    lines.append(
        (
            "force",
            f"{_vector(report['force'])} on obstacles"
            + (f", {_vector(report['solid_force'])} on solid cells" if any(report["solid_force"]) else ""),
        )
    )
    for name, side in report["sides"].items():
        if side["mean_pressure"] is not None:
            lines.append(
                (
                    name,
                    f"{side['type']}: outward flow rate {side['flow_rate']:.5g}, "
                    f"mean pressure {side['mean_pressure']:.5g}",
                )
            )
    lines.append(("mass balance", f"{report['mass_balance']:.1e} of the flow"))
    for probe in report["probes"][:_PROBES_SHOWN]:
        lines.append(
            (
                "probe",
                f"at {_vector([probe['x'], probe['y']])}: velocity {_vector([probe['u'], probe['v']])}, "
                f"pressure {probe['p']:.5g}",
            )
        )
    if len(report["probes"]) > _PROBES_SHOWN:
        lines.append(("", f"and {len(report['probes']) - _PROBES_SHOWN} more in the table of probes"))
    for key in ("error", "error_estimate"):
        if key in report:
            lines.append(
                (
                    key.replace("_", " "),
                    f"velocity {100 * report[key]['velocity']:.2g}%, pressure {100 * report[key]['pressure']:.2g}%",
                )
            )
    if len(report["ranks"]) > 1:
        lines += [
            (f"rank {rank}", f"{use['seconds']:.3g} s, {use['peak_gigabytes']:.2f} GB")
            for rank, use in enumerate(report["ranks"])
        ]
    lines += [("" if number else "wrote", file) for number, file in enumerate(report["files"])]
    return "\n".join(f"{label:<15}{text}" for label, text in lines)
