"""Time and memory of reading one country from a file in WHO's daily layout, as ratios from one run.

    python benchmarks/ingest.py [FILE]

FILE is WHO's daily file, plain or zipped. Without it, a made-up file of the same size stands in.
Times are the best of several turns of processor time; memory is the rise in a fresh process's peak.
"""

import gzip
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from calibrate.common.errors import InputError
from calibrate.ingest.files.unpack import MAX_BYTES, unpack
from calibrate.series.cleaning import clean
from calibrate.series.dataset import open_dataset
from calibrate.series.selection import read_series

HEADER = (
    b"Date_reported,Country_code,Country,WHO_region,New_cases,Cumulative_cases,New_deaths,Cumulative_deaths\n"
)
PEAK = """
import sys, psutil, pycountry
from calibrate import read_series
before = psutil.Process().memory_info().rss
read_series(sys.argv[1], "India", "cases")
status = dict(line.split(":") for line in open("/proc/self/status"))
print(int(status["VmHWM"].split()[0]) * 1024 - before)
"""


def made_up() -> bytes:
    rng = np.random.default_rng(0)
    days = [date(2020, 1, 3) + timedelta(i) for i in range(1252)]
    rows = []
    for code, name in [("IN", "India"), *((f"X{i}", f"Place {i}") for i in range(236))]:
        cases = rng.poisson(rng.lognormal(4, 2), len(days))
        columns = zip(days, cases, cases.cumsum(), cases // 90, (cases // 90).cumsum(), strict=True)
        rows += [f"{d},{code},{name},EURO,{c},{cs},{x},{xs}\n" for d, c, cs, x, xs in columns]
    return HEADER + "".join(rows).encode()


def tenfold(data: bytes) -> bytes:
    """Ten times the rows: each country again nine times, under other codes and names."""
    rows = [row.split(b",", 2) for row in data.splitlines()[1:]]
    copies = (
        b"".join(b"%s,%s%d,%s\n" % (day, code, k, renamed(rest, k)) for day, code, rest in rows)
        for k in range(9)
    )
    return data + b"".join(copies)


def renamed(cells: bytes, copy: int) -> bytes:
    return b'"%d %s' % (copy, cells[1:]) if cells.startswith(b'"') else b"%d %s" % (copy, cells)


def line_list(path: Path, rows: int = 10**6) -> None:
    rng = np.random.default_rng(0)
    onset = np.datetime64("2021-01-01") + rng.integers(0, 500, rows)
    people = {"age": rng.integers(0, 90, rows), "sex": rng.choice(["f", "m"], rows)}
    places = rng.choice([f"District {n}" for n in range(300)], rows)
    pd.DataFrame({"onset": onset, **people, "district": places}).to_csv(path, index_label="id")


def read_india(path: Path) -> pd.DataFrame:
    return read_series(path, "India", "cases")


def best_times(jobs: list[Callable[[], object]], turns: int) -> list[float]:
    """The jobs take turns, so that a busy spell on the machine falls on them all."""
    times = np.empty((turns, len(jobs)))
    for turn, job in np.ndindex(times.shape):
        start = time.process_time()
        jobs[job]()
        times[turn, job] = time.process_time() - start
    return list(times.min(axis=0))


def peak_memory(path: Path) -> int:
    return int(subprocess.run([sys.executable, "-c", PEAK, path], capture_output=True, check=True).stdout)


def refuse(path: Path) -> None:
    try:
        open_dataset([path])
    except InputError as error:
        assert "over the limit" in str(error)
    else:
        raise AssertionError(f"{path} was not refused")


def main(folder: Path) -> None:
    data = unpack(Path(sys.argv[1])).data if sys.argv[1:] else made_up()
    small, large, packed = folder / "small.csv", folder / "large.csv", folder / "packed.csv"
    small.write_bytes(data)
    large.write_bytes(tenfold(data))
    packed.write_bytes(gzip.compress(data, 1) * (2 * MAX_BYTES // len(data)))

    bare, one = best_times([lambda: pd.read_csv(small), lambda: read_india(small)], 9)
    print(f"One country: {one:.3f} s, {one / bare:.2f}x read_csv of the {len(data) / 1e6:.1f} MB (limit 2)")
    # Ten small reads against one large one: the best of short turns would flatter the small file.
    jobs = [lambda: [read_india(small) for _ in range(10)], lambda: read_india(large)]
    ten_small, ten = best_times(jobs, 5)
    print(f"Ten times the rows: {ten:.2f} s, {10 * ten / ten_small:.1f}x the time (limit 12)")
    if sys.platform == "linux":
        low, high = peak_memory(small), peak_memory(large)
        print(f"Ten times the rows: {high / 1e6:.0f} MB, {high / low:.1f}x the memory (limit 12)")
    line_list(people := folder / "people.csv")
    bare, counted = best_times([lambda: pd.read_csv(people), lambda: read_series(people, count_rows=True)], 5)
    print(f"A line list of a million rows: {counted:.2f} s, {counted / bare:.2f}x read_csv (limit 3)")
    (refusal,) = best_times([lambda: refuse(packed)], 1)
    print(f"Refusing gzip that unpacks to twice the limit: {refusal:.2f} s")
    dataset = open_dataset([small])
    (again,) = best_times([lambda: clean(dataset.series("cases", "India", as_of=date(2022, 6, 1)))], 50)
    print(f"One more as-of date, cleaned: {again * 1e3:.1f} ms")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
