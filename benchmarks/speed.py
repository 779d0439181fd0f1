"""The same posteriors through calibrate and its peers, one after another on the same cores.

`speed.py [SECONDS]`: how long each peer samples after its warm-up.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from measure import cold_environment, hardware, show, timed
from posteriors import LONG, POSTERIORS
from samplers import PEERS, calibration, unbounded, with_odeint

from calibrate.fitting.posterior import fit_posterior
from calibrate.inference.least_squares import least_squares

with warnings.catch_warnings(action="ignore"):
    import arviz

ENOUGH = 1000  # effective samples


def prepare(name, folder):
    """The peers' start, and proof that their density is ours."""
    problem, rng = calibration(name).problem, np.random.default_rng(0)
    if name == LONG:  # most of its mass is far from the mode, so the peer is given the true moments
        z = rng.permutation(fit_posterior(calibration(name), threads=2).draws)
    else:
        z = least_squares(problem, rng=rng).best.draw(20_000, rng)
    points = unbounded(name, problem, z)
    gaps = problem.log_posterior(z[:40]) - list(map(with_odeint(POSTERIORS[name]), points[:40]))
    assert gaps.std() < 0.02, f"the two densities differ by {gaps.std()}"
    np.savez(
        folder / "start.npz",
        mean=points[0] if name == LONG else points.mean(axis=0),
        covariance=np.cov(points.T),
    )
    return problem.dimension


def sample(sampler, name, folder, amount, environment=None):
    script = Path(__file__).with_name("samplers.py")
    seconds, memory, _ = timed([sys.executable, script, sampler, name, folder, amount], environment)
    with np.load(folder / "chain.npz") as stored:
        found = {key: stored[key] for key in stored.files}
    chain = found.pop("chain")  # step, walker, dimension; ArviZ takes each walker for a chain
    ess = np.array([float(arviz.ess(chain[..., column].T)) for column in range(chain.shape[-1])])
    flat = chain.reshape(-1, chain.shape[-1])
    return found | {
        "seconds": seconds,
        "memory": memory,
        "ess": ess,
        "draws": len(flat),
        "mean": flat.mean(axis=0),
        "sd": flat.std(axis=0),
    }


def compare(name, folder, seconds):
    print(f"{name}, {prepare(name, folder)} free parameters\n")
    environment = cold_environment(folder)
    cold, warm = (sample("calibrate", name, folder, ENOUGH, environment) for _ in range(2))
    ours = warm if name == LONG else sample("calibrate", name, folder, 40 * ENOUGH, environment)
    rate = ours["ess"].min() / ours["kept"]
    rows = [
        [
            "sampler",
            "ESS a second",
            "calibrate is",
            "cold, s",
            "warm, s",
            "peak MB",
            "ESS drawn",
            "largest gap in means",
        ],
        [
            "calibrate",
            f"{rate:,.0f}",
            "",
            f"{cold['seconds']:.0f}",
            f"{warm['seconds']:.1f}",
            f"{warm['memory']:.0f}",
            f"{ours['ess'].min():,.0f}",
            "",
        ],
    ]
    for sampler in ["NUTS + Diffrax"] if name == LONG else PEERS:  # the others would need days
        peer = sample(sampler, name, folder, 8 * seconds if name == LONG else seconds)
        peer_rate = peer["ess"].min() / peer["kept"]
        total = peer["seconds"] - peer["sampled"] + ENOUGH / peer_rate
        mark = "" if peer["ess"].min() >= ENOUGH else "*"
        gaps = np.abs(peer["mean"] - ours["mean"]) / ours["sd"]
        errors = gaps / np.sqrt(1 / peer["ess"] + 1 / ours["ess"])
        times = f"{total:,.0f}{mark}", f"{total - peer['compiling']:,.0f}{mark}"
        agreement = f"{gaps.max():.2f} sd ({errors.max():.1f} s.e.)"
        rows.append(
            [
                sampler,
                f"{peer_rate:,.3g}",
                f"{rate / peer_rate:,.0f}×",
                *times,
                f"{peer['memory']:.0f}",
                f"{peer['ess'].min():,.0f} of {peer['draws']:,}",
                agreement,
            ]
        )
    show(rows)


if __name__ == "__main__":
    print(hardware(), "\n* projected from the measured rate\n")
    for name in sys.argv[2:] or POSTERIORS:
        with tempfile.TemporaryDirectory() as scratch:
            compare(name, Path(scratch), float(sys.argv[1]) if sys.argv[1:] else 15)
