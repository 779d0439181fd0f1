"""An `[observe]` table and its series become an `Observation`."""

import math
from collections.abc import Sequence

import numpy as np
import sympy
from scipy.special import gammainccinv

from calibrate.common.errors import InputError, located, require_known, suggest
from calibrate.common.names import base_name, split_name, suffixed
from calibrate.ingest.vocabulary import COUNTS
from calibrate.models.evaluation import evaluate
from calibrate.models.expressions import Expression, names_in, symbol
from calibrate.models.model import Model, flow_key
from calibrate.models.schema import check_name
from calibrate.objective.noise import Noise
from calibrate.objective.observations import GammaDelay, ListedDelay, Observation
from calibrate.pipeline.quantities import RESERVED, Quantities
from calibrate.pipeline.spec import Delay, Observe
from calibrate.pipeline.window import Window
from calibrate.series.series import Series

LONGEST_DELAY, LONGEST_TAIL = 365, 2000
DAILY_NOISE = 0.15  # the median of the default prior of relative noise, for a report of one day


def flow_names(model: Model, *, hiding: bool) -> dict[str, Expression]:
    """Flows by name. With `hiding`, one that shares a parameter's name takes it over."""
    flows = {name: symbol(flow_key(name)) for name in model.flows} | dict(model.flow_families)
    return {
        name: each for name, each in flows.items() if hiding or name not in (*model.scope, *model.families)
    }


def observation(
    name: str, table: Observe, series: Series, window: Window, quantities: Quantities, warnings: list[str]
) -> Observation:
    own_name, name, groups = name, base_name(name), table.group or ()  # groups share their unknowns
    check_name(name)
    if name in RESERVED:
        raise InputError("is a name that stored posteriors keep for themselves. Rename it.")
    model, summed = quantities.model, bool(table.flow)
    for label in (label for group in groups for label in split_name(f"[{group}]")[1]):
        require_known(label, (each for labels in model.strata.values() for each in labels), "group")
    if table.flow:
        quantity = quantities.expression(table.flow, flow_names(model, hiding=True), groups)
        if not names_in(quantity) & set(map(flow_key, model.flows)):
            raise InputError(f"`flow` names no flow; a level needs `compartment`. {suggest('', model.flows)}")
        if table.running_total:
            raise InputError("`running_total` is a level, so it needs `compartment`, not `flow`.")
    else:
        quantity = quantities.expression(table.compartment or "", groups=groups)
        # A table of measurements may hold a rate or an input, which is no count of people.
        if not names_in(quantity) & set(model.compartments) and (
            series.is_dated or Noise(table.noise).counts
        ):
            raise InputError(f"`compartment` names no compartment. {suggest('', model.compartments)}")
        if (
            series.name in COUNTS
            and (not series.verbatim or (np.diff(series.values) < 0).any())
            and not table.running_total
            and table.trials is None
        ):
            warnings.append(
                f"{name}: '{table.compartment}' is a level, so each report is compared with it on its date. "
                f"If the reports count new {series.name}, use `flow`, or `running_total = true`."
            )
    with located("outliers"):
        outliers = quantities.fixed_share(table.outliers, 0.5, groups)
    noise = Noise(table.noise, table.df or Noise.df, outliers, _trials(table, series))
    if table.trials is not None:
        quantity = _chance_of_a_positive(name, table, quantity, quantities)
    _check_support(series, noise)
    for row in np.flatnonzero(
        ~(series.beside.get("standard_error", np.ones(1)) > (-1e-300 if table.sd else 0))
    ):
        raise InputError(
            f"{series.dates[row]} has no positive standard error. Give it one, or leave that report out."
        )
    if noise.counts and (series.bounds % 1).any():
        warnings.append(
            f"{name}: some values are not whole numbers, though {table.noise} noise is for counts."
        )
    with located("reported"):
        reported = quantities.positive(
            quantities.value(table.reported, f"{name}_reported", f"share of {name} reported", groups)
        )
    has_weekdays = table.weekday > 0 and (not summed or (series.days % 7 != 0).any())
    is_late = summed and "complete" in series.beside
    return Observation(
        name=own_name,
        series=series,
        clock=window.clock,
        quantity=quantity,
        summed=summed,
        noise=noise,
        scale=_noise_scale(name, table, series, quantities),
        reported=reported,
        delay=_delay(name, table.delay, quantities, groups) if table.delay else None,
        weekday_shocks=quantities.shocks(
            (suffixed(own_name, f"_weekday_{n}") for n in range(1, 7) if has_weekdays), "weekday"
        ),
        weekday_sd=table.weekday,
        lateness=quantities.shocks([suffixed(own_name, "_lateness")], "lateness")[0] if is_late else None,
    )


