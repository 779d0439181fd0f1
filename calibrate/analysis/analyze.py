"""Analyse a model, or a posterior's draws of it, with no code of the model's own."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from calibrate.analysis import r0_response
from calibrate.analysis.disease_free import disease_free
from calibrate.analysis.endemic import endemic_equilibria
from calibrate.analysis.field import Field
from calibrate.analysis.formula import Formula, r0_formula
from calibrate.analysis.invariance import bounds, positivity
from calibrate.analysis.over_draws import Draws
from calibrate.analysis.reproduction import basic_reproduction, reproduction_number
from calibrate.analysis.result import Analysis
from calibrate.analysis.stability import Equilibrium, classify
from calibrate.analysis.symbolic_limit import within_limit
from calibrate.analysis.uninfected import uninfected_compartments
from calibrate.common.errors import InputError, require_between, require_known
from calibrate.common.words import listed
from calibrate.models.contacts import contact_warnings
from calibrate.models.model import TIME, Model

# All set by hand. The first two bound the time that is taken.
MOST_PARAMETERS = 20  # that are studied unless they are named: those with the largest elasticities
MAX_SOLVES = 500_000  # for the global indices
CONTOUR_SPREAD = 0.95  # a contour's axis runs from nearly zero to nearly twice the parameter's value

MAX_SEED = 2**32 - 2  # the Sobol indices' bootstrap takes the next seed, which must fit in 32 bits
UNIT_INTERVAL = (0.0, 1.0)

Ranges = dict[str, tuple[float, float]]


def analyze(
    model: Model,
    draws: Draws | None = None,
    *,
    controls: Sequence[str] = (),
    contour: Sequence[str] | bool = False,
    starts: int = 0,
    indices: bool = False,
    ranges: Mapping[str, tuple[float, float]] | None = None,
    spread: float = 0.25,
    samples: int = 1024,
    days: int = 180,
    seed: int = 1,
) -> Analysis:
    """Analyse a model at its values, and over a run's `draws` if given. `calibrate.analyze` explains the options."""
    ranges = dict(ranges or {})
    _check_parameters(model, controls, contour)
    _check_ranges(model, ranges)
    require_between("starts", starts, 0, 1000)
    require_between("spread", spread, 0.001, 1)
    require_between("samples", samples, 64, 65536)
    require_between("days", days, 1, 36500)
    require_between("seed", seed, 0, MAX_SEED)

    analysis = _at_own_values(model)
    if analysis.R0 is not None:
        analysis = _with_thresholds(analysis, list(controls) or _most_influential(analysis))
    if draws:
        analysis = draws.added_to(analysis)
    if contour and analysis.R0 is not None:
        pair = _contour_parameters(analysis) if isinstance(contour, bool) else contour
        analysis = _with_contour(analysis, pair, ranges)
    if starts and not model.uses_time:
        analysis = _with_attraction(analysis, starts, seed)
    if indices:
        usual_ranges = draws.ranges if draws else nearby(model, _most_influential(analysis), spread)
        analysis = _with_indices(analysis, usual_ranges | ranges, samples=samples, days=days, seed=seed)
    return analysis


def _check_parameters(model: Model, controls: Sequence[str], contour: Sequence[str] | bool) -> None:
    pair = () if isinstance(contour, bool) else contour
    for name in (*controls, *pair):
        require_known(name, model.parameters, "parameter")
    if pair and (len(pair) != 2 or pair[0] == pair[1]):
        raise InputError("a contour needs two different parameters. Write it like beta,gamma")


def _check_ranges(model: Model, ranges: Ranges) -> None:
    for name, (low, high) in ranges.items():
        # The model refuses a name that it lacks, or a value that it cannot take.
        model.with_values({name: low}).with_values({name: high})
        if not low < high:
            raise InputError(f"the range of {name} is empty. Put its lower end first.")


# What is always worked out


