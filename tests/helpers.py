"""Small pipelines on made-up data, and the files that tests read."""

import json
from datetime import date, timedelta
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

from calibrate.models.description import ModelDescription
from calibrate.models.reading import build_model
from calibrate.pipeline.assembly import assemble
from calibrate.pipeline.loading import load_pipeline

FIXTURES = Path(__file__).parent / "fixtures"
CONTRACT = FIXTURES / "contract"

START = date(2021, 1, 1)

SIR = """
model = "sir"
start = 2021-01-01
[data]
file = "data.csv"
[initial]
S = 99950
I = 50
[parameters]
beta = "lognormal(median=0.4, sigma=0.5)"
gamma = 0.25
[observe.cases]
flow = "infection"
noise = "poisson"
"""


def reference_values(name):
    """Return the independently computed answers in `fixtures/reference/NAME.json`."""
    return json.loads((FIXTURES / "reference" / f"{name}.json").read_text(encoding="utf-8"))


def parse_model(text):
    return build_model(ModelDescription.from_text(text, "model", "model"))


def day(number):
    return START + timedelta(int(number))


def write_table(path, first_day=1, **columns):
    """A row a day. None is an empty cell."""
    rows = [
        ",".join([str(day(first_day + row)), *("" if value is None else f"{value:.15g}" for value in values)])
        for row, values in enumerate(zip(*columns.values(), strict=True))
    ]
    path.write_text("\n".join([",".join(["date", *columns]), *rows]) + "\n")
    return path


def sir_by_scipy(beta, gamma=0.25, days=30, susceptible=99950.0, infected=50.0):
    """S, I, and each day's infections, by day from 0. `beta` is a number or a function of time."""
    rate, total = beta if callable(beta) else lambda t: beta, susceptible + infected

    def change(t, y):
        infections = rate(t) * y[0] * y[1] / total
        return [-infections, infections - gamma * y[1]]

    times = np.arange(days + 1)
    s, i = solve_ivp(
        change, (0, days), [susceptible, infected], "DOP853", times, rtol=1e-11, atol=1e-11, max_step=0.25
    ).y
    return s, i, -np.diff(s, prepend=s[0])


def outbreak(folder, text=SIR, days=30, beta=0.45):
    cases = np.random.default_rng(1).poisson(sir_by_scipy(beta, days=days)[2][1:])
    write_table(folder / "data.csv", cases=cases)
    (folder / "outbreak.toml").write_text(text, encoding="utf-8")
    return folder / "outbreak.toml"


def calibration_of(pipeline, **overrides):
    """Keys of overrides have `__` for a dot."""
    loaded = load_pipeline(pipeline, {key.replace("__", "."): value for key, value in overrides.items()})
    return assemble(loaded)


def at(problem, **values):
    """The course of the epidemic with these values of the unknowns, and the rest at their priors' peaks."""
    table = problem.free_parameters.constrain(np.zeros((1, problem.dimension)))[0]
    for name, value in values.items():
        table[problem.free_parameters.names.index(name)] = value
    return problem.solve(table, outputs=problem.dynamics.everything)
