"""Fit the trend's weights, and write calibrate/forecasts/trend.toml.

They minimise the pool's WIS against a yardstick's, given the model's forecasts from the last `make skill`. To confirm
them, they are also fitted to every other region, and to each period, and scored on the rest.

An example is one forecast: of one series, in one region, from one origin. A group is a series in one of its two
periods. The constants here shape the fit, and were all set by hand.
"""

import json
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from archives import EUROPE, FLU, TARGETS
from jax.flatten_util import ravel_pytree
from measure import SHARED, show
from scipy.optimize import minimize

from calibrate.common.arrays import Floats
from calibrate.forecasts import trend
from calibrate.forecasts.pooling import combined
from calibrate.forecasts.scoring import LEVELS, central_interval, weekly_totals, weighted_interval_score
from calibrate.ingest.options import ReadOptions
from calibrate.series.cleaning import clean
from calibrate.series.dataset import open_dataset
from calibrate.series.history import History
from calibrate.series.versions import Versions

HEADER = """\
# Written by `make tune`, which fits `alone` to the European archive's cases, the influenza archive, ECDC's
# influenza-like illness and WHO's weekly cases, and `following` to the European archive's deaths.
# A signal has its weight on log growth at one week, and at four. Every signal is listed, with zeros if it is
# left out. `Spread` in trend.py explains the other terms."""

HORIZONS = np.arange(1, trend.TUNED_WEEKS + 1)
GROUP = ["series", "is_second_period"]

# The examples.
IMPORTANCE = {"cases": 2.5, "admissions": 1.5, "ILI": 0.6, "WHO": 0.4, "deaths": 1}  # of each series
WITHOUT_REGIONS_IMPORTANCE = 0.35  # of an example with no regions to borrow from, against the same with them
DAILY_POOL = 0.5  # the trend's starting weights, as the default forecaster has them
WEEKLY_POOL = 0.8
NAIVE_LOG_SD = 0.25  # of the yardstick that forecasts no change, one week ahead
NAIVE_POWER = 0.75  # of the horizon, by which that grows
ILI_MEAN_COUNT = 300  # ECDC gives rates, which are scaled to counts with this mean
ILI_MIN_WEEKS = 140  # a country needs more than this
WHO_COUNTRIES = (
    "ARG AUS BRA CAN CHL COL IDN IND IRN ISR JPN KEN KOR MAR MEX MYS NZL PER PHL RUS THA TUR USA ZAF"
)

# The signals whose weights are held at zero.
LEFT_OUT = {
    "alone": (),
    "following": (
        "growth in the last three days",
        "proportion of people reported",
        "height of earlier seasons",
        "earlier years' holidays",
        "earlier years' growth this week",
    ),
}

# The loss.
TREND_AND_POOL = (0.15, 0.85)  # how much the WIS of each counts
SIZE_POWER = -0.1  # of the yardstick's score, so that the largest weeks count a little less than WIS has them
RIDGE = 0.001
SIGNAL_PENALTIES = (4, 1)  # times that, on a weight at one week and at four
VOLATILITY_PENALTY = 2
MIN_COVERAGE = 0.915  # of each group's 95% intervals. WIS alone would give up the small regions' coverage
COVERAGE_PENALTY = 20
COVERAGE_SHARPNESS = 30  # of the sigmoid that stands for an interval's edge, on the log scale
# The floor on coverage is set by the hardest series, and leaves the archives' cases and admissions covered
# 96 to 97% of the time. So the log of the fitted sd is lowered by this.
NARROWING = {"alone": 0.05, "following": 0.0}

# The search.
STARTING_SPREAD = trend.Spread(
    first=-1.9, power=0.75, volatility=np.zeros(5), noise=0.0, chance=-0.3, skew=-0.3
)
MAX_ITERATIONS = 90


@dataclass(frozen=True)
class Example:
    """One past forecast. Its arrays are by horizon."""

    series: str
    region: int
    is_second_period: bool
    importance: float
    pool: float  # the trend's weight
    truth: Floats
    yardstick: Floats  # the WIS to beat
    model: Floats  # the quantiles of the pool's other member
    evidence: trend.Evidence | None = None


class Batch(NamedTuple):
    """The examples as arrays, which JAX can take."""

    signals: Floats  # horizon, example, signal
    level: Floats  # horizon, example: with the correction for persistent errors
    noise: Floats  # example
    volatility: Floats  # example, signal
    groups: Floats  # example, group: 1 for its own
    truth: Floats  # horizon, example
    yardstick: Floats  # horizon, example: 0 for a week that cannot be scored
    model: Floats  # horizon, example, level
    pool: Floats  # horizon, example, 1


