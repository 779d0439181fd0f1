"""Each noise model's density, censored probability and draws, against SciPy's distributions."""

import numpy as np
import pytest
from scipy import special, stats

from calibrate.objective.noise import Noise

# The law of an observation, from its expected value and the scale.
LAWS = {
    "negative_binomial": lambda mean, size: stats.nbinom(size, size / (size + mean)),
    "poisson": lambda mean, _: stats.poisson(mean),
    "normal": stats.norm,
    "lognormal": lambda median, sd: stats.lognorm(sd, scale=median),
    "laplace": stats.laplace,
    "loglaplace": lambda median, scale: stats.loglaplace(1 / scale, scale=median),
    "student_t": lambda centre, scale: stats.t(4, centre, scale),
}
COUNTS = ("negative_binomial", "poisson")


def wide_law(family, expected, scale):
    """The manual's outliers: size 1, or ten times the sd."""
    if family in COUNTS:
        return LAWS["negative_binomial"](expected, np.minimum(scale, 1) if family != "poisson" else 1)
    return LAWS[family](expected, 10 * scale)


def log_density(law, observed):
    return law.logpmf(observed) if hasattr(law.dist, "pmf") else law.logpdf(observed)


def usual_scale(family):
    return 0.2 if family.startswith("log") else 3.0


OBSERVED = np.array([1.0, 3, 7, 8, 250, 3e6])
EXPECTED = OBSERVED[:, None] * np.array([0.01, 0.8, 1, 1.1, 40])
SCALES = np.array([0.3, 2, 15, 0.7, 900])
SCALES_BY_ROW = SCALES * np.linspace(1, 2, len(OBSERVED))[:, None]


@pytest.mark.parametrize("scales", [SCALES, SCALES_BY_ROW], ids=["one scale", "a scale for each"])
@pytest.mark.parametrize("family", LAWS)
def test_densities_match_scipy(family, scales):
    exact = log_density(LAWS[family](EXPECTED, scales), OBSERVED[:, None])
    if family == "laplace":  # SciPy's underflows far out
        exact = stats.expon.logpdf(abs(OBSERVED[:, None] - EXPECTED), scale=scales) - np.log(2)
    np.testing.assert_allclose(
        Noise(family).log_density(OBSERVED, EXPECTED, scales), exact, rtol=1e-9, atol=1e-7
    )


def test_small_counts_with_a_small_size_keep_every_digit():
    observed = np.arange(12.0)
    found = Noise("negative_binomial").log_density(observed, np.full((12, 1), 2.0), np.array([0.01]))
    np.testing.assert_allclose(found[:, 0], LAWS["negative_binomial"](2, 0.01).logpmf(observed), atol=1e-10)


def test_students_t_takes_its_degrees_of_freedom():
    found = Noise("student_t", df=7).log_density(OBSERVED, EXPECTED, SCALES)
    np.testing.assert_allclose(found, stats.t.logpdf(OBSERVED[:, None], 7, EXPECTED, SCALES), rtol=1e-9)


def test_a_negative_binomial_of_a_vast_size_is_poisson():
    found = Noise("negative_binomial").log_density(np.array([5.0]), np.array([[4.0]]), np.array([1e30]))
    assert found.item() == pytest.approx(stats.poisson.logpmf(5, 4), abs=1e-5)


@pytest.mark.parametrize("family", [*COUNTS, "lognormal", "loglaplace"])
def test_a_model_at_zero_is_very_unlikely_but_not_impossible(family):
    floor = 1e-12 if family in COUNTS else 5e-12  # relative to the observation, on the log scale
    found = Noise(family).log_density(np.array([5.0]), np.array([[0.0, -1.0, floor / 2]]), np.full(3, 2.0))
    np.testing.assert_allclose(found[0], log_density(LAWS[family](floor, 2.0), 5), rtol=1e-4)


@pytest.mark.parametrize("family", LAWS)
def test_a_failed_solve_or_a_scale_of_zero_has_no_density(family):
    with np.errstate(all="ignore"):
        found = Noise(family).log_density(np.array([5.0]), np.array([[np.nan, 4, 4]]), np.array([1.0, 0, -1]))
    assert np.isnan(found[0]).tolist() == [True, family != "poisson", family != "poisson"]


@pytest.mark.parametrize("family", LAWS)
def test_outliers_are_a_mixture_with_a_wide_member(family):
    observed = np.array([2.0, 19, 40])
    expected = np.full((3, 2), 20.0)
    scales = usual_scale(family) * np.array([0.2, 1])
    usual = log_density(LAWS[family](expected, scales), observed[:, None])
    wide = log_density(wide_law(family, expected, scales), observed[:, None])
    exact = np.logaddexp(np.log(0.95) + usual, np.log(0.05) + wide)
    found = Noise(family, outliers=0.05).log_density(observed, expected, scales)
    np.testing.assert_allclose(found, exact, rtol=1e-9)


def test_a_far_outlier_has_the_wide_members_density_alone():
    found = Noise("normal", outliers=0.05).log_density(np.array([1000.0]), np.zeros((1, 1)), np.ones(1))
    assert found.item() == pytest.approx(np.log(0.05) + stats.norm.logpdf(1000, 0, 10), rel=1e-12)


def test_only_counts_have_probabilities_and_only_log_families_are_relative():
    assert [family for family in LAWS if Noise(family).counts] == list(COUNTS)
    assert [family for family in LAWS if Noise(family).is_relative] == ["lognormal", "loglaplace"]
    assert Noise("binomial", trials=(5.0,)).counts


def survey_law(family, trials, chance, size):
    if family == "binomial":
        return stats.binom(trials, chance)
    return stats.betabinom(trials, size * chance, size * (1 - chance))


