"""What the benchmarks share."""

import os
import platform
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

SHARED = Path(__file__).parents[2] / "shared" / "data"
CALIBRATE = [sys.executable, "-m", "calibrate"]


def hardware() -> str:
    info = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    name = next(
        (line.split(": ")[1] for line in info.splitlines() if line.startswith("model name")),
        platform.machine(),
    )
    vectors = " with AVX-512" * ("avx512f" in info)
    return f"{os.cpu_count()} cores of {name}{vectors}, Python {platform.python_version()}"


def cold_environment(folder: Path) -> dict[str, str]:
    """As on a first run: nothing has been compiled."""
    return os.environ | {"CALIBRATE_CACHE": str(folder / "cache"), "NUMBA_CACHE_DIR": str(folder / "numba")}


def timed(command: list, environment: dict[str, str] | None = None) -> tuple[float, float, str]:
    """Seconds, the peak memory of the process and its children in MB, and standard output."""
    began, peak = time.perf_counter(), 0
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        process = subprocess.Popen(list(map(str, command)), stdout=out, stderr=err, env=environment)
        while process.poll() is None:
            with suppress(psutil.Error):
                parent = psutil.Process(process.pid)
                peak = max(peak, sum(each.memory_info().rss for each in (parent, *parent.children(True))))
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.25)
        seconds = time.perf_counter() - began
        out.seek(0)
        err.seek(0)
        if process.returncode not in (0, 3):
            sys.exit(f"{command} failed:\n{err.read()}")
        return seconds, peak / 1e6, out.read()


def show(rows: list[list]) -> None:
    """A Markdown table."""
    for number, row in enumerate(rows):
        print("| " + " | ".join(map(str, row)) + " |" + f"\n{'|---' * len(row)}|" * (number == 0), flush=True)
    print()
