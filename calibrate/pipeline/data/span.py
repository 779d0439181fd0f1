"""When a pipeline's window starts and ends, and the ticks between."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from calibrate.common.clock import MAX_DAYS, Moment
from calibrate.common.errors import InputError, located
from calibrate.common.names import Name
from calibrate.common.time_grid import TimeGrid
from calibrate.pipeline.data.inputs import Inputs
from calibrate.pipeline.data.preparing import why_empty
from calibrate.pipeline.spec import SeriesKey, Spec
from calibrate.series.series import Series

MAX_TICKS = 20_000
# Days without an observation, at the end of the data, that still count as part of the window.
LONGEST_SILENCE = 6  # less than one weekly report
LONGEST_FORECAST_SILENCE = 35  # set by hand: five weeks


def span_of(spec: Spec, observed: Mapping[Name, Series], inputs: Inputs) -> tuple[Moment, Moment]:
    """The start and the end, from the pipeline where it gives them and otherwise from these series."""
    with_data = {name: series for name, series in observed.items() if len(series.dates)}
    if not with_data:
        raise _empty(next(iter(observed)), inputs, spec.start, spec.end)
    required = [series for name, series in with_data.items() if not spec.observe[name].optional]
    leading = required or list(with_data.values())
    last_observed = max(series.dates[-1].item() for series in leading)
    end: Any = _end(spec, leading, last_observed)
    start: Any = _start(spec, with_data)
    if start == end:
        end = spec.clock.end_of_one_moment(start, spec.end)
    if spec.window:  # which counts back from the data, and not from the end of a long silence
        data_end = min(end, spec.clock.later(last_observed, LONGEST_SILENCE))
        start = max(start, spec.clock.later(data_end, -spec.window))
    if start >= end:
        raise _empty(next(iter(with_data)), inputs, start, spec.end)
    return start, end


def grid_of(spec: Spec, start: Moment, end: Moment, observed: Mapping[Name, Series]) -> TimeGrid:
    """Every day if that is possible; otherwise every time that the data or the pipeline name."""
    clock = spec.clock
    span = float(clock.elapsed(start, end))
    if clock.records_every_day(span):
        return TimeGrid(clock, start)
    if keys := spec.keys_needing_every_day:
        raise InputError(
            f"{keys[0]}: the window is over its limit of {MAX_DAYS} days. Set `start` or `window`."
        )
    stated = [moment for moments in spec.stated_moments.values() for moment in moments]
    needed = [np.array([span]), clock.elapsed(start, stated)]
    for name, series in observed.items():
        ends = clock.elapsed(start, series.dates)
        needed.append(ends)
        if spec.observe[name].flow:
            needed.append(ends - series.days)
    times = np.unique(np.concatenate(needed))
    times = times[(times >= 0) & (times <= span)]
    if len(times) > MAX_TICKS:
        raise InputError(
            f"the observations have over the limit of {MAX_TICKS:,} times. Set `start` or `end`."
        )
    return TimeGrid.through(clock, start, times)


def _end(spec: Spec, leading: Sequence[Series], last_observed: Any) -> Any:
    """Final zeros that were judged to be no report must not move the weeks that are forecast."""
    last_row = max(last_observed, *(series.through or last_observed for series in leading))
    if not (spec.end or spec.forecasting):
        return last_observed
    silence = spec.clock.age_in_days(last_observed, spec.end or last_row)
    longest = LONGEST_FORECAST_SILENCE if spec.forecasting else LONGEST_SILENCE
    return last_row if silence <= longest else last_observed


def _start(spec: Spec, with_data: Mapping[Name, Series]) -> Any:
    if spec.start_prior:
        from calibrate.pipeline.data.fitted_start import earliest_start  # which loads the numerics

        with located("start"):
            return earliest_start(spec.start_prior, spec.clock)
    if spec.start is not None:
        return spec.start
    firsts: list[Any] = []
    for name, series in with_data.items():
        # A count's period begins before its date.
        period = series.days[0].item() if spec.observe[name].flow else 0
        firsts.append(spec.clock.later(series.dates[0].item(), -period))
    return min(firsts)


def _empty(name: Name, inputs: Inputs, start: Moment | str | None, end: Moment | None) -> InputError:
    key = SeriesKey.observed(name)
    return InputError(f"{key}: {why_empty(inputs.whole[key], start, end)}")
