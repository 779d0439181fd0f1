"""Where an evaluation's time goes, and how it grows. Each pair is timed in turn, and the best of many is kept."""

import re
import tempfile
import time
import tracemalloc
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import numba
import numpy as np
from measure import hardware, show
from samplers import calibration

from calibrate.common.compiled import FAST_MATH
from calibrate.fitting.posterior import one_blas_thread
from calibrate.inference.ensemble import BATCH
from calibrate.inference.least_squares import least_squares
from calibrate.inference.sampling import Budget, sample
from calibrate.solver import explicit
from calibrate.solver.kernel import compile_kernel

RNG = np.random.default_rng(0)


def microseconds(*calls, repeats=60):
    best = [np.inf] * len(calls)
    for _ in range(repeats):
        for index, call in enumerate(calls):
            began = time.perf_counter()
            call()
            best[index] = min(best[index], time.perf_counter() - began)
    return [1e6 * each / BATCH for each in best]


def at_the_mode(name):
    problem = calibration(name).problem
    fit = least_squares(problem, rng=RNG)
    z = fit.best.draw(BATCH, RNG)
    return problem.tuned_for(z[:64]), fit, z


def bare_solve(problem, z):
    """The integrator's own call inside a posterior evaluation."""
    calls, whole = [], explicit.integrate
    explicit.integrate = lambda *arguments: calls.append(arguments) or whole(*arguments)
    problem.log_posterior(z)
    explicit.integrate = whole
    return lambda: whole(*calls[0])


def evaluation_against_solve():
    rows = [["problem", "bare solve, µs", "posterior, µs", "ratio", "doubles in a vector instruction"]]
    for name in ("boarding-school", "india-omicron-constant", "india-omicron"):
        problem, _, z = at_the_mode(name)
        solving, scoring = microseconds(
            bare_solve(problem, z), lambda problem=problem, z=z: problem.log_posterior(z)
        )
        rows.append(
            [name, f"{solving:.2f}", f"{scoring:.2f}", f"{scoring / solving:.2f}", vector_width(problem)]
        )
    show(rows)


def vector_width(problem):
    """Compiled again, since code that comes from the cache cannot be inspected."""
    kernel = compile_kernel(problem.dynamics.model)
    fresh = numba.cfunc(kernel._sig, error_model="numpy", fastmath=FAST_MATH)(kernel._pyfunc)
    return max(map(int, re.findall(r"fmul[a-z ]* <(\d+) x double>", fresh.inspect_llvm())), default=1)


def age_groups(folder, groups, days):
    """SIRS in each of some groups, which mix with their neighbours."""
    lines = [f"compartments = {[f'{stage}{n}' for n in range(groups) for stage in 'SIR']}"]
    lines += [
        f"infected = {[f'I{n}' for n in range(groups)]}",
        "parameters = { beta = 0.3, gamma = 0.2 }",
        "[flows]",
    ]
    for n in range(groups):
        force = f"beta * (I{n} + 0.2 * I{(n + 1) % groups}) / 1e6"
        lines += [
            f'infection{n} = {{ from = "S{n}", to = "I{n}", rate = "{force} * S{n}", new_infection = true }}',
            f'recovery{n} = {{ from = "I{n}", to = "R{n}", rate = "gamma * I{n}" }}',
            f'waning{n} = {{ from = "R{n}", to = "S{n}", rate = "0.01 * R{n}" }}',
        ]
    lines += ["[initial]", *(f"S{n} = 1e6\nI{n} = 100\nR{n} = 100" for n in range(groups))]
    (folder / "model.toml").write_text("\n".join(lines))
    rows = (f"{date(2021, 1, 1) + timedelta(n)},{1000 + n % 7}" for n in range(days))
    (folder / "data.csv").write_text("\n".join(["date,cases", *rows, ""]))
    (folder / "fit.toml").write_text(
        'model = "model.toml"\nparameters.beta = "lognormal(median=0.3, sigma=0.05)"\n'
        'observe.cases = { file = "data.csv", flow = "infection0" }'
    )
    problem = replace(calibration(folder / "fit.toml").problem, tolerance=1e-4)
    z = RNG.standard_normal((BATCH, problem.dimension))
    return lambda: problem.log_posterior(z)


def growth():
    sizes = [(2, 37), (2, 370), (20, 37), (40, 37)]
    with tempfile.TemporaryDirectory() as scratch:
        costs = microseconds(*(age_groups(Path(scratch), *size) for size in sizes))
    rows = [
        [3 * groups, days, f"{cost:.2f}", f"{cost / costs[0]:.1f}"]
        for (groups, days), cost in zip(sizes, costs, strict=True)
    ]
    show([["compartments", "days", "posterior, µs", "ratio"], *rows])


def threads_and_memory():
    problem, fit, _ = at_the_mode("india-omicron")
    best = {}
    for threads in (1, 2) * 3:
        began = time.perf_counter()
        budget = Budget(threads=threads, min_ess=3000)
        sample(problem, fit, seed=1, budget=budget, may_be_slow=problem.apart_from_walks)
        best[threads] = min(best.get(threads, np.inf), time.perf_counter() - began)
    print(f"Sampling india-omicron: {best[1]:.1f} s on one core, {best[1] / best[2]:.2f}× faster on two\n")
    problem, fit, _ = at_the_mode("boarding-school")
    rows = [["steps", "peak MB allocated"]]
    for steps in (1000, 5000):
        tracemalloc.start()
        sample(problem, fit, seed=1, budget=Budget(max_steps=steps, min_ess=1e12))
        rows.append([steps, f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f}"])
        tracemalloc.stop()
    show(rows)


if __name__ == "__main__":
    print(hardware(), "\n")
    with one_blas_thread():
        evaluation_against_solve()
        growth()
        threads_and_memory()