def _at_own_values(model: Model) -> Analysis:
    """Return all that follows from the model's own values, apart from the thresholds."""
    field = Field(model, {})
    basic = basic_reproduction(model)
    r0 = _if_finite(basic.value[0])
    equilibrium = disease_free(model)
    state = {name: float(level[0]) for name, level in equilibrium.state.items()}

    formula = None
    why_no_formula = None
    if r0 is not None:
        outcome = r0_formula(model, state, r0)
        if isinstance(outcome, Formula):
            formula = outcome
        else:
            why_no_formula = outcome

    endemic = [classify(field, levels) for levels in endemic_equilibria(field)]
    endemic.sort(key=lambda candidate: not candidate.stable)
    analysis = Analysis(
        model=model,
        R0=r0,
        why_undefined=basic.reason,
        formula=formula,
        why_no_formula=why_no_formula,
        R_at_initial_state=_if_finite(reproduction_number(model)[0]),
        disease_free=None if equilibrium.reason else _classify_disease_free(field, state),
        endemic=endemic[0] if endemic else None,
        other_endemic=tuple(endemic[1:]),
        positivity=positivity(model),
        bounds=tuple(bounds(model)),
        elasticity=_elasticities(model, formula) if r0 else {},
        thresholds={},
        notes=(),
    )
    return replace(analysis, notes=tuple(_notes(analysis, field)))


def _if_finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _classify_disease_free(field: Field, state: Mapping[str, float]) -> Equilibrium:
    """Return the disease-free equilibrium with its stability, and with NaN for a tally that goes on growing."""
    levels = np.array(list(state.values()))
    is_growing = field.rates(levels[None])[0] @ field.moves > 0
    levels[field.among(field.model.tallies) & is_growing] = np.nan
    return classify(field, levels)


def _elasticities(model: Model, formula: Formula | None) -> dict[str, float]:
    """Return the elasticities of R0: from its formula if that holds as parameters change, or else numerically."""
    if formula and formula.is_closed:
        with suppress(ZeroDivisionError):  # a formula may hold only as a limit, where a parameter is zero
            exact = within_limit(lambda: r0_response.exact_elasticities(model, formula))
            if exact is not None:
                return exact
    return {name: float(row[0]) for name, row in r0_response.elasticities(model).items()}


def _notes(analysis: Analysis, field: Field) -> list[str]:
    model = analysis.model
    notes = list(contact_warnings(model))
    if model.uses_time:
        notes.append(
            f"The rates depend on time. Every result holds them at t = {model.values[TIME]:g}, so it is a "
            "snapshot, not a threshold."
        )
    sources = _unlisted_sources(field, analysis.disease_free) if analysis.disease_free else []
    if sources:
        notes.append(
            f"Infection arises from {listed(sources)}, which `infected` does not list, so R0 leaves that route out."
        )
    is_below_threshold = analysis.R0 is not None and analysis.R0 < 1
    if is_below_threshold and analysis.endemic and analysis.endemic.stable:  # as in a backward bifurcation
        notes.append(
            "A stable endemic equilibrium exists although R0 is below 1, so that alone will not end the infection."
        )
    return notes


def _unlisted_sources(field: Field, equilibrium: Equilibrium) -> list[str]:
    """Return the uninfected compartments that feed infected ones at the disease-free equilibrium, as by relapse."""
    model = field.model
    jacobian = field.jacobian(np.nan_to_num([list(equilibrium.state.values())]))[0]
    feeds_infection = (jacobian[field.among(model.infected)] > 0).any(0)
    return [
        name for name in uninfected_compartments(model) if feeds_infection[model.compartments.index(name)]
    ]


# Which parameters to study, and over what ranges


def _influence(analysis: Analysis, name: str) -> float:
    """Return the size of a parameter's elasticity, or zero if it has none."""
    return float(abs(np.nan_to_num(analysis.elasticity.get(name, 0.0))))


