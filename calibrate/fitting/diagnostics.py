"""The parts of a fit's diagnostics that need working out."""

import numpy as np

from calibrate.common.arrays import Floats
from calibrate.fitting.results import Diagnostics
from calibrate.inference.least_squares import Fit, Optimum
from calibrate.inference.sampling import Posterior
from calibrate.objective.free_parameters import FreeParameters

MAX_VALUES_NAMED = 3  # of a rival optimum, to keep its warning to a sentence


def rivals_left_out(fit: Fit, free: FreeParameters, draws: Floats) -> tuple[dict[str, float], ...]:
    """Return, for each rival optimum that lies outside the draws, the values that set it apart."""
    apart = (_values_beyond(draws, rival, free) for rival in fit.rivals)
    return tuple(values for values in apart if values)


def with_chains(diagnostics: Diagnostics, posterior: Posterior, free: FreeParameters) -> Diagnostics:
    """Return the diagnostics with those of the sampler's chains added."""
    convergence = posterior.diagnostics
    state = posterior.state
    ensemble = state.ensembles[0]  # all have the same size, and the same slow coordinates
    slow_rows = ensemble.ridge.slow.tolist() if ensemble.ridge else []
    return diagnostics.changed(
        chain_ess=float(convergence.ess.min()),
        autocorrelation_time=float(convergence.tau.max()),
        steps=convergence.steps,
        warm_up_steps=state.steps - convergence.steps,
        ensembles=len(state.ensembles),
        walkers=len(ensemble.walkers),
        slow_unknowns=tuple(free.names[row] for row in slow_rows),
    )


def _values_beyond(draws: Floats, optimum: Optimum, free: FreeParameters) -> dict[str, float]:
    """Return an optimum's values that lie outside the range of the draws, the furthest first."""
    below = draws.min(axis=0) - optimum.z
    above = optimum.z - draws.max(axis=0)
    sds_beyond = np.maximum(below, above) / draws.std(axis=0)
    rows = [row for row in np.argsort(-sds_beyond).tolist() if sds_beyond[row] > 0]
    # A random walk's shocks mean little to a reader, so they count only if nothing else does.
    named_rows = [row for row in rows if row in free.named]
    shown = (named_rows or rows)[:MAX_VALUES_NAMED]
    values = free.constrain(optimum.z[None])[0][:, 0]
    return {free.names[row]: float(values[row]) for row in shown}
