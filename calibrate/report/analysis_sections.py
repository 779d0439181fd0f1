"""An analysis in words and tables, the same for the terminal and the page."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

from calibrate.analysis.result import Analysis
from calibrate.analysis.stability import MOST_EXACT, Equilibrium
from calibrate.common.records import Range
from calibrate.common.words import chance, number, per, with_interval
from calibrate.models.notation import as_text, pretty_name

if TYPE_CHECKING:
    from calibrate.analysis.sensitivity import Sensitivity

Rows = list[tuple[str, ...]]  # the first is the heading


@dataclass(frozen=True)
class Section:
    key: str
    title: str
    lines: list[str]
    rows: Rows = field(default_factory=list)
    details: list[Rows] = field(default_factory=list)
    details_title: str = ""


def sections(found: Analysis) -> list[Section]:
    told = [_reproduction(found), _equilibria(found)]
    if found.attraction:
        told.append(Section("attraction", "Global stability", [found.attraction.text]))
    told.append(
        Section(
            "bounds", "Positivity and bounds", [found.positivity.text, *(each.text for each in found.bounds)]
        )
    )
    if found.elasticity or found.thresholds:
        told.append(_r0_response(found))
    if found.sensitivity:
        told.append(_indices(found.sensitivity, is_run=bool(found.posterior)))
    return told


def _with_span(value: float | None, drawn: Mapping[str, Any] | None) -> str:
    estimate = Range.model_validate(drawn) if drawn else None
    return with_interval(estimate, named=False) if estimate and estimate.is_defined else number(value, 4)


def _reproduction(found: Analysis) -> Section:
    posterior = found.posterior or {}
    if found.R0 is None:
        lines = ["R0 is undefined", f"Why: {found.why_undefined}."]
    else:
        lines = [f"R0 = {_with_span(found.R0, posterior.get('R0'))}"]
    if found.formula:
        lines.append(f"R0 = {as_text(found.formula.expression)}")
        where = [f"{pretty_name(name)} = {as_text(each)}" for name, each in found.formula.where.items()]
        if where:
            lines.append(f"where, with no infection, {'; '.join(where)}")
    elif found.why_no_formula:
        lines.append(f"No formula is given, since {found.why_no_formula}.")
    if found.R_at_initial_state is not None:
        now = _with_span(found.R_at_initial_state, posterior.get("R_at_initial_state"))
        lines.append(f"With these values, the reproduction number in the initial state is {now}.")
    if posterior:
        above = (
            f" The chance that R0 is above 1 is {chance(posterior['R0']['probability_above_1'])}."
            if posterior["R0"]
            else ""
        )
        lines.append(f"Figures are posterior medians, with 95% credible intervals in brackets.{above}")
    return Section("R0", "Reproduction number", lines)


def _equilibria(found: Analysis) -> Section:
    posterior, named = found.posterior or {}, found.equilibria
    drawn = {
        "the disease-free equilibrium": posterior.get("disease_free"),
        "the endemic equilibrium": posterior.get("endemic"),
    }
    lines = [] if found.disease_free else ["There is no disease-free equilibrium."]
    lines += [_stability(name, each, found.model.time_unit) for name, each in named.items()]
    lines += [] if found.endemic else ["No endemic equilibrium was found."]
    for name, each in drawn.items():
        if each:
            exists, stable = (f"{each[f'probability_{key}']:.0%}" for key in ("exists", "stable"))
            lines.append(
                f"Over the posterior, {name} was found in {exists} of draws, and is stable in {stable} of those."
            )

    def level(name: str, compartment: str) -> str:
        value, draws = named[name].state[compartment], drawn.get(name)
        return (
            "grows"
            if math.isnan(value)
            else _with_span(value, draws["state"][compartment] if draws else None)
        )

    heading = ("", *(name.removeprefix("the ").removesuffix(" equilibrium") for name in named))
    rows = [(pretty_name(each), *(level(name, each) for name in named)) for each in found.model.compartments]
    details, title = [_spectrum(name, each) for name, each in named.items()], "Eigenvalues and Routh arrays"
    if (outline := found.model.outline) and named:
        details, title = [[heading, *rows], *details], "Each group's levels, and the eigenvalues"
        totals = {
            each: [sum(state.state[name] for name in found.model.members(each)) for state in named.values()]
            for each in outline.compartments
        }
        rows = [
            (
                f"all {pretty_name(each)}",
                *("grows" if math.isnan(size) else number(size, 4) for size in sizes),
            )
            for each, sizes in totals.items()
        ]
    return Section(
        "equilibria",
        "Equilibria",
        lines,
        [heading, *rows] if named else [],
        details,
        title,
    )


def _stability(name: str, found: Equilibrium, unit: str) -> str:
    opening = name[0].upper() + name[1:]
    if found.verdict == "unknown":
        return f"{opening} cannot be tested: it has no direction to move in, or a rate has no slope there."
    verdict = {"stable": "locally stable", "marginal": "on the edge of stability"}.get(
        found.verdict, found.verdict
    )
    text = (
        f"{opening} is {verdict}: the largest real part of an eigenvalue is {found.growth:.3g} {per(unit)}. "
    )
    if (routh := found.routh_hurwitz) is None:
        text += f"The Routh–Hurwitz test is not made for over {MOST_EXACT} dimensions."
    elif 0 in routh.first_column:
        text += "The Routh–Hurwitz column has a zero, so that test does not find it stable."
    else:
        changes = {0: "no sign change", 1: "1 sign change"}.get(
            routh.sign_changes, f"{routh.sign_changes} sign changes"
        )
        text += f"Routh–Hurwitz finds it {'stable' if routh.stable else 'unstable'}, with {changes}."
    if found.neutral:
        text += " Conserved totals and tallies, whose eigenvalues are zero, are left out."
    return text


def _spectrum(name: str, found: Equilibrium) -> Rows:
    routh = found.routh_hurwitz
    columns = (
        [
            f"{each.real:.5g}"
            + (f" {'+' if each.imag > 0 else '−'} {abs(each.imag):.5g}i" if each.imag else "")
            for each in found.eigenvalues
        ],
        [f"{each:.5g}" for each in (routh.coefficients if routh else ())],
        [f"{each:.5g}" for each in (routh.first_column if routh else ())],
    )
    return [
        (f"eigenvalues at {name}", "characteristic polynomial", "Routh column"),
        *zip_longest(*columns, fillvalue=""),
    ]


def _r0_response(found: Analysis) -> Section:
    posterior, model = found.posterior or {}, found.model

    def crossing(name: str) -> str:
        drawn = posterior.get("thresholds", {}).get(name)
        if name not in found.thresholds:
            return ""
        if drawn and 0 < drawn["probability_exists"] < 1:
            return f"{_with_span(None, drawn)}, in {drawn['probability_exists']:.0%} of draws"
        return "none" if math.isnan(found.thresholds[name]) else _with_span(found.thresholds[name], drawn)

    def row(name: str) -> tuple[str, ...]:
        elasticity = _with_span(found.elasticity.get(name), posterior.get("elasticity", {}).get(name))
        return pretty_name(name), f"{model.values[name]:.5g}", elasticity, crossing(name)

    def as_one(base: str) -> tuple[str, ...]:
        elasticity = sum(found.elasticity.get(name, math.nan) for name in model.members(base))
        return f"all {pretty_name(base)}", "", number(elasticity, 4), ""

    heading, entries = (
        ("parameter", "value", "elasticity", "R0 crosses 1 at"),
        [name for name in model.parameters if name.labels],
    )
    rows = [
        as_one(name) if name in model.families else row(name)
        for name in dict.fromkeys(name.base for name in model.parameters)
    ]
    details = [row(name) for name in entries]
    rows += [each for each in details if each[-1] not in ("", "none") and "," not in each[0]]
    lines = [
        "Elasticity is the percentage change in R0 for 1% more of a parameter. "
        "The last column moves that parameter alone."
    ]
    every = [[heading, *details]] if details else []
    return Section("levers", "What moves R0", lines, [heading, *rows], every, "Each group's parameters")


def _indices(found: "Sensitivity", *, is_run: bool) -> Section:
    from calibrate.analysis.sensitivity import OUTPUTS

    source = "its 95% credible interval, as if independent of the others" if is_run else "its range"
    lines = [
        f"Each parameter is uniform over {source}. "
        f"The Latin hypercube has {found.samples:,} samples, and outbreaks run for {found.days:,} days.",
        *found.notes,
    ]
    ranges: Rows = [
        (pretty_name(name), f"{low:.4g}", f"{high:.4g}") for name, (low, high) in found.ranges.items()
    ]
    details: list[Rows] = []
    for output, label in OUTPUTS.items():
        table = found.table[found.table["output"] == output].dropna(subset=["prcc", "total"], how="all")
        rows: Rows = [
            (
                pretty_name(row.parameter),
                f"{row.prcc:.3f}",
                f"{row.p_value:.2g}" if not row.p_value < 1e-6 else "< 1e-6",
                f"{row.first_order:z.3f} ± {row.first_order_margin:.3f}",
                f"{row.total:z.3f} ± {row.total_margin:.3f}",
            )
            for row in table.sort_values("total", ascending=False).itertuples()
        ]
        if rows:
            details.append([(label, "PRCC", "p-value", "Sobol first order", "Sobol total"), *rows])
    details.append([("parameter", "from", "to"), *ranges])
    return Section("sensitivity", "Global sensitivity", lines, [], details, "The indices and ranges")