def archive_examples(archive, series):
    """Yield an example for each of a hub's forecasts, with its ensemble as the yardstick."""
    versions = Versions(open_dataset([archive.published]))
    ensemble = archive.wide("ensemble").loc[[TARGETS[series]]]
    truth = archive.truth(ensemble.index)
    model = archive.ours(again=False).loc["model"].reindex(ensemble.index)
    yardstick = weighted_interval_score(ensemble.to_numpy(), truth.to_numpy())
    scored = ensemble.assign(truth=truth, yardstick=yardstick)
    regions = sorted(set(scored.index.get_level_values("location")))
    _, (second_period_start, _) = archive.periods.values()

    forecast_keys = ["target", "location", "reference_date"]
    for (target, region, origin), rows in scored.groupby(level=forecast_keys):
        day = origin.date()
        published = day + timedelta(archive.lag)
        own = clean(versions.series(series, region, published, day))
        first_series = clean(versions.series(archive.series[0], region, published, day))
        is_daily = first_series.days[-3:].mean() < 3
        by_horizon = rows.droplevel(forecast_keys).reindex(HORIZONS)
        example = Example(
            series,
            regions.index(region),
            is_second_period=day >= second_period_start,
            importance=IMPORTANCE[series],
            pool=DAILY_POOL if is_daily else WEEKLY_POOL,
            truth=by_horizon["truth"].to_numpy(),
            yardstick=by_horizon["yardstick"].to_numpy(),
            model=model.loc[target, region, origin].reindex(HORIZONS).to_numpy(),
        )
        leading = first_series if series == "deaths" else None
        others = versions.history(series, published, day, day)
        population = versions.dataset.population(region)
        yield from with_and_without_regions(example, own, leading, others, day, population)


