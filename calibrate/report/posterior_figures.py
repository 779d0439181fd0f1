"""Figures of each parameter's posterior, of the chains behind it, and of its profile likelihood."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullLocator

from calibrate.common.arrays import Floats
from calibrate.pipeline.spec import Method
from calibrate.report.canvas import (
    BLUE,
    GREY,
    INK,
    PALETTE,
    Picture,
    entitle,
    legend_above,
    lone_axes,
    panels,
    short_ticks,
    threshold_line,
)
from calibrate.runs.stored import StoredRun

MAX_PANELS = 18  # six rows of three
PRIOR_BINS = 18
POSTERIOR_BINS = 28
DEVIANCE_95 = 3.84  # the 95% point of chi-squared with one degree of freedom


def r0(run: StoredRun) -> Iterator[Picture]:
    """Draw the distribution of R0, against its prior if the fit has one."""
    summary = run.results
    estimate = summary.R0
    if not estimate.is_defined or estimate.is_exact:
        return
    prior = np.empty(0)
    caption = "What the data say of R0."
    if summary.method.uses_priors:
        prior = run.draws(estimate.variable, "prior").ravel()
        caption = "R0 before and after the data."

    figure, axes = lone_axes()
    short_ticks(axes.xaxis)
    _draw_against_prior(axes, run.draws(estimate.variable).ravel(), prior, summary.draws_are)
    axes.axvline(estimate.lower, color=INK, linewidth=0.8, linestyle=":", label="95% interval")
    axes.axvline(estimate.upper, color=INK, linewidth=0.8, linestyle=":")
    axes.set_xlabel("R0")
    legend_above(axes)
    yield Picture("r0", caption, figure)


def priors(run: StoredRun) -> Iterator[Picture]:
    """Draw each parameter's posterior against its prior."""
    summary = run.results
    names = list(summary.named)[:MAX_PANELS]
    if not summary.method.uses_priors or not names:
        return
    figure, grid = panels(len(names))
    for axes, name in zip(grid, names, strict=True):
        _draw_against_prior(axes, run.draws(name).ravel(), run.draws(name, "prior").ravel())
        entitle(axes, name if summary.parameters[name].identified else f"{name} (not identifiable)")
    caption = "Prior (grey) and posterior (blue), each scaled to its own peak."
    yield Picture("prior-posterior", caption, figure)


def _draw_against_prior(axes: Axes, posterior: Floats, prior: Floats, label: str = "Posterior") -> None:
    """Draw a histogram of each set of draws. The prior's may be empty."""
    posterior = posterior[np.isfinite(posterior)]
    prior = prior[np.isfinite(prior)]
    context = prior if len(prior) else posterior

    # Nearly all the posterior is shown, but not the prior's tails, which would squeeze it.
    posterior_low, posterior_high = np.quantile(posterior, [0.001, 0.999])
    context_low, context_high = np.quantile(context, [0.02, 0.98])
    low = min(posterior_low, context_low)
    high = max(posterior_high, context_high)

    # A logarithmic scale suits draws that span a wide range and crowd at its low end.
    is_logarithmic = low > 0 and high > 20 * low and np.median(context) < 0.2 * high
    spaced = np.geomspace if is_logarithmic else np.linspace
    prior_edges = spaced(low, high, PRIOR_BINS + 1)
    posterior_edges = spaced(posterior_low, posterior_high, POSTERIOR_BINS + 1)
    _draw_histogram(axes, prior, prior_edges, colour=GREY, alpha=0.35, label="Prior")
    _draw_histogram(axes, posterior, posterior_edges, colour=BLUE, alpha=0.75, label=label)

    if is_logarithmic:
        ticks_in_a_decade = (1, 3) if high < 100 * low else (1,)
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(subs=ticks_in_a_decade, numticks=5))
        axes.xaxis.set_minor_locator(NullLocator())
        short_ticks(axes.xaxis)
    axes.set(yticks=[], ylim=(0, 1.05))
    axes.spines["left"].set_visible(False)


def _draw_histogram(
    axes: Axes, draws: Floats, edges: Floats, *, colour: str, alpha: float, label: str
) -> None:
    """Draw a histogram scaled to its own peak, so that a narrow posterior does not flatten its prior."""
    counts, _ = np.histogram(draws, edges)
    if counts.any():
        axes.stairs(counts / counts.max(), edges, fill=True, color=colour, alpha=alpha, label=label)


def traces(run: StoredRun) -> Iterator[Picture]:
    """Draw the path of each stored walker, for each parameter."""
    names = list(run.results.named)[:MAX_PANELS]
    if run.results.method is not Method.MCMC or not names:
        return
    steps = run.draws("draw", "trace")
    figure, grid = panels(len(names))
    for axes, name in zip(grid, names, strict=True):
        for index, walker in enumerate(run.draws(name, "trace")):
            axes.plot(steps, walker, color=PALETTE[index % len(PALETTE)], linewidth=0.4, alpha=0.6)
        entitle(axes, name)
    caption = (
        "Three walkers of each ensemble, by step after warm-up. The colours should overlap, with no drift."
    )
    yield Picture("traces", caption, figure)


def profiles(run: StoredRun) -> Iterator[Picture]:
    """Draw each parameter's profile likelihood, if the run has them."""
    if "profiles" not in run.tables:
        return
    by_parameter = list(run.table("profiles").groupby("parameter", sort=False))
    figure, grid = panels(len(by_parameter))
    for axes, (name, rows) in zip(grid, by_parameter, strict=True):
        axes.plot(rows["value"], rows["deviance"], "o-", color=BLUE, markersize=2.5, linewidth=1.3)
        threshold_line(axes, DEVIANCE_95)
        if _suits_log_scale(rows["value"]):
            axes.set_xscale("log")
            axes.xaxis.set_major_locator(LogLocator(numticks=4))
            short_ticks(axes.xaxis)
        axes.set(ylim=(-0.3, 8))
        entitle(axes, name)
    caption = (
        "Profile likelihoods, as deviance. The 95% interval is below the dashed line; "
        "a parameter whose curve is flat is not identifiable."
    )
    yield Picture("profiles", caption, figure)


def _suits_log_scale(values: pd.Series) -> bool:
    """Return whether a profile's values span a wide range, and crowd at its low end."""
    low = values.min()
    high = values.max()
    return bool(low > 0 and high > 200 * low and values.median() < 0.1 * high)
