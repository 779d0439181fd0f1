"""Fit the trend's weights, and write calibrate/forecasts/trend.toml.

They minimise the pool's WIS against a yardstick's, given the model's forecasts from the last `make skill`. To confirm
them, they are also fitted to every other region, and to each period, and scored on the rest.
"""

import json
from dataclasses import replace
from datetime import date, timedelta

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from archives import EUROPE, FLU, TARGETS
from jax.flatten_util import ravel_pytree
from measure import SHARED, show
from scipy.optimize import minimize

from calibrate.forecasts import trend
from calibrate.forecasts.pooling import combined
from calibrate.forecasts.scoring import LEVELS, weekly_totals, weighted_interval_score
from calibrate.ingest.options import ReadOptions
from calibrate.series.cleaning import clean
from calibrate.series.dataset import open_dataset
from calibrate.series.history import History
from calibrate.series.versions import Versions

HORIZONS = np.arange(1, 5)
UNUSED = {"alone": (), "following": ("last three days", "earlier", "share of people")}
RIDGE = 0.001
LEAST_COVERAGE = 0.915  # of each series and period. WIS alone would give up the small regions' coverage
# That floor is set by the hardest series, and leaves the archives' cases and admissions covered 96 to 97% of the time.
NARROWING = {"alone": 0.05, "following": 0.0}  # of the log of the spread
START = {"first": -1.9, "power": 0.75, "volatility": np.zeros(5), "noise": 0.0, "chance": -0.3, "skew": -0.3}


def of_archive(archive, series, importance):
    """A row for each forecast, with the other regions and without."""
    versions, hub = (
        Versions(open_dataset([archive.published])),
        archive.wide("ensemble").loc[[TARGETS[series]]],
    )
    truth, model = archive.truth(hub.index), archive.ours(again=False).loc["model"].reindex(hub.index)
    hub = hub.assign(truth=truth, yardstick=weighted_interval_score(hub.to_numpy(), truth.to_numpy()))
    regions, second = (
        sorted(set(hub.index.get_level_values("location"))),
        list(archive.periods.values())[1][0],
    )
    for (_, region, origin), rows in hub.groupby(level=[0, 1, 2]):
        day, rows = origin.date(), rows.droplevel([0, 1, 2]).reindex(HORIZONS)
        seen = (day + timedelta(archive.lag), day)
        own, first = (clean(versions.series(each, region, *seen)) for each in (series, archive.series[0]))
        pool = 0.5 if first.days[-3:].mean() < 3 else 0.8
        row = {"series": series, "region": regions.index(region), "period": day >= second, "pool": pool}
        row |= {"truth": rows["truth"].values, "yardstick": rows["yardstick"].values}
        row["model"] = model.loc[TARGETS[series], region, origin].reindex(HORIZONS).to_numpy()
        leading, population = first if series == "deaths" else None, versions.dataset.population(region)
        yield from both(row, importance, own, leading, versions.history(series, *seen, day), day, population)


