"""One sampler on one posterior: `samplers.py SAMPLER PROBLEM FOLDER SECONDS`. speed.py runs it.

Each peer runs a process a core. It is given, free of charge, a start at the mode with the Laplace covariance.
"""

import multiprocessing
import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from posteriors import POSTERIORS

CORES = 2


def with_odeint(posterior):
    from scipy.integrate import odeint
    from scipy.special import gammaln

    times = np.arange(posterior.days + 1.0)

    def integrate(change, start):
        return odeint(lambda y, t: change(t, y.tolist()), start, times, rtol=1e-6, atol=1e-4)

    def log_posterior(u):
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            value = posterior.log_posterior(np.asarray(u), np, gammaln, integrate)
        return float(value) if np.isfinite(value) else -np.inf

    return log_posterior


def emcee_steps(posterior, mean, covariance, rng):
    import emcee

    walkers = rng.multivariate_normal(mean, covariance, max(16, 2 * len(mean) + 2))
    sampler = emcee.EnsembleSampler(*walkers.shape, with_odeint(posterior), moves=emcee.moves.DEMove())
    states = sampler.sample(walkers, iterations=None, store=False)
    return (state.coords.copy() for state in states), 8 * len(mean), 0.0


def pints_steps(posterior, mean, covariance, rng):
    import pints

    def steps():
        log_posterior = with_odeint(posterior)
        method = pints.HaarioBardenetACMC(
            rng.multivariate_normal(mean, covariance / 4), covariance * 2.38**2 / len(mean)
        )
        for number in range(10**9):
            if number == 200:
                method.set_initial_phase(False)
            yield np.array(method.tell(log_posterior(method.ask()))[0])[None]

    return steps(), 250 * len(mean), 0.0


def nuts_steps(posterior, mean, covariance, rng):
    os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"
    import diffrax
    import jax
    import jax.numpy as jnp
    from numpyro.infer import NUTS

    jax.config.update("jax_enable_x64", True)
    saved = diffrax.SaveAt(ts=jnp.arange(posterior.days + 1.0))

    def integrate(
        change, start
    ):  # fixed steps, which are accurate enough here and quicker than adaptive ones
        term = diffrax.ODETerm(lambda t, y, _: jnp.stack(change(t, y)))
        count = round(posterior.days / posterior.step)
        return diffrax.diffeqsolve(
            term, diffrax.Tsit5(), 0, posterior.days, posterior.step, jnp.array(start), saveat=saved,
            max_steps=count, adjoint=diffrax.RecursiveCheckpointAdjoint(checkpoints=count), throw=False,
        ).ys  # fmt: skip

    def potential(u):
        return -posterior.log_posterior(u, jnp, jax.scipy.special.gammaln, integrate)

    began, warm_up = time.perf_counter(), 200 if posterior.days < 100 else 20  # it tunes the step size alone
    kernel = NUTS(
        potential_fn=potential,
        dense_mass=True,
        inverse_mass_matrix=jnp.array(covariance),
        adapt_mass_matrix=False,
    )
    state = kernel.init(jax.random.PRNGKey(rng.integers(2**31)), warm_up, jnp.array(mean))
    step = jax.jit(lambda state: kernel.sample(state, (), {}))
    state = jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), state)  # or it compiles twice
    state = jax.block_until_ready(step(state))

    def steps(state):
        while True:
            state = step(state)
            yield np.array(state.z)[None]

    return steps(state), warm_up, time.perf_counter() - began


PEERS = {"emcee + odeint": emcee_steps, "PINTS + odeint": pints_steps, "NUTS + Diffrax": nuts_steps}


def one_process(sampler, name, folder, seconds, seed):
    np.random.seed(seed)
    start = np.load(folder / "start.npz")
    steps, warm_up, compiling = PEERS[sampler](
        POSTERIORS[name], start["mean"], start["covariance"], np.random.default_rng(seed)
    )
    for _ in range(warm_up):
        next(steps)
    began, chain = time.perf_counter(), []
    while time.perf_counter() - began < seconds:
        chain.append(next(steps))
    return np.array(chain), time.perf_counter() - began, compiling


def peer(sampler, name, folder, seconds):
    with multiprocessing.get_context("fork").Pool(CORES) as pool:
        chains, durations, compiling = zip(
            *pool.starmap(one_process, [(sampler, name, folder, seconds, seed) for seed in range(CORES)]),
            strict=True,
        )
    length = min(map(len, chains))
    used = max(duration * length / len(chain) for chain, duration in zip(chains, durations, strict=True))
    return np.hstack([chain[:length] for chain in chains]), {
        "kept": used,
        "sampled": max(durations),
        "compiling": max(compiling),
    }


def ours(name, min_ess):
    """Timed from the start of the round that is kept, as the peers are from the end of their warm-up."""
    from calibrate import load_model
    from calibrate.fitting import posterior as fitting
    from calibrate.solver import solve

    if min_ess > 1000:  # a long run may meet its first stiff draw, and compiling for it is not sampling
        solve(load_model("sir"), np.arange(2.0), {"gamma": 1e9})
    marks, whole = {}, fitting.sample

    def watched(*arguments, watch, **options):
        def mark(state, _):
            marks.setdefault(state.round_began, time.perf_counter())

        return whole(*arguments, watch=mark, **options)

    fitting.sample = watched
    fitted = fitting.fit_posterior(calibration(name, {"fit.min_ess": min_ess}), threads=CORES)
    state = fitted.posterior.state
    kept = time.perf_counter() - marks[state.round_began]
    assert not fitted.shortfalls
    z = np.hstack(list(fitted.posterior.target.to_original(state.chains)))
    return unbounded(name, fitted.problem, z.reshape(-1, z.shape[-1])).reshape(z.shape), {"kept": kept}


def calibration(name, overrides=None):
    from calibrate.pipeline.assembly import assemble
    from calibrate.pipeline.loading import load_pipeline

    # The peers' posteriors are written for fixed durations.
    fixed = {
        "sigma": 0.3,
        "gamma": 0.25,
        "omega_Q": 0.1,
        "b": "lognormal(median=0.4, sigma=0.7)",
        "E": "lognormal(median=7e5, sigma=1)",
    }
    pipeline = load_pipeline(name, (fixed if name == "india-omicron" else {}) | (overrides or {}))
    return assemble(pipeline)


def unbounded(name, problem, z):
    """calibrate's coordinates as the peers'."""
    values = problem.free_parameters.constrain(z)[0]
    for row, unknown in enumerate(problem.free_parameters.members):
        if unknown.role in ("parameter", "initial"):
            values[row] = np.log(values[row] / (1 - values[row] if row in POSTERIORS[name].logits else 1))
    return values.T


if __name__ == "__main__":
    sampler, name, folder, amount = sys.argv[1], sys.argv[2], Path(sys.argv[3]), float(sys.argv[4])
    chain, seconds = ours(name, amount) if sampler == "calibrate" else peer(sampler, name, folder, amount)
    np.savez(folder / "chain.npz", chain=chain, **seconds)
