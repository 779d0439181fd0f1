import numpy as np
import pytest
from scipy import optimize, stats

from calibrate import analyze
from calibrate.analysis.indices import prcc, sobol
from calibrate.analysis.sensitivity import outbreak
from calibrate.estimates.criteria import criteria
from calibrate.models.reading import load_model

approx = pytest.approx


def test_sobol_matches_the_ishigami_function():
    def ishigami(x):
        return {"y": np.sin(x["a"]) + 7 * np.sin(x["b"]) ** 2 + 0.1 * x["c"] ** 4 * np.sin(x["a"])}

    table = sobol(ishigami, dict.fromkeys("abc", (-np.pi, np.pi)), 8192, seed=1)
    alone, both = (
        np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0]),
        0.01 * np.pi**8 * (1 / 18 - 1 / 50),
    )
    variance = alone.sum() + both
    assert table["first_order"].to_numpy() == approx(alone / variance, abs=0.01)
    assert table["total"].to_numpy() == approx((alone + both * np.array([1, 0, 1])) / variance, abs=0.01)


def test_prcc_matches_a_sum_of_normal_variables():
    """Ranks of normal variables with correlation r have correlation (6/π) asin(r/2)."""
    weights = np.array([2, -1, 0.5, 0])

    def total(x):
        return {"y": np.exp(weights @ stats.norm.ppf(list(x.values())))}

    table = prcc(total, dict.fromkeys("abcd", (0, 1)), 20000, seed=1)
    spearman = 6 / np.pi * np.arcsin(weights / np.linalg.norm(weights) / 2)
    assert table["prcc"].to_numpy() == approx(
        spearman / np.sqrt(1 - (spearman**2).sum() + spearman**2), abs=0.015
    )


def test_prcc_and_its_p_value_match_a_regression_on_ranks():
    seen = {}

    def record(x):
        seen.update(x, y=x["a"] ** 2 + 0.2 * x["b"] + np.random.default_rng(1).normal(0, 0.2, 80))
        return {"y": seen["y"]}

    row = prcc(record, dict.fromkeys("abc", (0, 1)), 80, seed=1).iloc[1]
    ranks = {name: stats.rankdata(values) for name, values in seen.items()}
    design = np.column_stack([ranks["b"], ranks["a"], ranks["c"], np.ones(80)])
    slopes, (squares,), *_ = np.linalg.lstsq(design, ranks["y"])
    t = slopes[0] / np.sqrt(squares / 76 * np.linalg.inv(design.T @ design)[0, 0])
    assert row["prcc"] == approx(t / np.sqrt(t**2 + 76))
    assert row["p_value"] == approx(2 * stats.t.sf(abs(t), 76))
    assert sorted(np.floor(seen["a"] * 80)) == list(range(80))  # one in each stratum


@pytest.mark.parametrize("method", [prcc, sobol])
def test_a_constant_or_mostly_undefined_output_has_no_indices(method):
    def outputs(x):
        return {"flat": 0 * x["a"] + 3, "gaps": np.where(x["a"] > 0.5, np.nan, x["b"])}

    assert method(outputs, dict.fromkeys("ab", (0, 1)), 64, seed=1).iloc[:, 2:].isna().all(axis=None)


def test_an_outbreak_matches_the_sir_formulas():
    found = outbreak(load_model("sir"), {"beta": np.array([0.5])}, 400)
    left = optimize.brentq(lambda s: np.log(s / 999) + 2 * (1000 - s) / 1000, 1, 500)
    assert found["total_cases"] == approx(999 - left, rel=1e-5)
    assert found["peak_size"] == approx(1000 - 500 + 500 * np.log(500 / 999), rel=1e-4)
    s = np.linspace(500, 999, 400_001)
    ill = 1000 - s + 500 * np.log(s / 999)
    assert found["peak_day"] == approx(np.trapezoid(1000 / (0.5 * s * ill), s), abs=0.05)


def test_sobol_indices_of_r0_match_those_of_a_ratio():
    table = analyze("sir", indices=True, spread=0.5).sensitivity.table.set_index(["output", "parameter"])
    mean, square = np.log(3), 4 / 3  # of 1/x, for x uniform from 0.5 to 1.5
    variance = 13 / 12 * square - mean**2
    assert table.loc["R0", "first_order"].to_numpy() == approx(
        np.array([mean**2 / 12, square - mean**2]) / variance, abs=0.01
    )
    assert table.loc[("peak_size", "beta"), "prcc"] > 0.9 > -0.9 > table.loc[("total_cases", "gamma"), "prcc"]


def normal_mean(observed, draws=20000):
    """Unit variance and a flat prior, so the posterior and each left-out prediction are normal."""
    means = np.random.default_rng(1).normal(observed.mean(), len(observed) ** -0.5, draws)
    return criteria(stats.norm.logpdf(observed[:, None], means), dimension=1)


def test_psis_loo_matches_exact_leave_one_out():
    observed = np.random.default_rng(0).normal(3, 1, 20)
    found = normal_mean(observed)
    exact = stats.norm.logpdf(observed, (observed.sum() - observed) / 19, np.sqrt(1 + 1 / 19))
    deviance = -2 * stats.norm.logpdf(observed, observed.mean()).sum()
    assert found.pointwise == approx(exact, abs=0.01)
    assert found.unreliable == 0
    assert (found.aic, found.bic) == approx((deviance + 2, deviance + np.log(20)), abs=1e-3)
    assert found.waic == approx(-2 * exact.sum(), abs=0.1)


def test_psis_flags_a_report_that_dominates_the_fit():
    found = normal_mean(np.array([0.1, -0.3, 0.2, 15]))
    assert found.pareto_k.argmax() == 3
    assert found.unreliable >= 1
