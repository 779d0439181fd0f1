"""An analysis in words and tables, the same for the terminal and the page."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import TYPE_CHECKING, Any, NamedTuple

from calibrate.analysis.result import Analysis
from calibrate.analysis.stability import MOST_EXACT, Equilibrium
from calibrate.common.names import Name
from calibrate.common.records import Range
from calibrate.common.words import capitalised, chance, number, per, with_interval
from calibrate.models.model import Model
from calibrate.models.notation import as_text, pretty_name

if TYPE_CHECKING:  # it loads the solver, which a plain analysis does without
    from calibrate.analysis.sensitivity import Sensitivity

Rows = list[tuple[str, ...]]  # of a table; the first is its heading

# The key in `Analysis.posterior` of each equilibrium that is followed over a run's draws.
POSTERIOR_KEYS = {"the disease-free equilibrium": "disease_free", "the endemic equilibrium": "endemic"}
VERDICT_WORDS = {"stable": "locally stable", "marginal": "on the edge of stability"}
NO_THRESHOLD = "none"


@dataclass(frozen=True)
class Section:
    key: str  # by which the page finds its figures
    title: str
    lines: list[str]
    rows: Rows = field(default_factory=list)
    details: list[Rows] = field(default_factory=list)  # further tables, which the page folds away
    details_title: str = ""


def sections(analysis: Analysis) -> list[Section]:
    """Return a section for each part of the analysis that was done, in the order to read them."""
    parts = [_reproduction(analysis), _equilibria(analysis)]
    if analysis.attraction:
        parts.append(Section("attraction", "Global stability", [analysis.attraction.text]))
    bounds = [analysis.positivity.text, *(bound.text for bound in analysis.bounds)]
    parts.append(Section("bounds", "Positivity and bounds", bounds))
    if analysis.elasticity or analysis.thresholds:
        parts.append(_r0_response(analysis))
    if analysis.sensitivity:
        parts.append(_global_sensitivity(analysis.sensitivity, is_run=bool(analysis.posterior)))
    return parts


def _estimate(value: float | None, posterior: Mapping[str, Any] | None) -> str:
    """Return the posterior median and interval where there are some, and otherwise the plain value."""
    if posterior:
        estimate = Range.model_validate(posterior)
        if estimate.is_defined:
            return with_interval(estimate, named=False)
    return number(value, 4)


# The reproduction number


def _reproduction(analysis: Analysis) -> Section:
    posterior = analysis.posterior or {}
    if analysis.R0 is None:
        lines = ["R0 is undefined", f"Why: {analysis.why_undefined}."]
    else:
        lines = [f"R0 = {_estimate(analysis.R0, posterior.get('R0'))}"]
    lines += _formula_lines(analysis)
    if analysis.R_at_initial_state is not None:
        initial = _estimate(analysis.R_at_initial_state, posterior.get("R_at_initial_state"))
        lines.append(f"With these values, the reproduction number in the initial state is {initial}.")
    if posterior:
        line = "Figures are posterior medians, with 95% credible intervals in brackets."
        if posterior["R0"]:
            line += (
                f" The probability that R0 is above 1 is {chance(posterior['R0']['probability_above_1'])}."
            )
        lines.append(line)
    return Section("R0", "Reproduction number", lines)


def _formula_lines(analysis: Analysis) -> Iterator[str]:
    formula = analysis.formula
    if formula:
        yield f"R0 = {as_text(formula.expression)}"
        definitions = [f"{pretty_name(name)} = {as_text(value)}" for name, value in formula.where.items()]
        if definitions:
            yield f"where, with no infection, {'; '.join(definitions)}"
    elif analysis.why_no_formula:
        yield f"No formula is given, since {analysis.why_no_formula}."


# Equilibria


def _equilibria(analysis: Analysis) -> Section:
    lines = list(_equilibrium_lines(analysis))
    levels = _levels_table(analysis) if analysis.equilibria else []
    spectra = [_spectrum_table(name, equilibrium) for name, equilibrium in analysis.equilibria.items()]
    outline = analysis.model.outline
    if outline and levels:
        # A stratified model has too many compartments to list, so its totals come first.
        totals = _totals_table(analysis, outline)
        details_title = "Each group's levels, and the eigenvalues"
        return Section("equilibria", "Equilibria", lines, totals, [levels, *spectra], details_title)
    return Section("equilibria", "Equilibria", lines, levels, spectra, "Eigenvalues and Routh arrays")


def _over_posterior(analysis: Analysis, name: str) -> Any:
    """Return what a run's draws say of the named equilibrium, or None."""
    if not analysis.posterior or name not in POSTERIOR_KEYS:
        return None
    return analysis.posterior.get(POSTERIOR_KEYS[name])


