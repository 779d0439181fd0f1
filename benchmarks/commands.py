"""Whole commands, timed as a user waits for them."""

import json
import tempfile
from pathlib import Path
from statistics import median

from measure import CALIBRATE, SHARED, cold_environment, hardware, show, timed

HUB = SHARED / "hub/truth.csv"


def main(folder):
    environment, rows = cold_environment(folder), [["command", "seconds", "peak MB"]]

    def run(label, *arguments, repeats=1):
        results = [timed([*CALIBRATE, *arguments], environment) for _ in range(repeats)]
        rows.append([label, f"{median(each[0] for each in results):.2f}", f"{results[-1][1]:.0f}"])
        return results[-1][2]

    def compiled():
        return {path: path.stat().st_mtime_ns for path in folder.rglob("*.nb[ic]")}

    out = ("--out", folder / "out")
    run("`--help`", "--help", repeats=9)
    run("`run india-omicron`, nothing compiled yet", "run", "india-omicron", *out)
    stages = json.loads(run("`run india-omicron`", "run", "india-omicron", *out, "--json", repeats=3))[
        "seconds"
    ]
    before = compiled()
    run(
        "the same, with another window and prior",
        "run",
        "india-omicron",
        *out,
        "--set",
        "end=2022-01-20",
        "--set",
        "b=gamma(4, 8)",
    )
    recompiled = compiled() != before
    run("`run boarding-school`", "run", "boarding-school", *out, repeats=3)
    germany = (HUB, "--region", "DE", *out)
    run("`forecast`, full posterior", "forecast", *germany, "--as-of", "2021-11-06", repeats=3)
    run("`forecast --method laplace`", "forecast", *germany, "--as-of", "2021-11-06", "--method", "laplace")
    run(
        "`backtest`, 53 origins on one core",
        "backtest",
        *germany,
        "--from",
        "2021-03-06",
        "--to",
        "2022-03-05",
        "--workers",
        "1",
    )

    pipeline = folder / "india.toml"
    pipeline.write_text(
        f"extends = 'forecast'\nregion = 'India'\ndata.file = '{SHARED / 'who/daily_2023-06_whole.zip'}'"
    )
    starts = [["data to", "start", "least squares, s", "total, s", "Rt"]]
    timed([*CALIBRATE, "update", pipeline, *out, "--set", "end=2021-09-04"], environment)
    for end in ("2021-09-11", "2021-09-18", "2021-09-25"):
        for command, where in (("update", out), ("run", ("--out", folder / "cold"))):
            summary = json.loads(
                timed([*CALIBRATE, command, pipeline, *where, "--set", f"end={end}", "--json"], environment)[
                    2
                ]
            )
            seconds, rt = summary["seconds"], summary["Rt"]
            start = "warm" if summary["diagnostics"]["warm_start"] else "cold"
            starts.append(
                [
                    end,
                    start,
                    f"{seconds['least_squares']:.2f}",
                    f"{seconds['total']:.1f}",
                    f"{rt['mean']:.3f} ± {rt['sd']:.3f}",
                ]
            )
    run(
        "`update`, unchanged, on WHO's 13 MB file",
        "update",
        pipeline,
        *out,
        "--set",
        "end=2021-09-25",
        repeats=3,
    )
    show(rows)
    print("Stages of india-omicron:", {key: round(value, 1) for key, value in stages.items()})
    print(f"Another window and prior compiled {'something' if recompiled else 'nothing'}.\n")
    show(starts)


if __name__ == "__main__":
    print(hardware(), "\n")
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
