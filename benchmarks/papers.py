"""Run each paper's pipeline and print the table in docs/papers.md.

The four real-data pipelines download their data. CALIBRATE_MIRROR names a folder to read them from instead.
"""

import argparse

from calibrate import run
from calibrate.common.records import Range
from calibrate.common.words import number, span

PIPELINES = [
    "india-omicron",
    "india-omicron-paper",
    "india-omicron-paper-constant-beta",
    "sveiiar-india-2020",
    "seiqrv-madhya-pradesh",
    "sliqv-india-lockdown",
    "siqrv-india-delta",
]
HEADING = [
    "pipeline",
    "converged",
    "mean error",
    "R² of weekly cases",
    "residual autocorrelation",
    "R0 (95% interval)",
    "not identifiable",
    "seconds",
]


def row(name, summary):
    fit, r0 = summary["fit"]["cases"], summary["R0"]
    named = {
        key: each for key, each in summary["parameters"].items() if each["role"] in ("parameter", "initial")
    }
    return [
        f"`{name}`",
        "yes" if summary["converged"] else "no",
        f"{fit['mean_absolute_percent_error']:.0f}%",
        f"{fit['weekly_r_squared']:.3f}",
        f"{fit['autocorrelation']:.2f}",
        "undefined" if r0["median"] is None else f"{number(r0['median'])} ({span(Range(**r0))})",
        ", ".join(f"`{key}`" for key, each in named.items() if not each["identified"]) or "none",
        f"{summary['seconds']['total']:.0f}",
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pipelines", nargs="*", default=PIPELINES)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    print(f"| {' | '.join(HEADING)} |\n{'|---' * len(HEADING)}|")
    for name in arguments.pipelines:
        summary = run(name, out=None, seed=arguments.seed).summary
        print(f"| {' | '.join(row(name, summary))} |", flush=True)


if __name__ == "__main__":
    main()
