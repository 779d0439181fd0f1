"""The settings of each `[observe]` table, and the free parameters that they add to the table."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from calibrate.common.errors import InputError, located, require_known
from calibrate.common.names import Name
from calibrate.models.checks import check_name
from calibrate.objective.free_parameters import Role
from calibrate.pipeline.data.window import Window
from calibrate.pipeline.spec import Observe
from calibrate.pipeline.spec.series import NOISE_KEYS
from calibrate.pipeline.symbols.priors import RESERVED, with_setting, with_shocks
from calibrate.pipeline.symbols.table import Setting, Symbols
from calibrate.series.series import Series

# The default priors of noise, set by hand. Each is lognormal, and so vanishes at zero: a flexible model could
# otherwise pass through every observation.
DAILY_RELATIVE_NOISE = 0.15  # the median, for a count of one day; it falls with the root of the days
RELATIVE_NOISE_SIGMA = 0.9
NOISE_OVER_SPREAD = 0.3  # the median of an absolute sd, over the sd of the series itself
ABSOLUTE_NOISE_SIGMA = 1.5

RELATIVE_NOISE = "relative noise"  # in place of `size`, whose default is fitted as 1 / √size


@dataclass(frozen=True)
class SeriesSettings:
    """What one series may fit. The series of one table's groups share all of it but the shocks."""

    by_key: Mapping[
        str, Setting
    ]  # by the table's key, such as `reported` or `delay.mean`; in the fit's order
    weekday_shocks: tuple[Name, ...]
    lateness: Name | None

    @classmethod
    def of(cls, name: Name, table: Observe, series: Series, time_unit: str) -> "SeriesSettings":
        base = name.base

        def setting(given: float | str, suffix: str, about: str) -> Setting:
            return Setting(given, Name(f"{base}_{suffix}"), about, table.groups)

        by_key = {}
        if table.trials is not None:
            for key, given in (("sensitivity", table.sensitivity), ("specificity", table.specificity)):
                by_key[key] = setting(1.0 if given is None else given, key, f"{key} of the test")
        by_key["reported"] = setting(table.reported, "reported", f"proportion of {base} reported")
        takes = NOISE_KEYS[table.noise]
        if table.size is not None:
            by_key["size"] = setting(table.size, "size", f"noise size of {base}")
        elif "size" in takes:
            by_key[RELATIVE_NOISE] = setting(
                _relative_prior(table, series), "noise", f"relative noise of {base}"
            )
        elif table.sd is not None:
            by_key["sd"] = setting(table.sd, "sd", f"noise sd of {base}")
        elif "sd" in takes and not table.standard_error:
            by_key["sd"] = setting(_sd_prior(table, series), "sd", f"noise sd of {base}")
        if table.delay:
            for key, given in (("mean", table.delay.mean), ("sd", table.delay.sd)):
                if given is not None:
                    by_key[f"delay.{key}"] = setting(
                        given, f"delay_{key}", f"{key} delay of {base}, in {time_unit}s"
                    )
        is_late = table.flow and series.completeness
        return cls(
            by_key, _weekday_shocks(name, table, series), name.suffixed("_lateness") if is_late else None
        )


def with_series_parameters(symbols: Symbols, tables: Mapping[Name, Observe], window: Window) -> Symbols:
    """With the free parameters of each series that is fitted."""
    for name, series in window.observed.items():
        table = tables[name]
        with located(f"observe.{name}"):
            _check_names(name, table, symbols)
            settings = SeriesSettings.of(name, table, series, window.grid.clock.unit)
            for key, setting in settings.by_key.items():
                with located(key):
                    symbols = with_setting(symbols, setting)
            symbols = with_shocks(symbols, settings.weekday_shocks, Role.WEEKDAY)
            if settings.lateness:
                symbols = with_shocks(symbols, [settings.lateness], Role.LATENESS)
    return symbols


def _check_names(name: Name, table: Observe, symbols: Symbols) -> None:
    check_name(name.base)
    if name.base in RESERVED:
        raise InputError("is a name that stored posteriors keep for themselves. Rename it.")
    known = [label for labels in symbols.model.strata.values() for label in labels]
    for group in table.groups:
        for label in group:
            require_known(label, known, "group")


def _relative_prior(table: Observe, series: Series) -> str:
    days = series.clock.typical_days(series.days) if table.flow else 1
    return f"lognormal(median={DAILY_RELATIVE_NOISE / np.sqrt(days):.2g}, sigma={RELATIVE_NOISE_SIGMA})"


def _sd_prior(table: Observe, series: Series) -> str:
    if table.noise.startswith("log"):
        return _relative_prior(table, series)
    median = NOISE_OVER_SPREAD * (series.values.std() or 1)
    return f"lognormal(median={median:.3g}, sigma={ABSOLUTE_NOISE_SIGMA})"


def _weekday_shocks(name: Name, table: Observe, series: Series) -> tuple[Name, ...]:
    """Six, for seven effects that sum to zero. Counts of whole weeks cannot show them."""
    is_of_whole_weeks = table.flow and (series.days % 7 == 0).all()
    if not table.weekday or is_of_whole_weeks:
        return ()
    return tuple(name.suffixed(f"_weekday_{number}") for number in range(1, 7))
