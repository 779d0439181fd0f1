"""The sampler and each of its moves, on targets whose answers are known."""

from dataclasses import replace

import emcee
import numpy as np
import pytest
from scipy import signal, stats

from calibrate.inference.diagnostics import autocorrelation_time, diagnose, effective_size, rhat
from calibrate.inference.guide import Guide
from calibrate.inference.laplace import checked_laplace
from calibrate.inference.mixture import Mixture
from calibrate.inference.moves import CrankNicolsonMove, DifferentialMove, IndependenceMove, RidgeMove
from calibrate.inference.normalised import Normalised
from calibrate.inference.ridge import Ridge
from calibrate.inference.sampling import MAX_KEPT, Budget, sample
from calibrate.objective.free_parameters import FreeParameter, FreeParameters
from calibrate.objective.prior_syntax import parse_prior
from tests.inference.targets import (
    TARGETS,
    Toy,
    assert_standard_normal,
    banana,
    bounded_and_skewed,
    curved_ridge,
    fitted,
    two_modes,
)


@pytest.mark.parametrize("name", TARGETS)
def test_the_sampler_finds_the_known_answer(name):
    target = TARGETS[name]()
    posterior = sample(target, fitted(target), seed=1)
    assert not posterior.shortfalls
    assert_standard_normal(target.normalise(posterior.draws(20_000).reshape(-1, target.dimension)), 0.04)


def test_the_sampler_follows_a_curved_ridge():
    target = curved_ridge()
    posterior = sample(target, fitted(target), seed=1, may_be_slow=[0, 1, 2, 29])
    assert (posterior.shortfalls, posterior.state.ensembles[0].ridge.slow[:2].tolist()) == ([], [0, 1])
    assert_standard_normal(target.normalise(posterior.draws(20_000).reshape(-1, 30)), 0.07)


def test_a_rough_ridge_still_leaves_the_target_unchanged():
    target, rng = curved_ridge(), np.random.default_rng(1)
    walkers = target.exact(rng.standard_normal((3000, 30)))
    ridge = Ridge.through(fitted(target).best, np.array([0, 1]))  # far from the mass, and with no anchors
    mixture = Mixture(np.ones(1), np.array([[0.4, -0.3]]), 1.2 * np.eye(2)[None], np.array([6.0]))
    move = RidgeMove(target, ridge, mixture, walkers, rng)
    np.testing.assert_allclose(move.sections.points(target, move.offsets), walkers, atol=1e-7)
    sampler = emcee.EnsembleSampler(3000, 30, target.log_posterior, moves=move, vectorize=True)
    after = sampler.run_mcmc(
        emcee.State(walkers, log_prob=target.log_posterior(walkers)), 6, store=False
    ).coords
    assert (after[:, 0] != walkers[:, 0]).mean() > 0.8
    assert_standard_normal(target.normalise(after), 0.07)


def test_a_guide_with_wrong_heights_still_leaves_the_target_unchanged():
    target, rng = curved_ridge(), np.random.default_rng(1)
    anchors = target.exact(1.5 * rng.standard_normal((60, 30)))
    wrong = -0.5 * ((anchors[:, :2] - 0.5) ** 2).sum(axis=1)
    ridge = Ridge.through(fitted(target).best, np.array([0, 1])).anchored(anchors, wrong)
    guide = Guide.along(ridge, Mixture(np.ones(1), np.zeros((1, 2)), 1.3 * np.eye(2)[None], np.array([6.0])))
    start = slow = rng.standard_normal((6000, 2))
    for _ in range(8):
        offers, correction = guide.propose(slow, rng)
        taken = np.log(rng.random(6000)) < 0.5 * (slow**2 - offers**2).sum(axis=1) + correction
        slow = np.where(taken[:, None], offers, slow)
    assert guide.level is not None and (slow != start).mean() > 0.95
    assert_standard_normal(slow, 0.045)


def test_the_laplace_approximation_is_corrected_where_it_can_be():
    target, rng = bounded_and_skewed(), np.random.default_rng(0)
    fit = fitted(target)
    assert np.abs(target.normalise(fit.best.draw(8000, rng)).mean(axis=0)).max() > 0.2
    assert_standard_normal(target.normalise(checked_laplace(target, fit, 8000, rng).draws), 0.06)


def test_the_laplace_approximation_fails_its_check_on_a_curved_ridge():
    check = checked_laplace(curved_ridge(), fitted(curved_ridge()), 4000, np.random.default_rng(0))
    assert check.draws is None and check.pareto_k > 0.7


def test_normalised_priors_keep_the_density():
    unknowns = FreeParameters(
        [FreeParameter("a", parse_prior("beta(0.8, 6)")), FreeParameter("b", parse_prior("uniform(0, 1)"))]
    )
    target = bounded_and_skewed()
    target.at_prior_quantiles = unknowns.at_quantiles
    target.log_posterior = lambda z: unknowns.constrain(z)[1].sum(axis=0)
    normalised, points = Normalised.of(target), np.random.default_rng(0).uniform(-4, 4, (200, 2))
    assert np.ptp(normalised.log_posterior(points) + 0.5 * (points**2).sum(axis=1)) < 0.2
    values = unknowns.constrain(normalised.to_original(points))[0]
    np.testing.assert_allclose(values[1], stats.norm.cdf(points[:, 1]), atol=1e-4)


def test_the_effective_size_is_that_of_the_steps_kept():
    chains = signal.lfilter(
        [1], [1, -0.9], np.random.default_rng(0).standard_normal((2, 700, 400, 1)), axis=1
    )[:, 100:]
    for steps in (np.arange(0, 600, 100), np.arange(0, 60, 3), np.arange(600)):
        worth = 800 * chains.var() / chains[:, steps].mean(axis=1).var()
        assert effective_size(chains, steps) == pytest.approx([worth], rel=0.15)