def _trials(table: Observe, series: Series) -> tuple[float, ...]:
    if table.trials is None:
        return ()
    column = (
        series.beside["trials"] if isinstance(table.trials, str) else np.full(len(series.dates), table.trials)
    )
    trials = np.nan_to_num(column).astype(float).tolist()
    for day, positive, tested in zip(series.dates, series.bounds[0], trials, strict=True):
        if positive > tested or tested < 1:
            raise InputError(
                f"{day} has {positive:g} of {tested:g} tested. Check `trials`, or leave that report out."
            )
    if series.margins:
        raise InputError(f"{table.noise} noise takes no censored counts. Leave those reports out.")
    return tuple(trials)


def _chance_of_a_positive(name: str, table: Observe, share: Expression, quantities: Quantities) -> Expression:
    accuracy = []
    for key in ("sensitivity", "specificity"):
        given = 1.0 if getattr(table, key) is None else getattr(table, key)
        if not isinstance(given, str) and not 0 < given <= 1:
            raise InputError(f"{key}: is {given:g}. Give a share above 0 and up to 1.")
        with located(key):
            accuracy.append(quantities.value(given, f"{name}_{key}", f"{key} of the test", table.group or ()))
    return accuracy[0] * share + (1 - accuracy[1]) * (1 - share)


def _check_support(series: Series, noise: Noise) -> None:
    outside = series.bounds[1] <= 0 if noise.is_relative else (series.values < 0) & noise.counts
    for row in np.flatnonzero(outside):
        remedy = "negative_binomial" if series.values[row] == 0 else "normal"
        raise InputError(
            f"{series.dates[row]} has {series.values[row]:g}, which {noise.family} noise cannot give. "
            f'Use noise = "{remedy}", or leave that report out.'
        )


def _noise_scale(name: str, table: Observe, series: Series, quantities: Quantities) -> Expression:
    if table.noise in ("poisson", "binomial"):
        return sympy.Integer(1)
    if table.standard_error and table.sd is None:
        return sympy.Integer(0)
    key = "size" if table.noise.endswith("binomial") else "sd"
    given, groups = getattr(table, key), table.group or ()
    # A prior that vanishes at zero: a flexible model could otherwise pass through every report.
    period = np.median(series.days) if table.flow and series.is_dated else 1
    relative = f"lognormal(median={DAILY_NOISE / np.sqrt(period):.2g}, sigma=0.9)"
    with located(key):
        if given is not None:
            return quantities.positive(
                quantities.value(given, f"{name}_{key}", f"noise {key} of {name}", groups)
            )
        if key == "size":
            return quantities.value(relative, f"{name}_noise", f"relative noise of {name}", groups) ** -2
        typical = f"lognormal(median={0.3 * (series.values.std() or 1):.3g}, sigma=1.5)"
        return quantities.value(
            relative if table.noise.startswith("log") else typical,
            f"{name}_sd",
            f"noise sd of {name}",
            groups,
        )


def _delay(
    name: str, table: Delay, quantities: Quantities, groups: Sequence[str]
) -> GammaDelay | ListedDelay:
    step = quantities.clock.step
    if step is None or (table.shares and step != 1):
        raise InputError(
            "delay: needs evenly spaced times, and for `shares`, dates. Add a compartment with stages instead."
        )
    if table.shares:
        return ListedDelay(tuple(table.shares))
    parts = []
    for key in ("mean", "sd"):
        with located(f"delay.{key}"):
            about = f"{key} delay of {name}, in {quantities.clock.unit}s"
            value = quantities.constant(getattr(table, key), f"{name}_delay_{key}", about, groups)
            parts.append(quantities.positive(value))
    high = {**quantities.fixed, **{each.name: each.prior.quantile(0.99) for each in quantities.unknowns}}
    if unsettled := sorted(names_in(parts[0] + parts[1]) - high.keys()):
        raise InputError(
            f"delay: '{unsettled[0]}' is itself a formula. Use numbers, priors or free parameters."
        )
    low = high | {each.name: each.prior.quantile(0.01) for each in quantities.unknowns}
    means, sds = (np.array([float(evaluate(part, each)) for each in (low, high)]) for part in parts)
    unit, limit, reach = quantities.clock.unit, LONGEST_DELAY * step, means.max() + 4 * sds.max()
    if not 0 < reach <= limit:
        raise InputError(f"delay: reaches {reach:.0f} {unit}s; it must be within {limit:.4g}. Check it.")
    # Cut where the tail holds a thousandth of the mean. A wide delay has much of its mean past four sds.
    means = means[means > 0]
    tails = gammainccinv((means / sds.max()) ** 2 + 1, 1e-3) * sds.max() ** 2 / means
    longest = min(np.nanmax([*tails, reach]), LONGEST_TAIL * step)
    return GammaDelay(parts[0], parts[1], math.ceil(longest / step), step)
