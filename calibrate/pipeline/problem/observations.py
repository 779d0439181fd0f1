"""An `[observe]` table and its series become an `Observation`."""

import numpy as np
import sympy

from calibrate.common.errors import InputError, located, suggest
from calibrate.common.names import Name
from calibrate.models.expressions import Expression, names_in, symbol
from calibrate.models.model import Model, flow_key, is_flow_key
from calibrate.objective.noise import Noise
from calibrate.objective.observations import Observation
from calibrate.pipeline.data.window import Window
from calibrate.pipeline.problem.delays import build_delay
from calibrate.pipeline.spec import Observe, Spec
from calibrate.pipeline.spec.series import MAX_OUTLIERS
from calibrate.pipeline.symbols.observing import RELATIVE_NOISE, SeriesSettings
from calibrate.pipeline.symbols.table import Symbols
from calibrate.series.series import Series


def build_observations(spec: Spec, window: Window, symbols: Symbols) -> tuple[Observation, ...]:
    observations = []
    for name, series in window.observed.items():
        with located(f"observe.{name}"):
            observations.append(_observation(name, spec.observe[name], series, symbols))
    return tuple(observations)


def flow_symbols(model: Model) -> dict[str, Expression]:
    """What each flow's name stands for, in an expression that may use flows."""
    flows: dict[str, Expression] = {name: symbol(flow_key(name)) for name in model.flows}
    return flows | dict(model.flow_families)


def _observation(name: Name, table: Observe, series: Series, symbols: Symbols) -> Observation:
    settings = SeriesSettings.of(name, table, series, symbols.grid.clock.unit)
    quantity = _flow(table, symbols) if table.flow else _level(table, symbols)
    noise = _noise(table, series, symbols)
    if noise.trials:
        quantity = _chance_of_a_positive(quantity, settings, symbols)
    with located("reported"):
        reported = symbols.positive(symbols.value(settings.by_key["reported"]))
    return Observation(
        name=name,
        series=series,
        grid=symbols.grid,
        quantity=quantity,
        summed=bool(table.flow),
        noise=noise,
        scale=_noise_scale(table, settings, symbols),
        reported=reported,
        delay=build_delay(table.delay, settings, symbols) if table.delay else None,
        weekday_shocks=settings.weekday_shocks,
        weekday_sd=table.weekday,
        lateness=settings.lateness,
    )


def _flow(table: Observe, symbols: Symbols) -> Expression:
    """Here a flow takes over a parameter's name, if they share one."""
    quantity = symbols.expression(table.flow or "", table.groups, flow_symbols(symbols.model))
    if not any(map(is_flow_key, names_in(quantity))):
        raise InputError(
            f"`flow` names no flow; a level needs `compartment`. {suggest('', symbols.model.flows)}"
        )
    if table.running_total:
        raise InputError("`running_total` is a level, so it needs `compartment`, not `flow`.")
    return quantity


def _level(table: Observe, symbols: Symbols) -> Expression:
    quantity = symbols.expression(table.compartment or "", table.groups)
    compartments = symbols.model.compartments
    may_be_anything = symbols.grid.clock.observes_inputs and not Noise(table.noise).counts
    if not may_be_anything and names_in(quantity).isdisjoint(compartments):
        raise InputError(f"`compartment` names no compartment. {suggest('', compartments)}")
    return quantity


def _noise(table: Observe, series: Series, symbols: Symbols) -> Noise:
    with located("outliers"):
        outliers = symbols.fixed_number(table.outliers, MAX_OUTLIERS, table.groups)
    noise = Noise(table.noise, table.df or Noise.df, outliers, _trials(table, series))
    _check_support(series, noise)
    _check_standard_errors(series, has_own_sd=bool(table.sd))
    return noise


def _trials(table: Observe, series: Series) -> tuple[float, ...]:
    if table.trials is None:
        return ()
    column = series.trials if table.trials_column else np.full(len(series.dates), table.trials)
    trials = np.nan_to_num(np.asarray(column, dtype=float)).tolist()
    for day, positives, tested in zip(series.dates, series.bounds[0], trials, strict=True):
        if positives > tested or tested < 1:
            raise InputError(
                f"{day} has {positives:g} of {tested:g} tested. Check `trials`, or leave that observation out."
            )
    if series.margins:
        raise InputError(f"{table.noise} noise takes no censored counts. Leave those observations out.")
    return tuple(trials)


def _check_support(series: Series, noise: Noise) -> None:
    if noise.is_relative:
        is_impossible = series.bounds[1] <= 0
    elif noise.counts:
        is_impossible = series.values < 0
    else:
        return
    if is_impossible.any():
        row = is_impossible.argmax()
        remedy = "negative_binomial" if series.values[row] == 0 else "normal"
        raise InputError(
            f"{series.dates[row]} has {series.values[row]:g}, which {noise.family} noise cannot give. "
            f'Use noise = "{remedy}", or leave that observation out.'
        )


def _check_standard_errors(series: Series, *, has_own_sd: bool) -> None:
    """One may be zero only if an sd is added to it."""
    errors = series.standard_errors
    if errors is None:
        return
    is_valid = errors >= 0 if has_own_sd else errors > 0
    if not is_valid.all():
        day = series.dates[is_valid.argmin()]
        raise InputError(f"{day} has no positive standard error. Give it one, or leave that observation out.")


def _chance_of_a_positive(prevalence: Expression, settings: SeriesSettings, symbols: Symbols) -> Expression:
    """True positives and false ones."""
    sensitivity = _accuracy("sensitivity", settings, symbols)
    specificity = _accuracy("specificity", settings, symbols)
    return sensitivity * prevalence + (1 - specificity) * (1 - prevalence)


def _accuracy(key: str, settings: SeriesSettings, symbols: Symbols) -> Expression:
    setting = settings.by_key[key]
    with located(key):
        if not isinstance(setting.given, str) and not 0 < setting.given <= 1:
            raise InputError(f"is {setting.given:g}. Give a proportion above 0 and up to 1.")
        return symbols.value(setting)


def _noise_scale(table: Observe, settings: SeriesSettings, symbols: Symbols) -> Expression:
    """The family's size or sd."""
    if RELATIVE_NOISE in settings.by_key:
        return symbols.value(settings.by_key[RELATIVE_NOISE]) ** -2
    for key in ("size", "sd"):
        if key in settings.by_key:
            with located(key):
                return symbols.positive(symbols.value(settings.by_key[key]))
    # Each observation's standard error is all of its sd; or else the family has no scale.
    return sympy.S.Zero if table.standard_error else sympy.S.One
