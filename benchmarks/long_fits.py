"""Long windows and hard posteriors, from launch to exit: `long_fits.py [PART...]`.

The parts are contract, countries, small and sizes.
"""

import json
import sys
import tempfile
from itertools import combinations

from measure import CALIBRATE, SHARED, hardware, show, timed

CONTRACT = SHARED.parent / "contract" / "india-2021-22.toml"
POPULATIONS = {"Germany": 83_200_000, "South Africa": 59_300_000, "Japan": 125_800_000}
ENDS = ("lower", "median", "upper")


def fitted(pipeline, seed=1, **changes):
    settings = [part for key, value in changes.items() for part in ("--set", f"{key}={value}")]
    with tempfile.TemporaryDirectory() as out:
        command = [*CALIBRATE, "run", pipeline, "--seed", seed, "--out", out, "--json", *settings]
        seconds, memory, text = timed(command)
    return json.loads(text) | {"wall": seconds, "memory": memory}


def largest_gap(one, other):
    """Between the ends and medians of two sets of intervals, as a share of the second's widths."""
    return max(
        abs(one[name][end] - each[end]) / (each["upper"] - each["lower"])
        for name, each in other.items()
        if name in one
        for end in ENDS
    )


def named(run):
    return {
        name: each for name, each in run["parameters"].items() if each["role"] in ("parameter", "initial")
    }


def row(label, runs, reference=None):
    pairs = [(named(run), reference) for run in runs] if reference else combinations(map(named, runs), 2)
    return [
        label,
        f"{sum(run['converged'] for run in runs)} of {len(runs)}",
        ", ".join(f"{run['wall']:.0f}" for run in runs),
        f"{min(run['diagnostics']['min_ess'] for run in runs):,.0f}",
        f"{max(largest_gap(*pair) for pair in pairs):.0%}",
    ]


def contract():
    reference = json.loads((SHARED.parent / "reference" / "long-fit.json").read_text())
    yield row("India, against the reference", [fitted(CONTRACT, seed) for seed in (1, 2, 3)], reference)


def countries():
    for region, population in POPULATIONS.items():
        changes = {
            "region": region,
            "population": population,
            "data.file": SHARED / "who/daily_2023-06_whole.zip",
        }
        yield row(region, [fitted(CONTRACT, seed, **changes) for seed in (1, 2)])


def small():
    for name in ("switzerland", "measles"):
        yield row(name, [fitted(SHARED.parent / f"cases/fits/{name}.toml", seed) for seed in range(1, 6)])


def sizes():
    """One window of India's, with the walk's knots ever closer."""
    rows = [["free parameters", "converged", "sampling, s", "ms an effective sample", "peak MB"]]
    for every in (62, 7, 2):
        run = fitted(CONTRACT, **{"end": "2022-02-08", "vary.b.every": every})
        seconds, ess = run["seconds"]["sampling"], run["diagnostics"]["chain_ess"]
        figures = f"{seconds:.0f}", f"{1000 * seconds / ess:.1f}", f"{run['memory']:.0f}"
        rows.append([len(run["parameters"]), run["converged"], *figures])
    show(rows)


if __name__ == "__main__":
    print(hardware(), "\n")
    parts = sys.argv[1:] or ["contract", "countries", "small", "sizes"]
    fitted(CONTRACT, **{"end": "2021-03-01", "fit.method": "laplace"})  # so that no time below is compiling
    rows = [each for part in (contract, countries, small) if part.__name__ in parts for each in part()]
    if rows:
        show([["pipeline", "converged", "seconds", "fewest effective samples", "largest gap"], *rows])
    if "sizes" in parts:
        sizes()
