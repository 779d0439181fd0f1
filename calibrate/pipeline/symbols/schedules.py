"""Each `[vary]` table adds a schedule to the table for every parameter that it names, and their free parameters.

Each entry of a vector has its own levels or random walk, but they share the walk's sd and the dates.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import sympy

from calibrate.common.arrays import Floats
from calibrate.common.errors import InputError, located, require_known
from calibrate.common.names import Name
from calibrate.objective.free_parameters import FreeParameter, Role
from calibrate.objective.schedules import Driven, Ramps, RandomWalk, Schedule, Steps
from calibrate.pipeline.data.window import Window
from calibrate.pipeline.spec import Vary
from calibrate.pipeline.symbols.groups import own_group
from calibrate.pipeline.symbols.priors import with_setting, with_shocks
from calibrate.pipeline.symbols.table import Number, Setting, Symbols

MAX_FREE_PARAMETERS = 500
MAX_KNOTS = 10 * MAX_FREE_PARAMETERS  # past this a walk is refused before its shocks are even named


def with_schedules(symbols: Symbols, tables: Mapping[Name, Vary], window: Window) -> Symbols:
    for key, table in tables.items():
        if key not in symbols.idle:
            with located(f"vary.{key}"):
                symbols = _with_table(symbols, key, table, window)
    return symbols


def _with_table(symbols: Symbols, key: Name, table: Vary, window: Window) -> Symbols:
    names = symbols.model.members(key)
    for name in names:
        symbols.require_parameter(name)
    if table.changes:
        return _with_changes(symbols, key, table, window)
    if table.per and len(names) > 1:
        raise InputError("would give every group all the people in the series. Add `by`.")
    for name in names:
        if table.walk is None:
            symbols = _with(symbols, name, _driven(symbols, name, window.driving[key], table, window))
        else:
            symbols = _with_random_walk(symbols, name, table.walk, table, window)
    return symbols


def _with(symbols: Symbols, name: Name, schedule: Schedule) -> Symbols:
    return replace(symbols, schedules={**symbols.schedules, name: schedule})


def _driven(symbols: Symbols, name: Name, levels: Floats, table: Vary, window: Window) -> Driven:
    if name in symbols.free:
        raise InputError("is given by data, so it cannot also have a prior. Remove it from [parameters].")
    ends = window.grid.elapsed(window.last_tick)[1:]
    if not table.per:
        return Driven(ends, levels)
    per = Name(table.per)
    if not per.labels:
        per = Name.of(per, name.labels)
    require_known(per, symbols.model.compartments, "compartment")
    if name not in symbols.model.parameters:
        raise InputError("`per` applies only to the model's own parameters. Remove it.")
    return Driven(ends, levels, per)


def _with_random_walk(
    symbols: Symbols, name: Name, given_sd: float | str, table: Vary, window: Window
) -> Symbols:
    own = symbols.entries.get(name)
    is_not_positive = isinstance(own, Number) and own.value <= 0
    may_be_negative = isinstance(own, FreeParameter) and own.prior.lower < 0
    if is_not_positive or may_be_negative:
        raise InputError("walks on the log scale, so it must start above zero. Set it in [parameters].")
    clock = window.grid.clock
    knots = _knots(table, window)
    shocks = tuple(
        name.suffixed(f"_move_{clock.in_a_name(clock.later(window.start, knot))}") for knot in knots
    )
    setting = Setting(
        given_sd, name.base.suffixed("_walk"), clock.say_walk_sd(f"log {name.base}"), own_group(name)
    )
    with located("walk"):
        symbols = with_setting(symbols, setting)
        sd = symbols.positive(symbols.constant(setting))
        symbols = with_shocks(symbols, shocks, Role.WALK)
    return _with(symbols, name, RandomWalk(knots, shocks, sd, table.momentum, clock))


def _knots(table: Vary, window: Window) -> tuple[float, ...]:
    """Counted back from the end, so that the latest trend has a full interval of data."""
    clock = window.grid.clock
    span = float(window.grid.time_to(window.end))
    every = table.every or clock.week
    clock.check_spacing("every", every)
    if span / every > MAX_KNOTS:
        raise InputError(
            f"has {span / every:,.0f} knots, over the limit of {MAX_FREE_PARAMETERS}. Raise `every`."
        )
    # None is within half an interval of the start.
    knots = np.arange(span, every / 2, -every)[::-1]
    return tuple(knots.tolist()) or (span,)


def _with_changes(symbols: Symbols, key: Name, table: Vary, window: Window) -> Symbols:
    """Steps or ramps. Fixed times are put in order; if any is fitted, all stay as they are written."""
    are_fitted = any(isinstance(when, str) for when in table.changes)
    times = []
    levels: dict[Name, list[Any]] = {}
    for number, when in enumerate(table.changes if are_fitted else sorted(table.changes), 1):
        with located(str(when)):
            if isinstance(when, str):
                setting = Setting(when, key.suffixed(f"_change_{number}"), f"when {key} changes")
                symbols = with_setting(symbols, setting)
                times.append(symbols.constant(setting) - window.grid.first_time)
            else:
                elapsed = _time_of_change(when, window)
                times.append(sympy.Float(elapsed) if are_fitted else elapsed)
            for name, given in symbols.model.by_group({key: table.changes[when]}).items():
                setting = _level_setting(name, given, when, number, window)
                symbols = with_setting(symbols, setting)
                levels.setdefault(name, []).append(symbols.constant(setting))
    kind = Steps if table.steps else Ramps
    for name, own_levels in levels.items():
        symbols = _with(symbols, name, kind(tuple(times), tuple(own_levels)))
    return symbols


def _time_of_change(moment: Any, window: Window) -> float:
    if moment <= window.start:
        raise InputError(f"is not after the start, {window.start}. [parameters] has the first value.")
    return float(window.grid.time_to(moment))


def _level_setting(name: Name, given: float | str, when: Any, number: int, window: Window) -> Setting:
    """A level is named by its moment or, if that is fitted, by its number."""
    if isinstance(when, str):
        return Setting(
            given, name.suffixed(f"_after_{number}"), f"{name} after change {number}", own_group(name)
        )
    suffix = f"_{window.grid.clock.in_a_name(when)}"
    return Setting(given, name.suffixed(suffix), f"{name} from {when}", own_group(name))