def _most_influential(analysis: Analysis) -> list[str]:
    """Return the parameters that most move R0, in the model's order."""
    names = [str(name) for name in analysis.model.parameters]
    by_influence = sorted(names, key=lambda name: -_influence(analysis, name))
    return sorted(by_influence[:MOST_PARAMETERS], key=names.index)


def _contour_parameters(analysis: Analysis) -> list[str]:
    """Return the two parameters that most move R0, or as many as have an elasticity."""

    def rank(name: str) -> tuple[bool, float]:
        # Births and deaths often have the largest elasticities, but nobody controls them, so they come last.
        return _is_demographic(analysis.model, name), -_influence(analysis, name)

    return sorted(analysis.elasticity, key=rank)[:2]


def _is_demographic(model: Model, name: str) -> bool:
    """Whether a parameter acts only on flows into or out of the model, none of them an infection."""
    flows = [flow for flow in model.flows.values() if flow.rate.has(model.scope[name])]
    return not any(flow.new_infection or (flow.source and flow.target) for flow in flows)


def nearby(model: Model, names: Sequence[str], spread: float) -> Ranges:
    """Return a range for each parameter, from 1 - `spread` to 1 + `spread` times its value.

    A parameter that is a proportion stays within 1, and one that is zero is left out.
    """
    proportions = r0_response.proportions(model)
    ranges = {}
    for name in names:
        value = model.values[name]
        if value == 0:
            continue
        low, high = sorted((value * (1 - spread), value * (1 + spread)))
        if name in proportions:
            high = min(high, 1.0)
        ranges[name] = (low, high)
    return ranges


# What is added to an analysis


def _with_thresholds(analysis: Analysis, names: Sequence[str]) -> Analysis:
    crossings = r0_response.thresholds(analysis.model, names)
    return replace(analysis, thresholds={name: float(row[0]) for name, row in crossings.items()})


def _with_contour(analysis: Analysis, pair: Sequence[str], ranges: Ranges) -> Analysis:
    if len(pair) < 2:
        return analysis
    proportions = r0_response.proportions(analysis.model)
    around_values = nearby(analysis.model, pair, CONTOUR_SPREAD)
    axes = {}
    for name in pair:
        if name in ranges:
            axes[name] = ranges[name]
        elif name in proportions:
            axes[name] = UNIT_INTERVAL
        else:
            axes[name] = around_values.get(name, UNIT_INTERVAL)
    return replace(analysis, contour=r0_response.contour(analysis.model, axes))


def _with_attraction(analysis: Analysis, starts: int, seed: int) -> Analysis:
    from calibrate.analysis.attraction import attraction  # loads the solver

    rng = np.random.default_rng(seed)
    return replace(analysis, attraction=attraction(analysis.model, analysis.equilibria, starts, rng))


def _with_indices(analysis: Analysis, ranges: Ranges, *, samples: int, days: int, seed: int) -> Analysis:
    from calibrate.analysis.sensitivity import global_sensitivity  # loads the solver

    _check_sample_size(ranges, samples)
    ranges = {str(name): ends for name, ends in ranges.items()}
    sensitivity = global_sensitivity(analysis.model, ranges, samples=samples, days=days, seed=seed)
    return replace(analysis, sensitivity=sensitivity)


def _check_sample_size(ranges: Ranges, samples: int) -> None:
    if not ranges:
        raise InputError("there is no parameter to vary for the global indices. Give one a range.")
    # With k parameters, a sample takes one solve for the PRCC and k + 2 for the Sobol indices.
    solves_a_sample = len(ranges) + 3
    if not 2 * len(ranges) < samples <= MAX_SOLVES / solves_a_sample:
        raise InputError(
            f"{samples} samples do not suit {len(ranges)} parameters. Give over twice as many samples as "
            f"parameters, and keep samples × (parameters + 3) within the limit of {MAX_SOLVES:,}."
        )
