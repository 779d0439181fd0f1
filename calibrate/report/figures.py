"""Every figure of a run, by the section of the report that shows it."""

import importlib
from collections.abc import Callable, Iterable, Iterator

from calibrate.common.clock import DATED
from calibrate.report import (
    corner_plot,
    fit_figures,
    forecast_figures,
    group_figures,
    posterior_figures,
    r0_figures,
)
from calibrate.report.canvas import Image, Picture, styled
from calibrate.report.time_axes import time_axes
from calibrate.runs.stored import StoredRun

# It yields no picture if the run has nothing of its kind to show.
Drawer = Callable[[StoredRun], Iterable[Picture]]

# Each drawer, and its section. The slow ones come early, so that processes that share them finish together.
DRAWERS: dict[Drawer, str] = {
    fit_figures.fits: "fits",
    group_figures.fits: "fits_by_group",
    group_figures.paths: "paths_by_group",
    posterior_figures.priors: "posterior",
    corner_plot.pairs: "posterior",
    posterior_figures.traces: "traces",
    posterior_figures.profiles: "profiles",
    fit_figures.paths: "paths",
    fit_figures.compartments: "compartments",
    forecast_figures.fans: "fans",
    forecast_figures.track_record: "track_record",
    fit_figures.prior_predictions: "prior_predictions",
    forecast_figures.daily_fans: "daily_fans",
    forecast_figures.scenarios: "scenarios",
    r0_figures.through_time: "r0",
    r0_figures.against_generation_time: "r0",
    posterior_figures.r0: "r0",
}


def pictures_of(run: StoredRun, drawers: Iterable[Drawer] = DRAWERS) -> Iterator[Picture]:
    """Yield a run's pictures. A drawer is called only when its pictures are reached."""
    for draw in drawers:
        with styled():
            pictures = list(draw(run))
        yield from pictures  # outside the style, which must not apply to the caller's own code


def images_of(run: StoredRun, draw: Drawer) -> list[Image]:
    """Return one drawer's pictures, rendered so that another process can receive them."""
    return [picture.rendered() for picture in pictures_of(run, [draw])]


def warm_up() -> None:
    """Load what the first figures would otherwise wait for: HDF5, corner, fonts and the PNG writer."""
    importlib.import_module("h5py")
    corner_plot.load_corner()
    with styled():
        figure, _ = time_axes(DATED)
        Picture("", "", figure).rendered()
