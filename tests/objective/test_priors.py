import numpy as np
import pytest
from scipy import special, stats

from calibrate.common.errors import InputError
from calibrate.objective.free_parameters import FreeParameter, FreeParameters
from calibrate.objective.prior_syntax import is_prior, parse_prior
from calibrate.solver import simd_math

PRIORS = {
    "normal(2, 3)": (stats.norm(2, 3), -np.inf, np.inf),
    "normal(0.4, 0.5, lower=0)": (stats.norm(0.4, 0.5), 0, np.inf),
    "normal(mean=1, sd=2, upper=0.5)": (stats.norm(1, 2), -np.inf, 0.5),
    "normal(5e8, 1e5, lower=0, upper=1e9)": (stats.norm(5e8, 1e5), 0, 1e9),
    "lognormal(log(3), 0.7)": (stats.lognorm(0.7, scale=3), 0, np.inf),
    "lognormal(median=0.3, sigma=1, upper=1)": (stats.lognorm(1, scale=0.3), 0, 1),
    "loguniform(0.5, 50)": (stats.loguniform(0.5, 50), 0.5, 50),
    "uniform(-1, 4)": (stats.uniform(-1, 5), -1, 4),
    "laplace(1, 2, upper=4)": (stats.laplace(1, 2), -np.inf, 4),
    "loglaplace(0.5, 0.25)": (stats.loglaplace(4, scale=np.exp(0.5)), 0, np.inf),
    "beta(2, 5)": (stats.beta(2, 5), 0, 1),
    "beta(0.5, 0.5)": (stats.beta(0.5, 0.5), 0, 1),
    "beta(3, 2, lower=0.2, upper=0.9)": (stats.beta(3, 2), 0.2, 0.9),
    "gamma(3, 2)": (stats.gamma(3, scale=0.5), 0, np.inf),
    "gamma(shape=0.6, scale=4)": (stats.gamma(0.6, scale=4), 0, np.inf),
    "gamma(mean=6, sd=2, lower=5)": (stats.gamma(9, scale=2 / 3), 5, np.inf),
    "exponential(rate=5)": (stats.expon(scale=0.2), 0, np.inf),
    "exponential(mean=5, upper=3)": (stats.expon(scale=5), 0, 3),
}


@pytest.mark.parametrize("text", PRIORS)
def test_the_density_with_its_jacobian_integrates_to_the_priors_cdf(text):
    distribution, lower, upper = PRIORS[text]
    unknowns = FreeParameters([FreeParameter("x", parse_prior(text))])
    z = np.linspace(-25, 25, 100_001)[:, None]
    (values,), (log_prior,) = unknowns.constrain(z)
    weights = np.exp(log_prior)
    low, high = distribution.cdf([lower, upper])
    np.testing.assert_allclose(
        (weights.cumsum() - weights / 2) / weights.sum(),
        (distribution.cdf(values) - low) / (high - low),
        atol=1e-6,
    )
    assert log_prior.max() == pytest.approx(0, abs=1e-9)
    middle = slice(46_000, 54_000, 500)
    np.testing.assert_allclose(unknowns.unconstrain(values[None, middle]), z[middle], atol=1e-6)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("normal(1, -1)", "sd is -1"),
        ("normal(1)", "needs mean and sd"),
        ("uniform(2, 1)", "lower must be less"),
        ("beta(2, 2, lower=3)", "no probability"),
        ("normal(0, 1, lower=2, upper=1)", "no probability"),
        ("exponential(0)", "greater than zero"),
        ("lognormal(700000, 1)", "median="),
        ("nromal(0, 1)", "Choose from: normal, lognormal"),
        ("normal(0, 1, lowr=0)", "Did you mean 'lower'"),
        ("normal(0, 1, 2)", "too many"),
        ("normal(0, __import__('os'))", "not allowed"),
        ("normal(0, 1) + 1", "cannot be read"),
    ],
)
def test_impossible_priors_name_their_cause(text, cause):
    assert is_prior(text)
    with pytest.raises(InputError, match=cause):
        parse_prior(text)


@pytest.mark.parametrize("text", ["max(a, 1)", "a-exp(b)", "gamma * (1 - p)", "a-(b)"])
def test_arithmetic_is_not_taken_for_a_prior(text):
    assert not is_prior(text)


def test_the_vectorisable_logarithms():
    x = 10 ** np.random.default_rng(0).uniform(-12, 15, 2000)
    log, log_gamma = simd_math.log.py_func, simd_math.log_gamma.py_func
    np.testing.assert_allclose([log(np.float64(each)) for each in x], np.log(x), rtol=1e-14)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(simd_math, "log", log)
        patch.setattr(simd_math, "log_gamma_of_large", simd_math.log_gamma_of_large.py_func)
        np.testing.assert_allclose(
            [log_gamma(each) for each in x], special.gammaln(x), rtol=1e-12, atol=1e-10
        )