def of_panel(name, many, origins, importance):
    """Revised weekly data, with no change as the yardstick, so that the weights suit more than two diseases."""
    for day in origins:
        known = [clean(each.between(None, day)) for each in many]
        others = History.of(known, day)
        for region, (whole, own) in enumerate(zip(many, known, strict=True)):
            last, *truth = weekly_totals(whole, np.datetime64(day) + 7 * np.arange(5))
            naive = (max(last, 0) + 1) * np.exp(0.25 * HORIZONS[:, None] ** 0.75 * trend.TAILS)
            row = {"series": name, "region": region, "period": day > origins[len(origins) // 2], "pool": 1.0}
            row |= {
                "truth": np.array(truth),
                "yardstick": weighted_interval_score(naive, np.array(truth)),
                "model": naive,
            }
            yield from both(row, importance, own, None, others, day, None)


def both(row, importance, own, leading, others, day, population):
    for suffix, history, share in (("", others, 1), (", alone", None, 0.35)):
        if len(own.dates) and (found := trend.evidence(own, leading, history, day, 4, population)):
            yield row | {
                "series": row["series"] + suffix,
                "importance": importance * share,
                "evidence": found,
            }


def ili():
    options = ReadOptions(where=("indicator=ILIconsultationrate", "age=total"))
    dataset = open_dataset([SHARED / "tables/ecdc_ILIARIRates.csv.gz"], options)
    rates = [dataset.series(None, each, reading="counts") for each in dataset.regions]
    many = [
        replace(each, values=np.round(300 * each.values / each.values.mean()))
        for each in rates
        if len(each.dates) > 140
    ]
    origins = [
        each.date()
        for each in pd.date_range("2022-10-02", "2026-04-05", freq="14D")
        if not 5 <= each.month <= 9
    ]
    return of_panel("ILI", many, origins, 0.6)


def who():
    dataset = open_dataset([SHARED / "who/weekly_2024-08_semicolon_ddmmyyyy.csv"])
    codes = "ARG AUS BRA CAN CHL COL IDN IND IRN ISR JPN KEN KOR MAR MEX MYS NZL PER PHL RUS THA TUR USA ZAF"
    many = [dataset.series("cases", each) for each in codes.split()]
    return of_panel("WHO", many, [date(2020, 8, 23) + timedelta(21 * each) for each in range(43)], 0.4)


def arrays(table, weights):
    found = table["evidence"]
    changes = [trend.changes(each.signals, weights) for each in found]
    added = [each.persistent_error(change) for each, change in zip(found, changes, strict=True)]
    errors = [each.with_errors(a + b)[-1] for each, a, b in zip(found, changes, added, strict=True)]
    truth, yardstick = (np.array(list(table[key])).T for key in ("truth", "yardstick"))
    model, is_known = (
        np.array(list(table["model"])).swapaxes(0, 1),
        np.isfinite(truth + yardstick) & (truth >= 0),
    )
    return {
        "signals": np.array([each.signals[:, -1] for each in found]).swapaxes(0, 1),
        "level": np.array([each.level[-1] for each in found]) + np.array([each[:, -1] for each in added]).T,
        "noise": np.array([each.noise[-1] for each in found]),
        "volatility": np.array(errors),
        "sets": pd.get_dummies(table["series"] + table["period"].astype(str)).to_numpy(float),
        "truth": np.where(is_known, truth, 0),
        "yardstick": np.where(is_known, yardstick, 0),
        "model": np.nan_to_num(model),
        "pool": np.where(np.isnan(model[..., :1]), 1, table["pool"].to_numpy()[:, None]),
    }


@jax.jit
def scores(fitted, data):
    """The WIS of the trend and of the pool; and, smoothly, whether the pool's 95% interval holds the truth."""
    centres = data["level"] + trend.changes(data["signals"], fitted["signals"])
    own = trend.quantiles(centres, data["noise"], data["volatility"], fitted["spread"], jnp)
    pool, truth = combined(data["model"], own, data["pool"], jnp), data["truth"][..., None]
    misses = truth - jnp.stack([own, pool])
    wis = 2 * jnp.maximum(LEVELS * misses, (LEVELS - 1) * misses).mean(axis=-1) * (data["yardstick"] > 0)
    below, above = jnp.log((truth + 1.5) / (pool + 1))[..., 1], jnp.log((pool + 1.5) / (truth + 1))[..., -2]
    return wis, jax.nn.sigmoid(30 * below) * jax.nn.sigmoid(30 * above)


@jax.jit
@jax.value_and_grad
def loss(fitted, data, weights):
    penalty = (jnp.array([4, 1]) * fitted["signals"] ** 2).sum() + 2 * (
        fitted["spread"]["volatility"] ** 2
    ).sum()
    wis, is_inside = scores(fitted, data)
    known = 1.0 * (data["yardstick"] > 0)
    coverage = (is_inside * known).sum(axis=0) @ data["sets"] / (known.sum(axis=0) @ data["sets"])
    shortfall = (jnp.maximum(LEAST_COVERAGE - coverage, 0) ** 2).sum()
    return jnp.array([0.15, 0.85]) @ (wis * weights).sum(axis=(1, 2)) + RIDGE * penalty + 20 * shortfall


def fit(table, used):
    """Each region and period counts alike, and within them the largest weeks a little less than WIS has them."""
    fitted = {"signals": np.zeros((len(used), 2)), "spread": START}
    start, unravel = ravel_pytree(fitted)
    for _ in range(2):  # the spread depends on the errors that the weights leave
        data = arrays(table, np.array(fitted["signals"]))
        data["signals"] *= used
        if not fitted["signals"].any():
            data["level"][:] = [each.level[-1] for each in table["evidence"]]
        weights = (data["yardstick"] + 1e-9) ** -0.1
        table = table.assign(total=(weights * data["yardstick"]).sum(axis=0))
        totals = table.groupby(["series", "period", "region"])["total"].transform("sum") + 1e-9
        regions = table.groupby(["series", "period"])["region"].transform("nunique")
        sets = table.drop_duplicates(["series", "period"])["importance"].sum()
        weights *= (table["importance"] / totals / regions / sets).to_numpy()

        def at(point, data=data, weights=weights):
            value, slopes = loss(unravel(point.astype("f4")), data, weights)
            return float(value), np.array(ravel_pytree(slopes)[0], float)

        fitted = unravel(
            minimize(at, start, jac=True, method="L-BFGS-B", options={"maxiter": 90}).x.astype("f4")
        )
    return fitted


def ratios(table, fitted):
    data = arrays(table, np.array(fitted["signals"]))
    sums = table.assign(
        ours=np.array(scores(fitted, data)[0][1]).sum(axis=0), yardstick=data["yardstick"].sum(axis=0)
    )
    sums = sums.groupby(["series", "period", "region"])[["ours", "yardstick"]].sum()
    totals = sums.groupby(level=[0, 1]).sum().eval("ours / yardstick")
    return sums.eval("ours / yardstick").groupby(level=[0, 1]).median().map("{:.2f} ".format) + totals.map(
        "({:.2f})".format
    )


def tuned(kind, rows):
    table = pd.DataFrame([row for row in rows if row["evidence"].kind == kind])
    names = table["evidence"][0].names
    used = np.array([not any(word in name for word in UNUSED[kind]) for name in names])
    fitted, of_half = fit(table, used), fit(table[table["region"] % 2 == 0], used)
    swapped = [
        ratios(table[table["period"] == each], fit(table[table["period"] != each], used))
        for each in (False, True)
    ]
    halves = [ratios(table[table["region"] % 2 == each], of_half) for each in (0, 1)]
    found = pd.concat([*halves, pd.concat(swapped)], axis=1)
    heading = ["series", "second period", "regions tuned on", "the others", "tuned on the other period"]
    show([heading, *found.reset_index().to_numpy().tolist()])
    for key, power in (("first", 1), ("noise", 2), ("chance", 2)):
        fitted["spread"][key] -= power * NARROWING[kind]
    rounded = jax.tree.map(lambda each: np.array(each, float).round(2).tolist(), fitted)
    lines = [f"\n[{kind}.signals]"]
    lines += [
        f"{json.dumps(name)} = {pair}"
        for name, pair in zip(names, rounded["signals"], strict=True)
        if any(pair)
    ]
    return [*lines, f"\n[{kind}.spread]", *(f"{key} = {rounded['spread'][key]}" for key in START)]


if __name__ == "__main__":
    lines = ["# Written by `make tune`. A signal has its weight on log growth at one week, and at four."]
    lines += tuned(
        "alone", [*of_archive(EUROPE, "cases", 2.5), *of_archive(FLU, "admissions", 1.5), *ili(), *who()]
    )
    lines += tuned("following", of_archive(EUROPE, "deaths", 1))
    trend.WEIGHTS.write_text("\n".join([*lines, ""]), encoding="utf-8")