def _equilibrium_lines(analysis: Analysis) -> Iterator[str]:
    if not analysis.disease_free:
        yield "There is no disease-free equilibrium."
    for name, equilibrium in analysis.equilibria.items():
        yield _stability(capitalised(name), equilibrium, analysis.model.time_unit)
    if not analysis.endemic:
        yield "No endemic equilibrium was found."
    for name in POSTERIOR_KEYS:
        posterior = _over_posterior(analysis, name)
        if posterior:
            yield (
                f"Over the posterior, {name} was found in {posterior['probability_exists']:.0%} of draws, "
                f"and is stable in {posterior['probability_stable']:.0%} of those."
            )


def _stability(subject: str, equilibrium: Equilibrium, unit: str) -> str:
    if equilibrium.verdict == "unknown":
        return f"{subject} cannot be tested: it has no direction to move in, or a rate has no slope there."
    verdict = VERDICT_WORDS.get(equilibrium.verdict, equilibrium.verdict)
    sentences = [
        f"{subject} is {verdict}: the largest real part of an eigenvalue is {equilibrium.growth:.3g} {per(unit)}.",
        _routh_hurwitz(equilibrium),
    ]
    if equilibrium.neutral:
        sentences.append("Conserved totals and tallies, whose eigenvalues are zero, are left out.")
    return " ".join(sentences)


def _routh_hurwitz(equilibrium: Equilibrium) -> str:
    test = equilibrium.routh_hurwitz
    if test is None:
        return f"The Routh–Hurwitz test is not made for over {MOST_EXACT} dimensions."
    if 0 in test.first_column:
        return "The Routh–Hurwitz column has a zero, so that test does not find it stable."
    verdict = "stable" if test.stable else "unstable"
    few_changes = {0: "no sign change", 1: "1 sign change"}
    changes = few_changes.get(test.sign_changes, f"{test.sign_changes} sign changes")
    return f"Routh–Hurwitz finds it {verdict}, with {changes}."


def _equilibria_heading(analysis: Analysis) -> tuple[str, ...]:
    return ("", *(name.removeprefix("the ").removesuffix(" equilibrium") for name in analysis.equilibria))


def _level(value: float, posterior: Mapping[str, Any] | None = None) -> str:
    """Return a compartment's level in words. One that grows without end, as a tally does, is NaN."""
    return "grows" if math.isnan(value) else _estimate(value, posterior)


def _levels_table(analysis: Analysis) -> Rows:
    """Return each compartment's level at each equilibrium."""
    rows = [_equilibria_heading(analysis)]
    for compartment in analysis.model.compartments:
        cells = []
        for name, equilibrium in analysis.equilibria.items():
            posterior = _over_posterior(analysis, name)
            interval = posterior["state"].get(compartment) if posterior else None
            cells.append(_level(equilibrium.state[compartment], interval))
        rows.append((pretty_name(compartment), *cells))
    return rows


def _totals_table(analysis: Analysis, outline: Model) -> Rows:
    """Return the level of each compartment as written, summed over its groups and stages."""
    rows = [_equilibria_heading(analysis)]
    states = [equilibrium.state for equilibrium in analysis.equilibria.values()]
    for compartment in outline.compartments:
        members = analysis.model.members(compartment)
        totals = [sum(state[member] for member in members) for state in states]
        rows.append((f"all {pretty_name(compartment)}", *map(_level, totals)))
    return rows


def _spectrum_table(name: str, equilibrium: Equilibrium) -> Rows:
    eigenvalues = [_complex_number(eigenvalue) for eigenvalue in equilibrium.eigenvalues]
    coefficients = []
    routh_column = []
    test = equilibrium.routh_hurwitz
    if test:
        coefficients = [f"{coefficient:.5g}" for coefficient in test.coefficients]
        routh_column = [f"{entry:.5g}" for entry in test.first_column]
    heading = (f"eigenvalues at {name}", "characteristic polynomial", "Routh column")
    return [heading, *zip_longest(eigenvalues, coefficients, routh_column, fillvalue="")]