@pytest.mark.parametrize("family", ["binomial", "beta_binomial"])
def test_a_survey_has_scipys_probabilities(family):
    trials = np.array([[10], [400], [25]])
    positives = np.array([0.0, 130, 25])
    chances = np.array([0.05, 0.3, 0.9])
    sizes = np.array([3.0, 40, 500])
    found = Noise(family, trials=(10.0, 400.0, 25.0)).log_density(positives, trials * chances, sizes)
    np.testing.assert_allclose(
        found, survey_law(family, trials, chances, sizes).logpmf(positives[:, None]), rtol=1e-9
    )


def test_a_surveys_chance_may_reach_0_and_1_but_not_pass_them():
    chances = np.array([[0, 1, 1 + 1e-12, 1.01]])
    found = Noise("binomial", trials=(10.0,)).log_density(np.array([4.0]), 10 * chances, np.ones(4))
    floor = 1e-12
    exact = np.log(special.comb(10, 4)) + np.array([4, 6, 6, np.nan]) * np.log(floor)
    np.testing.assert_allclose(found[0], exact, rtol=1e-4)


@pytest.mark.parametrize("outliers", [0, 0.1])
@pytest.mark.parametrize(("lower", "upper"), [(0, 4), (1, 9), (18, 23), (30, 45)])
@pytest.mark.parametrize("family", LAWS)
def test_a_censored_observation_has_the_probability_of_its_range(family, lower, upper, outliers):
    expected = np.array([20.0, 6.0])
    scales = usual_scale(family) * np.array([1, 2])

    def probability(law):
        if family in COUNTS:
            return law.pmf(np.arange(lower, upper + 1)[:, None]).sum(axis=0)
        below = law.cdf(upper) - (law.cdf(lower) if lower else 0)
        return np.where(lower > expected, law.sf(lower) - law.sf(upper), below)

    exact = (1 - outliers) * probability(LAWS[family](expected, scales))
    exact += outliers * probability(wide_law(family, expected, scales))
    found = Noise(family, outliers=outliers).log_between(lower, upper, expected, scales)
    np.testing.assert_allclose(found, np.log(exact), rtol=1e-7)


def test_a_range_far_in_the_upper_tail_keeps_its_digits():
    found = Noise("normal").log_between(40, 41, np.zeros(1), np.ones(1))
    assert found.item() == pytest.approx(stats.norm.logsf(40), rel=1e-9)


def test_a_range_with_a_scale_of_zero_has_no_probability():
    assert np.isnan(Noise("normal").log_between(1, 9, np.array([5.0, 5.0]), np.array([0.0, -1.0]))).all()


def test_a_range_of_counts_takes_in_whole_numbers_only():
    found = Noise("poisson").log_between(1.5, 4.2, np.array([3.0]), np.ones(1))
    assert np.exp(found.item()) == pytest.approx(stats.poisson.pmf([2, 3, 4], 3).sum())


def test_a_range_of_200_counts_is_summed_exactly():
    found = Noise("poisson").log_between(100, 299, np.array([90.0]), np.ones(1))
    assert found.item() == pytest.approx(stats.poisson.logsf(99, 90), rel=1e-9)


def test_a_range_of_201_counts_takes_every_other_one_twice():
    found = Noise("poisson").log_between(100, 300, np.array([90.0]), np.ones(1))
    assert np.exp(found.item()) == pytest.approx(2 * stats.poisson.pmf(np.arange(101, 301, 2), 90).sum())


def test_a_wide_range_of_counts_is_summed_closely_and_is_never_more_than_certain():
    law = LAWS["negative_binomial"](np.array([300.0, 2000.0]), 5)
    found = Noise("negative_binomial").log_between(500, 1499, np.array([300.0, 2000.0]), np.full(2, 5.0))
    np.testing.assert_allclose(np.exp(found), law.cdf(1499) - law.cdf(499), rtol=2e-4)
    # Every hundredth count is taken, and 50 is one: the sum overshoots.
    assert Noise("poisson").log_between(0, 19_999, np.array([50.0]), np.ones(1)).item() == 0


def assert_drawn_from(draws, cdf):
    points = np.quantile(draws, np.linspace(0.02, 0.98, 25), method="lower")
    np.testing.assert_allclose((draws[:, None] <= points).mean(axis=0), cdf(points), atol=0.015)


@pytest.mark.parametrize("outliers", [0, 0.2])
@pytest.mark.parametrize("family", LAWS)
def test_replicates_follow_the_density(family, outliers):
    scale = usual_scale(family)
    noise = Noise(family, outliers=outliers)
    draws = noise.sample(np.full((20_000, 1), 20.0), np.array([scale]), np.random.default_rng(0))[:, 0]
    usual = LAWS[family](20, scale)
    wide = wide_law(family, 20, scale)
    assert_drawn_from(draws, lambda x: (1 - outliers) * usual.cdf(x) + outliers * wide.cdf(x))


@pytest.mark.parametrize("family", ["binomial", "beta_binomial"])
def test_replicates_of_a_survey_follow_its_density(family):
    draws = Noise(family, trials=(50.0,)).sample(
        np.full((1, 20_000), 15.0), np.array([8.0]), np.random.default_rng(0)
    )
    assert_drawn_from(draws[0], survey_law(family, 50, 0.3, 8).cdf)


def test_counts_are_drawn_whatever_is_expected():
    draws = Noise("poisson").sample(np.array([[-1.0] * 50 + [1e30]]), np.ones(1), np.random.default_rng(0))
    assert not draws[0, :-1].any()
    assert draws[0, -1] == pytest.approx(1e15, rel=1e-6)
    survey = Noise("binomial", trials=(10.0,)).sample(
        np.array([[11.0]]), np.ones(1), np.random.default_rng(0)
    )
    assert survey.item() == 10
