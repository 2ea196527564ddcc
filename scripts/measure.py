"""Run a command as the benchmarks do: alone, on one thread, recording wall time and peak memory."""

import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

CROM = str(Path(sys.executable).with_name("crom"))
ROOT = Path(__file__).resolve().parent.parent
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "CROM_THREADS"), "1")


@dataclass(frozen=True)
class Measured:
    status: int
    seconds: float
    gigabytes: float
    output: str

    @property
    def report(self) -> dict[str, Any]:
        return dict(json.loads(self.output))


def measure(*command: object, check: bool = True) -> Measured:
    start = time.perf_counter()
    process = subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, text=True, env=os.environ | ONE_THREAD)
    assert process.stdout
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if check and process.returncode:
        sys.exit(f"failed with status {process.returncode}: {' '.join(map(str, command))}")
    return Measured(process.returncode, time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e9, output)


def table(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join("| " + " | ".join(row) + " |" for row in [header, ["---"] * len(header), *rows])


def verdict(claim: str, met: bool) -> bool:
    print(f"{'met' if met else 'NOT MET'}: {claim}")
    return met
