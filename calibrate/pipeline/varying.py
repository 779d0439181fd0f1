"""A `[vary]` table becomes a schedule for each parameter that it names."""

from datetime import date
from typing import Any

import numpy as np
import sympy

from calibrate.common.clock import later, since
from calibrate.common.errors import InputError, located, require_known
from calibrate.common.names import base_name, cell_name, labels_of, suffixed
from calibrate.models.expressions import symbol
from calibrate.objective.schedules import Driven, Ramps, Schedule, Steps, Walk
from calibrate.pipeline.quantities import Quantities
from calibrate.pipeline.spec import MAX_UNKNOWNS, Vary
from calibrate.pipeline.window import Window


def schedules_of(key: str, table: Vary, window: Window, quantities: Quantities) -> dict[str, Schedule]:
    """Each entry of a vector has its own levels or walk, but they share the walk's sd and the dates."""
    names = quantities.model.members(key)
    for name in names:
        quantities.require_parameter(name)
    if table.series:
        if table.per and len(names) > 1:
            raise InputError("would give every group all the people in the series. Add `by`.")
        return {name: _driven(name, window.driving[key], table, window, quantities) for name in names}
    if table.walk is not None:
        return {name: _walk(name, table, window, quantities) for name in names}
    return _changes(key, table, window, quantities)


def _driven(name: str, daily: Any, table: Vary, window: Window, quantities: Quantities) -> Driven:
    if any(each.name == name for each in quantities.unknowns):
        raise InputError("is given by data, so it cannot also have a prior. Remove it from [parameters].")
    per = table.per
    if per:
        per = per if labels_of(per) else cell_name(per, labels_of(name))
        require_known(per, quantities.model.compartments, "compartment")
        if name not in quantities.model.parameters:
            raise InputError("`per` applies only to the model's own parameters. Remove it.")
    return Driven(window.clock.elapsed(window.days)[1:], daily, per)


def _walk(name: str, table: Vary, window: Window, quantities: Quantities) -> Walk:
    if (quantities.lowest(symbol(name)) or 0) < 0 or quantities.fixed.get(name) == 0:
        raise InputError("walks on the log scale, so it must start above zero. Set it in [parameters].")
    is_dated, span = window.clock.is_dated, float(since(window.start, window.end))
    week = 7.0 if is_dated else 1.0
    every = table.every or week
    if is_dated and every % 1:
        raise InputError(f"`every` is {every}. Give a whole number of days.")
    if span / every > 10 * MAX_UNKNOWNS:
        raise InputError(f"has {span / every:,.0f} knots, over the limit of {MAX_UNKNOWNS}. Raise `every`.")
    # Counted back from the end, so that the latest trend has a full interval of data.
    knots = tuple(np.arange(span, every / 2, -every)[::-1].tolist()) or (span,)
    moves = (suffixed(name, f"_move_{_in_a_name(later(window.start, knot))}") for knot in knots)
    base, groups = base_name(name), [",".join(labels_of(name))] if labels_of(name) else []
    about = f"weekly sd of log {base}" if is_dated else f"sd of log {base} after one {window.clock.unit}"
    assert table.walk is not None
    with located("walk"):
        sd = quantities.positive(quantities.constant(table.walk, f"{base}_walk", about, groups))
        return Walk(knots, quantities.shocks(moves, "walk"), sd, table.momentum, week)


def _changes(key: str, table: Vary, window: Window, quantities: Quantities) -> dict[str, Schedule]:
    points = list((table.steps or table.ramps or {}).items())
    are_fitted = any(isinstance(when, str) for when, _ in points)
    times, levels = [], dict[str, list[Any]]()
    for number, (when, given) in enumerate(points if are_fitted else sorted(points), 1):
        with located(str(when)):
            if isinstance(when, str):
                about = f"when {key} changes"
                time = quantities.constant(when, suffixed(key, f"_change_{number}"), about)
                times.append(time - window.clock.first_time)
                suffix, since_when = f"_after_{number}", f"after change {number}"
            elif when <= window.start:
                raise InputError(f"is not after the start, {window.start}. [parameters] has the first value.")
            else:
                elapsed = float(since(window.start, when))
                times.append(sympy.Float(elapsed) if are_fitted else elapsed)
                suffix, since_when = f"_{_in_a_name(when)}", f"from {when}"
            for name, level in quantities.model.each_group(key, given).items():
                groups = [",".join(labels_of(name))] if labels_of(name) else []
                value = quantities.constant(level, suffixed(name, suffix), f"{name} {since_when}", groups)
                levels.setdefault(name, []).append(value)
    kind = Steps if table.steps else Ramps
    return {name: kind(tuple(times), tuple(each)) for name, each in levels.items()}


def _in_a_name(moment: date | float) -> str:
    return f"{moment:%Y_%m_%d}" if isinstance(moment, date) else f"{moment:.8g}".replace(".", "_")
