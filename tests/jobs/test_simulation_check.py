"""A small, seeded simulation-based calibration. `make sbc` runs the full ones."""

import json

import numpy as np
import pytest

from calibrate.objective.problem import Problem
from tests.helpers import SIR, outbreak

# Few, noisy reports, so that the priors and their Jacobians matter.
WEAK = SIR.replace("sigma=0.5", "sigma=0.2").replace(
    'noise = "poisson"', 'size = 2\nreported = "lognormal(0, 1)"\nfrom = 2021-01-03'
)
WEAK = WEAK.replace("I = 50", 'I = "lognormal(3, 1)"') + "[fit]\nstarts = 1\nwalkers = 96\nmax_steps = 400\n"


def check(cli, folder):
    done = cli(
        "sbc", outbreak(folder, WEAK, days=5), "--replicates", 40, "--workers", 1, "--out", folder, "--json"
    )
    return done.status, json.loads(done.out)


@pytest.mark.slow
def test_the_ranks_are_uniform(cli, tmp_path):
    status, summary = check(cli, tmp_path)
    assert (status, summary["passed"], summary["not_converged"]) == (0, True, 0)
    assert set(summary["quantities"]) == {"beta", "I", "cases_reported", "R0", "log likelihood"}


@pytest.mark.slow
def test_it_fails_when_a_jacobian_is_dropped(cli, tmp_path, monkeypatch):
    whole = Problem.log_posterior

    def without_one_jacobian(self, z):
        values = self.free_parameters.constrain(z)[0]
        return whole(self, z) - np.log(values[self.free_parameters.names.index("I")])  # d(I) / d(log I)

    monkeypatch.setattr(Problem, "log_posterior", without_one_jacobian)
    status, summary = check(cli, tmp_path)
    assert (status, summary["quantities"]["I"]["passed"]) == (3, False)
