"""Figures of the posterior and of the chains behind it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator, NullLocator
from scipy.ndimage import gaussian_filter, map_coordinates

from calibrate.common.arrays import Floats
from calibrate.report.canvas import (
    BLUE,
    GREY,
    INK,
    PALETTE,
    Picture,
    entitle,
    legend_above,
    lone_axes,
    new_figure,
    panels,
    short_ticks,
    wrapped,
)
from calibrate.runs.stored import StoredRun

MOST_PANELS = 18
MOST_IN_CORNER = 8


def _against_prior(axes: Any, posterior: Floats, prior: Floats, name: str = "Posterior") -> None:
    """Each histogram is scaled to its own peak, so that a narrow posterior does not flatten its prior."""
    posterior, prior = posterior[np.isfinite(posterior)], prior[np.isfinite(prior)]
    ends = (
        np.quantile(posterior, [0.001, 0.999]),
        np.quantile(prior if len(prior) else posterior, [0.02, 0.98]),
    )
    low, high = min(end[0] for end in ends), max(end[1] for end in ends)
    logarithmic = low > 0 and high > 20 * low and np.median(prior if len(prior) else posterior) < 0.2 * high
    spaced: Any = np.geomspace if logarithmic else np.linspace
    for draws, edges, colour, label in (
        (prior, spaced(low, high, 19), GREY, "Prior"),
        (posterior, spaced(*ends[0], 29), BLUE, name),
    ):
        heights = np.histogram(draws, edges)[0]
        if heights.any():
            axes.stairs(
                heights / heights.max(),
                edges,
                fill=True,
                color=colour,
                alpha=0.75 if colour == BLUE else 0.35,
                label=label,
            )
    if logarithmic:
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3) if high < 100 * low else (1,), numticks=5))
        axes.xaxis.set_minor_locator(NullLocator())
        short_ticks(axes.xaxis)
    axes.set(yticks=[], ylim=(0, 1.05))
    axes.spines["left"].set_visible(False)


def r0(run: StoredRun) -> Iterator[Picture]:
    described = run.results.R0
    if not described.is_defined or described.is_exact:
        return
    figure, axes = lone_axes()
    short_ticks(axes.xaxis)
    prior = run.draws(described.variable, "prior").ravel() if run.results.uses_priors else np.empty(0)
    _against_prior(axes, run.draws(described.variable).ravel(), prior, run.results.draws_are)
    for end in ("lower", "upper"):
        axes.axvline(
            getattr(described, end),
            color=INK,
            linewidth=0.8,
            linestyle=":",
            label="95% interval" if end == "lower" else None,
        )
    axes.set_xlabel("R0")
    legend_above(axes)
    yield Picture("r0", "R0 before and after the data." if len(prior) else "What the data say of R0.", figure)


def priors(run: StoredRun) -> Iterator[Picture]:
    if not run.results.uses_priors or not (names := list(run.results.named)[:MOST_PANELS]):
        return
    figure, grid = panels(len(names))
    for axes, name in zip(grid, names, strict=True):
        _against_prior(axes, run.draws(name).ravel(), run.draws(name, "prior").ravel())
        entitle(axes, name if run.results.parameters[name].identified else f"{name} (not identified)")
    yield Picture(
        "prior-posterior", "Prior (grey) and posterior (blue), each scaled to its own peak.", figure
    )


def pairs(run: StoredRun) -> Iterator[Picture]:
    if not (names := list(run.results.named)[:MOST_IN_CORNER]):
        return
    draws = [run.draws(name).ravel() for name in names]
    limits = np.quantile(draws, [0.002, 0.998], axis=1).T + np.array([0, 1e-300])
    edges = [np.linspace(low - 0.1 * (high - low), high + 0.1 * (high - low), 25) for low, high in limits]
    count, side = len(names), max(4.5, 1.25 * len(names) + 1)
    size = 10 if max(map(len, names)) <= 14 else 8
    labels = [wrapped(name, 160 // size) for name in names]
    margin = (0.9 + 0.14 * max(label.count("\n") for label in labels)) / side
    figure = new_figure((side, side), layout=None)
    grid = figure.add_gridspec(
        count, count, left=margin, bottom=margin, right=0.98, top=0.98, hspace=0.08, wspace=0.08
    )
    for row, column in np.transpose(np.tril_indices(count)).tolist():
        axes = figure.add_subplot(grid[row, column], xlim=edges[column][[0, -1]])
        if row == column:
            axes.stairs(np.histogram(draws[row], edges[row])[0], edges[row], fill=True, color=BLUE, alpha=0.4)
            axes.vlines(
                np.quantile(draws[row], [0.025, 0.5, 0.975]),
                0,
                1,
                INK,
                ":",
                linewidth=0.8,
                transform=axes.get_xaxis_transform(),
            )
        else:
            _contours(axes, draws[column], draws[row], edges[column], edges[row])
        for axis, is_outer, name in (
            (axes.xaxis, row == count - 1, labels[column]),
            (axes.yaxis, column == 0 < row, labels[row]),
        ):
            if is_outer:
                axis.set_tick_params(labelsize=8.5, rotation=45 if axis is axes.xaxis else 0, gridOn=False)
                short_ticks(axis, 3)
                axis.set_label_text(name, fontsize=size)
            else:
                axis.set_visible(False)
    caption = (
        f"Pairs of parameters, with contours that hold 50% and 95% of the {run.results.draws_are.lower()}."
    )
    yield Picture("corner", caption, figure, 110)


def _contours(axes: Any, x: Floats, y: Floats, x_edges: Floats, y_edges: Floats) -> None:
    """Levels are the density at the draws themselves, so smoothing does not widen what they hold."""
    fine = [np.linspace(edges[0], edges[-1], 49) for edges in (x_edges, y_edges)]
    density = gaussian_filter(np.histogram2d(x, y, fine)[0], 1.5)
    cells = [(row - edges[0]) / (edges[1] - edges[0]) - 0.5 for row, edges in zip((x, y), fine, strict=True)]
    levels = [*np.quantile(map_coordinates(density, cells, order=1), [0.05, 0.5]), density.max()]
    centres = [(edges[1:] + edges[:-1]) / 2 for edges in fine]
    if (np.diff(levels) > 0).all():
        axes.contourf(*centres, density.T, levels, colors=[(BLUE, 0.3), (BLUE, 0.8)])
    axes.set(xlim=x_edges[[0, -1]], ylim=y_edges[[0, -1]])


def traces(run: StoredRun) -> Iterator[Picture]:
    if run.results.method != "mcmc" or not (names := list(run.results.named)[:MOST_PANELS]):
        return
    steps = run.draws("draw", "trace")
    figure, grid = panels(len(names))
    for axes, name in zip(grid, names, strict=True):
        for index, chain in enumerate(run.draws(name, "trace")):
            axes.plot(steps, chain, color=PALETTE[index % len(PALETTE)], linewidth=0.4, alpha=0.6)
        entitle(axes, name)
    caption = (
        "Three walkers of each ensemble, by step after warm-up. The colours should overlap, with no drift."
    )
    yield Picture("traces", caption, figure)


def profiles(run: StoredRun) -> Iterator[Picture]:
    if "profiles" not in run.tables:
        return
    groups = list(run.table("profiles").groupby("parameter", sort=False))
    figure, grid = panels(len(groups))
    for axes, (name, rows) in zip(grid, groups, strict=True):
        axes.plot(rows["value"], rows["deviance"], "o-", color=BLUE, markersize=2.5, linewidth=1.3)
        axes.axhline(3.84, color=INK, linewidth=0.8, linestyle="--")
        if (
            rows["value"].min() > 0
            and rows["value"].max() > 200 * rows["value"].min()
            and rows["value"].median() < 0.1 * rows["value"].max()
        ):
            axes.set_xscale("log")
            axes.xaxis.set_major_locator(LogLocator(numticks=4))
            short_ticks(axes.xaxis)
        axes.set(ylim=(-0.3, 8))
        entitle(axes, name)
    caption = "Profile likelihoods, as deviance. The 95% interval is below the dashed line; a flat curve is no answer."
    yield Picture("profiles", caption, figure)
