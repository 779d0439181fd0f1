"""Simulation-based calibration (Talts and others, 2018): are a pipeline's posteriors the right ones?

Draw parameters from the priors, simulate reports, and fit them. If inference is exact, the true values
rank uniformly among the posterior draws.
"""

import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from calibrate.analysis.period import Over
from calibrate.analysis.timeline import timeline
from calibrate.common.arrays import Floats
from calibrate.common.errors import InputError
from calibrate.common.jsonfile import FORMAT_VERSION, to_json
from calibrate.common.progress import Progress, silent
from calibrate.common.spreadsheet import to_csv
from calibrate.fitting.posterior import fit_posterior
from calibrate.jobs.workers import Failure, Workers
from calibrate.objective.dependent_priors import DependentPrior
from calibrate.objective.problem import Problem
from calibrate.pipeline.assembly import assemble
from calibrate.pipeline.data.inputs import Inputs
from calibrate.pipeline.loading import Pipeline
from calibrate.report.ranks import ranks_page
from calibrate.runs.folders import new_run_path, publish

DRAWS = 199  # so that ranks are 0 to 199, and the central 95% is exactly 190 of them
BINS = 10
FALSE_ALARM = 0.01  # for each of the two tests, over all quantities together
MOST_REPLICATES = 100_000


@dataclass(frozen=True, eq=False)
class RankCheck:
    summary: dict[str, Any]
    ranks: pd.DataFrame  # a row a replicate, and a column a quantity

    def store(self, home: Path) -> Path:
        path = new_run_path(home)
        self.summary["run_dir"] = str(path)
        texts = {
            "ranks.csv": to_csv(self.ranks),
            "report.html": ranks_page(self.summary, self.ranks, BINS),
            "summary.json": to_json(self.summary),
        }
        publish(path, {name: text.encode() for name, text in texts.items()})
        return path


def check_ranks(
    pipeline: Pipeline, replicates: int, *, workers: Workers = Workers(), progress: Progress = silent
) -> RankCheck:
    began = time.perf_counter()
    if not 20 <= replicates <= MOST_REPLICATES:
        raise InputError(f"--replicates is {replicates}. Give from 20 to {MOST_REPLICATES:,}.")
    inputs = assemble(pipeline).inputs  # a fault of the pipeline is told once, here
    done = {}
    for index, result in workers.map(
        _replicate, [(pipeline, inputs, number) for number in range(replicates)]
    ):
        done[index] = result
        progress("Refitting", f"{len(done)} of {replicates} replicates")
    fitted = [result for _, result in sorted(done.items()) if not isinstance(result, Failure)]
    failures = [result.reason for result in done.values() if isinstance(result, Failure)]
    if len(fitted) < replicates / 2:
        raise InputError(f"{len(failures)} of {replicates} replicates failed, such as: {failures[0]}")
    # Fits that did not converge stay in: leaving out the hard cases would flatter the method.
    ranks = pd.DataFrame([each for each, _ in fitted]).dropna(axis=1)
    quantities = {name: _tests(column.to_numpy(), len(ranks.columns)) for name, column in ranks.items()}
    summary = {
        "format_version": FORMAT_VERSION,
        "title": pipeline.spec.title or pipeline.name,
        "passed": not failures and all(each["passed"] for each in quantities.values()),
        "replicates": len(fitted),
        "not_converged": sum(not converged for _, converged in fitted),
        "failures": failures,
        "draws": DRAWS,
        "threshold": FALSE_ALARM / len(quantities),
        "quantities": quantities,
        "seconds": {"total": time.perf_counter() - began},
    }
    return RankCheck(summary, ranks)


def _tests(ranks: Floats, family: int) -> dict[str, Any]:
    """The chi-squared test sees a wrong width, and Cramér-von Mises a shift; the smaller p-value is doubled."""
    shares = (ranks + 0.5) / (DRAWS + 1)
    binned = stats.chisquare(np.histogram(shares, BINS, (0, 1))[0]).pvalue
    uniformity = min(1.0, 2 * min(binned, stats.cramervonmises(shares, "uniform").pvalue))
    inside = {width: int((np.abs(shares - 0.5) < width / 2).sum()) for width in (0.5, 0.95)}
    coverage = stats.binomtest(inside[0.95], len(ranks), 0.95).pvalue
    return {
        "uniformity_p": float(uniformity),
        "coverage_50": inside[0.5] / len(ranks),
        "coverage_95": inside[0.95] / len(ranks),
        "coverage_p": float(coverage),
        "passed": bool(min(uniformity, coverage) >= FALSE_ALARM / family),
    }


@np.errstate(all="ignore")
def _replicate(job: tuple[Pipeline, Inputs, int]) -> tuple[dict[str, float], bool]:
    pipeline, inputs, number = job
    rng = np.random.default_rng([pipeline.spec.seed, 4, number])
    pipeline = pipeline.changed(seed=int(rng.integers(2**32)))
    calibration = assemble(pipeline, inputs)
    truth, problem = _simulate(calibration.problem, rng)
    fitted = fit_posterior(replace(calibration, problem=problem))
    z = fitted.draws[rng.permutation(len(fitted.draws))[:DRAWS]]
    values = np.hstack([truth, problem.free_parameters.constrain(z)[0]])

    model = problem.dynamics.model
    trajectories = problem.solve(values, outputs=[*model.compartments, *problem.observed_outputs])
    quantities = dict(zip(problem.free_parameters.names, values, strict=True))
    # The period depends on the data alone, so the truth's R0 over it must rank uniformly too.
    period = timeline(problem, values[:, 1:], calibration.periods.get("R0")).period
    quantities.setdefault("R0", Over(problem.dynamics, trajectories, period).basic.value)
    # This one fails if the data are ignored, which parameters' own ranks cannot show (Modrák and others).
    quantities["log likelihood"] = sum(
        each.log_likelihood(trajectories).sum(axis=0) for each in problem.observations
    )
    ranks = {
        name: float((row[1:] < row[0]).sum()) if row.std() > 1e-9 * abs(row.mean()) else np.nan
        for name, row in quantities.items()
    }
    return ranks, not fitted.shortfalls


def _simulate(problem: Problem, rng: np.random.Generator) -> tuple[Floats, Problem]:
    """True values from SciPy's quantile functions, which share no code with the sampler's densities."""
    for _ in range(1000):
        drawn: dict[str, Floats] = {}
        for each in problem.free_parameters.members:
            prior = each.prior.given(drawn) if isinstance(each.prior, DependentPrior) else each.prior
            drawn[each.name] = prior.quantile(rng.random(1))
        truth = np.array(list(drawn.values()))
        trajectories = problem.solve(truth)
        reports = [each.replicate(trajectories, rng)[:, 0] for each in problem.observations]
        observations = tuple(
            replace(each, series=replace(each.series, values=values, margins={}))
            for each, values in zip(problem.observations, reports, strict=True)
        )
        if all(np.isfinite(each.log_likelihood(trajectories)).all() for each in observations):
            return truth, replace(problem, observations=observations)
    raise InputError("no draw from the priors could be solved. Narrow them.")