def _complex_number(value: complex) -> str:
    if not value.imag:
        return f"{value.real:.5g}"
    sign = "+" if value.imag > 0 else "−"
    return f"{value.real:.5g} {sign} {abs(value.imag):.5g}i"


# What moves R0


class _ResponseRow(NamedTuple):
    parameter: str
    value: str
    elasticity: str
    threshold: str


def _r0_response(analysis: Analysis) -> Section:
    model = analysis.model
    heading = ("parameter", "value", "elasticity", "R0 crosses 1 at")
    rows: Rows = [heading]
    for base in dict.fromkeys(name.base for name in model.parameters):
        if base in model.families:
            rows.append(_vector_row(analysis, base))
        else:
            rows.append(_parameter_row(analysis, base))

    # Entries are folded away, but for those of one label that can bring R0 to 1 on their own.
    entries = {name: _parameter_row(analysis, name) for name in model.parameters if name.labels}
    for name, row in entries.items():
        if len(name.labels) == 1 and row.threshold not in ("", NO_THRESHOLD):
            rows.append(row)
    details: list[Rows] = [[heading, *entries.values()]] if entries else []

    explanation = (
        "Elasticity is the percentage change in R0 for 1% more of a parameter. "
        "The last column moves that parameter alone."
    )
    return Section("levers", "What moves R0", [explanation], rows, details, "Each group's parameters")


def _parameter_row(analysis: Analysis, name: Name) -> _ResponseRow:
    posterior = analysis.posterior or {}
    return _ResponseRow(
        parameter=pretty_name(name),
        value=f"{analysis.model.values[name]:.5g}",
        elasticity=_estimate(analysis.elasticity.get(name), posterior.get("elasticity", {}).get(name)),
        threshold=_threshold(analysis.thresholds.get(name), posterior.get("thresholds", {}).get(name)),
    )


def _vector_row(analysis: Analysis, base: Name) -> _ResponseRow:
    # Scaling every entry together has the sum of their elasticities.
    elasticity = sum(analysis.elasticity.get(name, math.nan) for name in analysis.model.members(base))
    return _ResponseRow(f"all {pretty_name(base)}", value="", elasticity=number(elasticity, 4), threshold="")


def _threshold(value: float | None, posterior: Mapping[str, Any] | None) -> str:
    """Return where a parameter makes R0 cross 1. `value` is None if that was not sought, and NaN if nowhere."""
    if value is None:
        return ""
    if posterior and 0 < posterior["probability_exists"] < 1:
        return f"{_estimate(None, posterior)}, in {posterior['probability_exists']:.0%} of draws"
    if math.isnan(value):
        return NO_THRESHOLD
    return _estimate(value, posterior)


# Global sensitivity


def _global_sensitivity(sensitivity: "Sensitivity", *, is_run: bool) -> Section:
    from calibrate.analysis.sensitivity import OUTPUTS

    source = "its 95% credible interval, as if independent of the others" if is_run else "its range"
    design = (
        f"Each parameter is uniform over {source}. "
        f"The Latin hypercube has {sensitivity.samples:,} samples, and outbreaks run for {sensitivity.days:,} days."
    )
    tables: list[Rows] = []
    for output, label in OUTPUTS.items():
        rows = _index_rows(sensitivity, output)
        if rows:
            tables.append([(label, "PRCC", "p-value", "Sobol first order", "Sobol total"), *rows])

    ranges: Rows = [("parameter", "from", "to")]
    for name, (low, high) in sensitivity.ranges.items():
        ranges.append((pretty_name(name), f"{low:.4g}", f"{high:.4g}"))

    return Section(
        "sensitivity",
        "Global sensitivity",
        [design, *sensitivity.notes],
        details=[*tables, ranges],
        details_title="The indices and ranges",
    )


def _index_rows(sensitivity: "Sensitivity", output: str) -> Rows:
    """Return each parameter's indices for one output, the most influential first."""
    table = sensitivity.table[sensitivity.table["output"] == output]
    table = table.dropna(subset=["prcc", "total"], how="all").sort_values("total", ascending=False)
    return [
        (
            pretty_name(row.parameter),
            f"{row.prcc:.3f}",
            "< 1e-6" if row.p_value < 1e-6 else f"{row.p_value:.2g}",
            f"{row.first_order:z.3f} ± {row.first_order_margin:.3f}",
            f"{row.total:z.3f} ± {row.total_margin:.3f}",
        )
        for row in table.itertuples()
    ]
