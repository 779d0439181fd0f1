"""Let a wave burn out on the scale of the last year, in a model whose own susceptibles do not run out."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from calibrate.common.arrays import Floats
from calibrate.forecasts.projection import MAX_LOG_DRIFT, Projection
from calibrate.pipeline.assembly import CalibrationProblem
from calibrate.series.completeness import completed

YEAR = 364  # days, in whole weeks

# Safeguards that were set by hand. `make tune` does not fit them.
YEAR_OFFSET = 50  # added to a year's total, so that a few counts do not end a wave after a quiet year
MAX_LOG_RISE = 0.5  # in transmission, while counts are below the usual
RELAXATION_STEPS = (0.4, 0.5, 0.6, 0.7)  # how far each round moves; a whole step would overshoot


class Burnout(NamedTuple):
    """How transmission falls as the first observed series runs above its usual count."""

    usual_count: float  # in a day
    rate: float  # the fall in log transmission for each one more


def burnout_of(calibration: CalibrationProblem) -> Burnout | None:
    """Scale the pipeline's `burnout` by the first series' last year. Return None if it does not apply."""
    plan = calibration.forecast
    first = calibration.problem.observations[0]
    if not (plan and plan.burnout and first.summed):
        return None
    window = calibration.window
    daily = completed(window.cleaned[first.name]).by_day(window.end, YEAR)
    days_since_first = YEAR - np.isfinite(daily).argmax()  # the data may begin within the year
    total = float(np.nanmean(daily) * days_since_first)
    return Burnout(usual_count=total / YEAR, rate=plan.burnout / (total + YEAR_OFFSET))


def burnt_out(projection: Projection, transmission: Sequence[str], burnout: Burnout) -> Projection:
    """Return the projection with transmission falling as if each count beyond the usual used up susceptibles.

    The fall and the counts depend on each other, so a damped fixed-point iteration brings them to agree.
    """
    drifts = projection.drifts
    fall: Floats | float = 0.0
    for step in RELAXATION_STEPS:
        fall = fall + step * (_implied_fall(projection, burnout) - fall)
        lowered = {name: drifts[name] - fall for name in transmission}
        projection = replace(projection, drifts={**drifts, **lowered})
    return projection


def _implied_fall(projection: Projection, burnout: Burnout) -> Floats:
    """Return the fall in log transmission that the projection's counts imply, as (day, draw) from today."""
    problem = projection.problem
    expected = problem.observations[0].by_tick(projection.baseline)[problem.last_tick + 1 :]
    excess = np.nan_to_num(expected) - burnout.usual_count
    excess_so_far = np.cumsum(np.insert(excess, 0, 0, axis=0), axis=0)
    return np.asarray(np.clip(burnout.rate * excess_so_far, -MAX_LOG_RISE, MAX_LOG_DRIFT))
