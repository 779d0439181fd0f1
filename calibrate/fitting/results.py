"""How a fit went."""

from calibrate.common.records import Number, Record


class Diagnostics(Record):
    min_ess: float | None = None
    max_rhat: float | None = None
    draws: int = 0
    chain_ess: Number = 0.0
    autocorrelation_time: Number = 0.0
    steps: int = 0
    warm_up_steps: int = 0
    ensembles: int = 0
    walkers: int = 0
    slow_unknowns: tuple[str, ...] = ()
    resumed: bool = False
    pareto_k: Number = 0.0  # these three are of the Laplace approximation
    importance_ess: float = 0.0
    approximation_failed: bool | None = None
    shortfalls: tuple[str, ...]  # why it has not converged
    warm_start: bool
    starts: int
    starts_agreeing: int
    rival_optima: int
    left_out: tuple[dict[str, float], ...] = ()  # rivals that no draw is near, by what sets them apart
    solves: int
    stiff_solves: int
    failed_solves: int
    solver_tolerance: float
    solver_error: Number