def panel_examples(name, by_region, origins):
    """Yield examples from revised weekly data, so that the weights suit more than two diseases.

    The yardstick forecasts no change, and the trend has all the weight.
    """
    naive_factors = np.exp(NAIVE_LOG_SD * HORIZONS[:, None] ** NAIVE_POWER * trend.T_QUANTILES)
    for day in origins:
        known = [clean(series.between(None, day)) for series in by_region]
        others = History.of(known, day)
        for region, (whole, own) in enumerate(zip(by_region, known, strict=True)):
            totals = weekly_totals(whole, np.datetime64(day) + 7 * np.append(0, HORIZONS))
            truth = totals[1:]
            naive = (max(totals[0], 0) + 1) * naive_factors
            example = Example(
                name,
                region,
                is_second_period=day > origins[len(origins) // 2],
                importance=IMPORTANCE[name],
                pool=1.0,
                truth=truth,
                yardstick=weighted_interval_score(naive, truth),
                model=naive,
            )
            yield from with_and_without_regions(example, own, None, others, day, None)


def with_and_without_regions(example, own, leading, others, day, population):
    """Yield the example with its evidence, and again as if the file had no other regions."""
    if not len(own.dates):
        return
    alone = replace(
        example, series=f"{example.series}, alone", importance=example.importance * WITHOUT_REGIONS_IMPORTANCE
    )
    for variant, history in ((example, others), (alone, None)):
        evidence = trend.evidence(own, leading, history, day, trend.TUNED_WEEKS, population)
        if evidence:
            yield replace(variant, evidence=evidence)


def ili_examples():
    """Return examples from ECDC's influenza-like illness, every two weeks from October to April."""
    options = ReadOptions(where=("indicator=ILIconsultationrate", "age=total"))
    dataset = open_dataset([SHARED / "tables/ecdc_ILIARIRates.csv.gz"], options)
    counts = []
    for region in dataset.regions:
        rates = dataset.series(None, region, reading="counts")
        if len(rates.dates) > ILI_MIN_WEEKS:
            counts.append(
                replace(rates, values=np.round(ILI_MEAN_COUNT * rates.values / rates.values.mean()))
            )
    fortnights = pd.date_range("2022-10-02", "2026-04-05", freq="14D")
    origins = [day.date() for day in fortnights if not 5 <= day.month <= 9]
    return panel_examples("ILI", counts, origins)


def who_examples():
    """Return examples from WHO's weekly cases of COVID-19 outside the European archive, every three weeks."""
    dataset = open_dataset([SHARED / "who/weekly_2024-08_semicolon_ddmmyyyy.csv"])
    cases = [dataset.series("cases", code) for code in WHO_COUNTRIES.split()]
    origins = [date(2020, 8, 23) + timedelta(weeks=3 * step) for step in range(43)]
    return panel_examples("WHO", cases, origins)


def batch_of(examples, signal_weights):
    """Gather each example's last week. The trend's recent errors are those that these weights would have left."""
    evidences = examples["evidence"]
    corrections = []
    volatilities = []
    for evidence in evidences:
        changes = trend.log_changes(evidence.signals, signal_weights)
        correction = evidence.persistent_error(changes)
        corrections.append(correction[:, -1])
        volatilities.append(evidence.volatility_with_errors(changes + correction)[-1])

    truth = np.array(list(examples["truth"])).T
    yardstick = np.array(list(examples["yardstick"])).T
    model = np.array(list(examples["model"])).swapaxes(0, 1)
    is_scored = np.isfinite(truth + yardstick) & (truth >= 0)
    lacks_model = np.isnan(model[..., :1])
    group_names = examples["series"] + examples["is_second_period"].astype(str)
    return Batch(
        signals=np.array([evidence.signals[:, -1] for evidence in evidences]).swapaxes(0, 1),
        level=last_levels(examples) + np.array(corrections).T,
        noise=np.array([evidence.noise[-1] for evidence in evidences]),
        volatility=np.array(volatilities),
        groups=pd.get_dummies(group_names).to_numpy(float),
        truth=np.where(is_scored, truth, 0),
        yardstick=np.where(is_scored, yardstick, 0),
        model=np.nan_to_num(model),
        pool=np.where(lacks_model, 1, examples["pool"].to_numpy()[:, None]),
    )


def last_levels(examples):
    return np.array([evidence.level[-1] for evidence in examples["evidence"]])


@jax.jit
def scores(parameters, batch):
    """Return the WIS of the trend and of the pool; and, smoothly, whether the pool's 95% interval holds the truth."""
    centres = batch.level + trend.log_changes(batch.signals, parameters["signals"])
    spread = trend.Spread(**parameters["spread"])
    own = trend.quantiles(centres, batch.noise, batch.volatility, spread, jnp)
    pool = combined(batch.model, own, batch.pool, jnp)

    truth = batch.truth[..., None]
    errors = truth - jnp.stack([own, pool])
    wis = 2 * jnp.maximum(LEVELS * errors, (LEVELS - 1) * errors).mean(axis=-1) * (batch.yardstick > 0)

    # Both are positive inside the interval. The extra half allows for the rounding of counts.
    above_lower, _ = central_interval(jnp.log((truth + 1.5) / (pool + 1)), 0.95)
    _, below_upper = central_interval(jnp.log((pool + 1.5) / (truth + 1)), 0.95)
    is_inside = jax.nn.sigmoid(COVERAGE_SHARPNESS * above_lower) * jax.nn.sigmoid(
        COVERAGE_SHARPNESS * below_upper
    )
    return wis, is_inside


@jax.jit
@jax.value_and_grad
def loss_and_gradient(parameters, batch, score_weights):
    """Return the weighted WIS, with penalties on large weights and on poor coverage, and its gradient."""
    signal_size = (jnp.array(SIGNAL_PENALTIES) * parameters["signals"] ** 2).sum()
    volatility_size = VOLATILITY_PENALTY * (parameters["spread"]["volatility"] ** 2).sum()
    size = signal_size + volatility_size

    wis, is_inside = scores(parameters, batch)
    is_scored = (batch.yardstick > 0).astype(float)
    coverage = (is_inside * is_scored).sum(axis=0) @ batch.groups / (is_scored.sum(axis=0) @ batch.groups)
    shortfall = (jnp.maximum(MIN_COVERAGE - coverage, 0) ** 2).sum()

    mean_wis = jnp.array(TREND_AND_POOL) @ (wis * score_weights).sum(axis=(1, 2))
    return mean_wis + RIDGE * size + COVERAGE_PENALTY * shortfall


def score_weights_of(examples, yardstick):
    """Return weights under which the yardstick scores 1, and each of a group's regions counts alike."""
    by_size = (yardstick + 1e-9) ** SIZE_POWER
    table = examples.assign(total=(by_size * yardstick).sum(axis=0))
    region_totals = table.groupby([*GROUP, "region"])["total"].transform("sum") + 1e-9
    regions_in_group = table.groupby(GROUP)["region"].transform("nunique")
    total_importance = table.drop_duplicates(GROUP)["importance"].sum()
    return by_size * (table["importance"] / region_totals / regions_in_group / total_importance).to_numpy()


def fit(examples, is_used):
    """Return the signals' weights and the spread's terms that minimise the loss.

    The spread depends on the errors that the weights leave, so a second round takes those of the first.
    """
    start = {"signals": np.zeros((len(is_used), 2)), "spread": STARTING_SPREAD._asdict()}
    parameters = start
    for _ in range(2):
        batch = batch_of(examples, np.array(parameters["signals"]))
        batch.signals[..., ~is_used] = 0
        if not parameters["signals"].any():
            batch.level[:] = last_levels(examples)  # with no weights yet, there are no errors to correct
        parameters = minimised(start, batch, score_weights_of(examples, batch.yardstick))
    return parameters


def minimised(start, batch, score_weights):
    """Minimise the loss with SciPy, which takes one vector of doubles where JAX has a tree of singles."""
    first_point, unravel = ravel_pytree(start)

    def objective(point):
        loss, gradient = loss_and_gradient(unravel(point.astype("f4")), batch, score_weights)
        flat_gradient, _ = ravel_pytree(gradient)
        return float(loss), np.array(flat_gradient, float)

    best = minimize(objective, first_point, jac=True, method="L-BFGS-B", options={"maxiter": MAX_ITERATIONS})
    return unravel(best.x.astype("f4"))


def relative_wis(examples, parameters):
    """Return each group's WIS over the yardstick's, as text: the median region's, and then the total's."""
    batch = batch_of(examples, np.array(parameters["signals"]))
    (_, pool_wis), _ = scores(parameters, batch)
    table = examples.assign(ours=np.array(pool_wis).sum(axis=0), yardstick=batch.yardstick.sum(axis=0))
    by_region = table.groupby([*GROUP, "region"])[["ours", "yardstick"]].sum()
    medians = by_region.eval("ours / yardstick").groupby(level=GROUP).median()
    totals = by_region.groupby(level=GROUP).sum().eval("ours / yardstick")
    return medians.map("{:.2f} ".format) + totals.map("({:.2f})".format)


def show_held_out_scores(examples, is_used):
    """Print the scores on regions and periods that the weights were not fitted to."""
    is_even = examples["region"] % 2 == 0
    of_even_regions = fit(examples[is_even], is_used)
    first_period = examples[~examples["is_second_period"]]
    second_period = examples[examples["is_second_period"]]
    across_periods = [
        relative_wis(first_period, fit(second_period, is_used)),
        relative_wis(second_period, fit(first_period, is_used)),
    ]
    columns = [
        relative_wis(examples[is_even], of_even_regions),
        relative_wis(examples[~is_even], of_even_regions),
        pd.concat(across_periods),
    ]
    heading = ["series", "second period", "regions tuned on", "the others", "tuned on the other period"]
    show([heading, *pd.concat(columns, axis=1).reset_index().to_numpy().tolist()])


def narrowed(spread, log_factor):
    """Return the spread with its sd divided by exp(log_factor). `noise` and `chance` are of variances."""
    return spread._replace(
        first=spread.first - log_factor,
        noise=spread.noise - 2 * log_factor,
        chance=spread.chance - 2 * log_factor,
    )


def rounded(values):
    return np.array(values, float).round(2).tolist()


def tuned_tables(kind, all_examples):
    """Fit the examples of one kind, and return the lines of its two tables in trend.toml."""
    examples = pd.DataFrame([vars(example) for example in all_examples if example.evidence.kind == kind])
    names = examples["evidence"][0].names
    is_used = np.ones(len(names), bool)
    for name in LEFT_OUT[kind]:
        is_used[names.index(name)] = False  # a misspelt name raises

    parameters = fit(examples, is_used)
    show_held_out_scores(examples, is_used)
    spread = narrowed(trend.Spread(**parameters["spread"]), NARROWING[kind])

    lines = ["", f"[{kind}.signals]"]
    for name, weights in zip(names, rounded(parameters["signals"]), strict=True):
        lines.append(f"{json.dumps(name)} = {weights}")
    lines += ["", f"[{kind}.spread]"]
    for term, value in spread._asdict().items():
        lines.append(f"{term} = {rounded(value)}")
    return lines


def main():
    alone = [
        *archive_examples(EUROPE, "cases"),
        *archive_examples(FLU, "admissions"),
        *ili_examples(),
        *who_examples(),
    ]
    lines = [HEADER]
    lines += tuned_tables("alone", alone)
    lines += tuned_tables("following", archive_examples(EUROPE, "deaths"))
    trend.WEIGHTS_FILE.write_text("\n".join(lines) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
