"""How a fit went. Each field is a key of the stored summary, so it keeps its name."""

from calibrate.common.records import Number, Record


class Diagnostics(Record):
    """The evidence on whether a fit can be trusted."""

    # Of MCMC. A measure of convergence is that of the free parameter for which it is worst.
    min_ess: float | None = None  # the effective sample size of the stored draws
    max_rhat: float | None = None
    draws: int = 0  # that are stored
    chain_ess: Number = 0.0  # the effective sample size of the whole chains
    autocorrelation_time: Number = 0.0
    steps: int = 0  # in the round that was kept
    warm_up_steps: int = 0  # in all the other rounds
    ensembles: int = 0
    walkers: int = 0  # in each ensemble
    slow_unknowns: tuple[str, ...] = ()  # the ridge sampler's slow coordinates
    resumed: bool = False  # from a checkpoint

    # Of the Laplace approximation.
    pareto_k: Number = 0.0
    importance_ess: float = 0.0
    approximation_failed: bool | None = None

    shortfalls: tuple[str, ...]  # why it has not converged

    # Of least squares.
    warm_start: bool  # whether a guess was among the starts
    starts: int
    starts_agreeing: int  # that reached the best optimum
    rival_optima: int
    left_out: tuple[dict[str, float], ...] = ()  # rivals that no draw is near, by what sets them apart

    # Of the solver.
    solves: int
    stiff_solves: int
    failed_solves: int
    solver_tolerance: float
    solver_error: Number  # the most that a much finer solve changes the log-posterior
