"""A run's findings in a few sentences, from its summary."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from calibrate.runs.format import named_parameters
from calibrate.words import chance, count, day, listed, number, percent, span, with_interval

Summary = dict[str, Any]

FEW = 10  # reports in a week, below which a trend means little


@dataclass(frozen=True)
class Headline:
    direction: str  # rising, falling, unclear or low
    subject: str
    words: str
    detail: str

    @property
    def title(self) -> str:
        return f"{self.subject}: {self.words}"


def headline(summary: Summary) -> Headline:
    """Whether the first series that is forecast is rising or falling, and how sure that is."""
    outlook = next(iter(summary["forecast"]["targets"].values()))
    label, last, ahead = (
        summary["fit"][outlook["observation"]]["label"],
        outlook["last_week"],
        outlook["weeks"][0],
    )
    expected = f"Expect {count(ahead['median'])} next week (95% interval {span(ahead, count)})."
    if last is None:
        return Headline("unclear", label, "no clear trend", f"Last week's reports are incomplete. {expected}")
    if summary["fit"][outlook["observation"]]["summed"] and max(last, ahead["median"]) < FEW:
        return Headline(
            "low", label, "too few to show a trend", f"There were {count(last)} last week. {expected}"
        )
    rising = outlook["probability_higher"] > outlook["probability_lower"]
    direction, comparison = ("rising", "higher") if rising else ("falling", "lower")
    probability = outlook[f"probability_{comparison}"]
    detail = (
        f"The chance that next week is {comparison} than last week's {count(last)} is {chance(probability)}."
    )
    for least, sureness in ((0.97, "almost certainly"), (0.9, "very likely"), (0.7, "probably")):
        if probability >= least:
            return Headline(direction, label, f"{sureness} {direction}", detail)
    return Headline("unclear", label, "no clear trend", detail)


def findings(summary: Summary) -> list[str]:
    return [
        *_reproduction(summary),
        *_identification(summary),
        *_fit(summary),
        *_hindsight(summary),
        *_convergence(summary),
    ]


def _reproduction(summary: Summary) -> Iterator[str]:
    if summary["R0"]["median"] is not None:
        kinds = set(summary["varying"].values())
        when = (
            ", at the window's average rates,"
            if "walk" in kinds
            else ", at the first day's rates," * bool(kinds)
        )
        yield f"R0{when} is {with_interval(summary['R0'])}."
        if kinds and (highest := summary["highest_Rt"])["median"] is not None:
            yield f"At its highest, Rt was {with_interval(highest)}."
    if (rt := summary["Rt"])["median"] is not None:
        yield (
            f"On {day(summary['end'])} Rt was {with_interval(rt)}; "
            f"the chance that it was above 1 is {chance(rt['probability_above_1'])}."
        )


def _identification(summary: Summary) -> Iterator[str]:
    named = named_parameters(summary)
    if known := [name for name, row in named.items() if row["identified"]]:
        yield f"The data identify {listed(known)}."
    if unknown := [name for name in named if name not in known]:
        rest = "its interval is" if len(unknown) == 1 else "their intervals are"
        yield f"The data do not identify {listed(unknown, 'or')}: {rest} at least half as wide as the prior's."
    for tie in summary["ties"]:
        if set(tie["exponents"]) & set(unknown):
            yield describe_tie(tie)


def describe_tie(tie: dict[str, Any]) -> str:
    powers = {name: f"{power:.2g}" for name, power in tie["exponents"].items()}
    product = " × ".join(name if power == "1" else f"{name}^{power}" for name, power in powers.items())
    return f"The data cannot separate {listed(powers)}: they fix {product} to about ±{percent(2 * tie['relative_sd'])}."


def _fit(summary: Summary) -> Iterator[str]:
    name, fit = next(iter(summary["fit"].items()))
    r_squared, error = fit["r_squared"], fit["mean_absolute_percent_error"]
    if r_squared is not None and error is not None:
        yield f"The fit to {name} has R² {r_squared:.3f} and a mean absolute error of {error:.0f}%."
    total, share = summary["infections"]["total"], summary["infections"]["share_of_population"]
    if total["median"]:
        cases = next(
            (each for each in summary["fit"].values() if each["series"] == "cases" and each["total"]), None
        )
        ratio = f", or {number(total['median'] / cases['total'], 2)} for each reported case" if cases else ""
        ratio += ", if the share reported is as assumed" * bool(cases and not cases["share_is_fitted"])
        yield (
            f"It implies {count(total['median'])} infections in the window (95% interval {span(total, count)}): "
            f"{percent(share['median'])} of the population{ratio}."
        )


def _hindsight(summary: Summary) -> Iterator[str]:
    for outlook in list(summary.get("forecast", {}).get("targets", {}).values())[:1]:
        if weeks := [week for week in outlook["weeks"] if week["reported_later"] is not None]:
            inside = sum(week["lower"] <= week["reported_later"] <= week["upper"] for week in weeks)
            yield (
                f"The data go on past the fit: the forecast's 95% interval held {inside} of the "
                f"{len(weeks)} weeks of {outlook['observation']} reported since."
            )


def _convergence(summary: Summary) -> Iterator[str]:
    found = summary["diagnostics"]
    if summary["method"] == "laplace":
        yield "These intervals are the quick Laplace approximation, not the full posterior."
    elif summary["converged"]:
        yield f"Sampling converged: R-hat {found['max_rhat']:.3f}, {found['min_ess']:,.0f} effective samples."
    else:
        yield "Sampling did not converge, so none of these figures can be relied on."