def moved(target, move_name, walkers, steps):
    """Exact draws after one move alone, whose mixture is deliberately off in place, size and weights."""
    rng, centre, root = np.random.default_rng(2), walkers.mean(axis=0), np.linalg.cholesky(np.cov(walkers.T))
    centres = np.array([centre + 0.8 * root[:, 0], centre - 0.4 * root[:, -1]])
    mixture = Mixture(
        np.array([0.3, 0.7]), centres, np.array([0.8 * root, 1.15 * root]), np.array([5.0, 12.0])
    )
    moves = {
        "independence": IndependenceMove(target, mixture, 3, rng),
        "crank_nicolson": CrankNicolsonMove(target, mixture, rng),
        "differential": DifferentialMove(target, rng),
    }
    sampler = emcee.EnsembleSampler(
        *walkers.shape, target.log_posterior, moves=moves[move_name], vectorize=True
    )
    start = emcee.State(walkers, log_prob=target.log_posterior(walkers))
    after = sampler.run_mcmc(start, steps, store=False).coords
    assert (after != walkers).any(axis=1).mean() > 0.8
    return after


@pytest.mark.parametrize("move", ["independence", "crank_nicolson", "differential"])
@pytest.mark.parametrize("name", TARGETS)
def test_each_move_leaves_the_target_unchanged(name, move):
    target = TARGETS[name]()
    walkers = target.exact(np.random.default_rng(1).standard_normal((8000, target.dimension)))
    assert_standard_normal(target.normalise(moved(target, move, walkers, 40)), 0.045)


@pytest.mark.parametrize("move", ["independence", "crank_nicolson", "differential"])
def test_each_move_keeps_two_modes_in_proportion(move):
    rng = np.random.default_rng(1)
    walkers = rng.permutation(np.vstack([rng.normal(-2.5, 0.1, (1200, 3)), rng.normal(2.5, 0.4, (2800, 3))]))
    after = moved(two_modes(), move, walkers, 150)
    assert np.mean(after[:, 0] < 0) == pytest.approx(0.3, abs=0.025)
    assert after[after[:, 0] > 0].std() == pytest.approx(0.4, rel=0.04)


def test_two_modes_are_found_with_their_weights():
    fit = fitted(two_modes(), starts=40)
    posterior = sample(two_modes(), fit, seed=1)
    assert (len(fit.optima), posterior.shortfalls) == (2, [])
    assert np.mean(posterior.draws(20_000)[..., 0] < 0) == pytest.approx(0.3, abs=0.02)


def test_ensembles_in_different_modes_are_not_converged():
    chains = np.random.default_rng(0).standard_normal((2, 400, 32, 1))
    assert not diagnose(chains).shortfalls()
    chains[1] += 1
    assert any("R-hat" in fault for fault in diagnose(chains).shortfalls())


def test_one_stuck_walker_is_not_converged():
    chains = np.random.default_rng(0).standard_normal((2, 400, 32, 1))
    chains[0, :, 0] = 3.0
    assert any("autocorrelation" in fault for fault in diagnose(chains).shortfalls())


def test_the_autocorrelation_time_of_an_ar1_process():
    series = signal.lfilter([1], [1, -0.8], np.random.default_rng(0).standard_normal((2, 3000, 40)), axis=1)
    assert autocorrelation_time(series) == pytest.approx(1.8 / 0.2, rel=0.06)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_rhat_is_arvizs():
    import arviz

    draws = np.random.default_rng(0).standard_t(3, (3, 500)) * [[1], [1], [1.5]] + [[0], [0.2], [0]]
    assert rhat(draws) == pytest.approx(float(arviz.rhat(draws)), rel=1e-9)


def test_a_spent_budget_is_reported():
    posterior = sample(banana(), fitted(banana()), seed=1, budget=Budget(max_steps=40))
    assert posterior.shortfalls
    assert posterior.state.steps == 40


def test_a_spent_budget_keeps_the_best_round(monkeypatch):
    monkeypatch.setattr("calibrate.inference.sampling._lengthened", lambda *_: None)
    target = banana()  # its rounds end at steps 32, 96, 160 and 288
    posterior = sample(target, fitted(target), seed=1, budget=Budget(max_steps=292, min_ess=1e9))
    assert (posterior.state.steps, posterior.diagnostics.steps) == (288, 128)


@pytest.mark.parametrize("target", [banana(), curved_ridge()], ids=["mixture", "ridge"])
def test_the_seed_alone_decides_the_result(target):
    fit, states, short = fitted(target), [], Budget(max_steps=48, min_ess=3000)

    def draws(seed=5, budget=short, **options):
        return sample(target, fit, seed=seed, budget=budget, may_be_slow=[0, 1], **options).draws(1000)

    first = draws(watch=lambda state, _: states.append(state))
    np.testing.assert_array_equal(draws(budget=replace(short, threads=2)), first)
    np.testing.assert_array_equal(draws(resume=states[len(states) // 2]), first)
    assert not np.array_equal(draws(seed=6, budget=replace(short, max_steps=8))[:, :8], first[:, :8])


def test_memory_is_bounded_in_a_long_run():
    kept, target = [], Toy(1, lambda z: z)
    budget = Budget(walkers=300, max_steps=2000, min_ess=1e9)
    posterior = sample(
        target,
        fitted(target),
        seed=1,
        budget=budget,
        watch=lambda s, _: kept.append(len(s.ensembles[0].chain)),
    )
    assert max(kept) <= MAX_KEPT
    assert posterior.state.thin == 4
