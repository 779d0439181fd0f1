"""Analyse a model, or a posterior's draws of it, with no code of the model's own."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from calibrate.analysis import r0_response
from calibrate.analysis.disease_free import disease_free, healthy_compartments
from calibrate.analysis.endemic import endemic_equilibria
from calibrate.analysis.field import Field
from calibrate.analysis.formula import Formula, r0_formula
from calibrate.analysis.invariance import bounds, positivity
from calibrate.analysis.over_draws import Draws
from calibrate.analysis.reproduction import basic_reproduction, reproduction_number
from calibrate.analysis.result import Analysis
from calibrate.analysis.stability import classify
from calibrate.analysis.symbolic_limit import within_limit
from calibrate.common.errors import InputError, require_between, require_known
from calibrate.common.words import listed
from calibrate.models.contacts import contact_warnings
from calibrate.models.model import TIME, Model

MOST_PARAMETERS = 20  # parameters studied unless they are named: those with the largest elasticities
MAX_SOLVES = 500_000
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
    ranges = dict(ranges or {})
    _check(model, controls, contour, ranges)
    require_between("starts", starts, 0, 1000)
    require_between("spread", spread, 0.001, 1)
    require_between("samples", samples, 64, 65536)
    require_between("days", days, 1, 36500)
    require_between("seed", seed, 0, 2**32 - 2)
    found = _local(model)
    if found.R0 is not None:
        crossings = r0_response.thresholds(model, list(controls) or _ranked(found))
        found = replace(found, thresholds={name: float(each[0]) for name, each in crossings.items()})
    if draws:
        found = draws.added_to(found)
    if contour and found.R0 is not None:
        found = _with_contour(found, contour, ranges)
    if starts and not model.uses_time:
        from calibrate.analysis.attraction import attraction

        found = replace(
            found, attraction=attraction(model, found.equilibria, starts, np.random.default_rng(seed))
        )
    if indices:
        from calibrate.analysis.sensitivity import global_sensitivity

        varied = (draws.ranges if draws else nearby(model, _ranked(found), spread)) | ranges
        _check_size(varied, samples)
        found = replace(
            found, sensitivity=global_sensitivity(model, varied, samples=samples, days=days, seed=seed)
        )
    return found


def _check(model: Model, controls: Sequence[str], contour: Sequence[str] | bool, ranges: Ranges) -> None:
    pair = () if isinstance(contour, bool) else contour
    for name in (*controls, *pair):
        require_known(name, model.parameters, "parameter")
    if pair and not len(pair) == len(set(pair)) == 2:
        raise InputError("a contour needs two different parameters. Write it like beta,gamma")
    for name, (low, high) in ranges.items():
        model.with_values({name: low}).with_values({name: high})
        if not low < high:
            raise InputError(f"the range of {name} is empty. Put its lower end first.")


def _check_size(ranges: Ranges, samples: int) -> None:
    if not ranges:
        raise InputError("there is no parameter to vary for the global indices. Give one a range.")
    if not 2 * len(ranges) < samples <= MAX_SOLVES / (len(ranges) + 3):
        raise InputError(
            f"{samples} samples do not suit {len(ranges)} parameters. Give over twice as many samples as "
            f"parameters, and keep samples × (parameters + 3) within the limit of {MAX_SOLVES:,}."
        )


def _local(model: Model) -> Analysis:
    """All that follows from one set of values."""
    field, basic, free = Field(model, {}), basic_reproduction(model), disease_free(model)
    r0 = _defined(basic.value[0])
    state = {name: float(level[0]) for name, level in free.state.items()}
    formula = r0_formula(model, state, r0) if r0 is not None else None
    levels = np.array(list(state.values()))
    levels[field.among(model.tallies) & (field.rates(levels[None])[0] @ field.moves > 0)] = np.nan
    endemic = [classify(field, each) for each in endemic_equilibria(field)]
    endemic.sort(key=lambda each: not each.stable)
    found = Analysis(
        model=model,
        R0=r0,
        why_undefined=basic.reason,
        formula=formula if isinstance(formula, Formula) else None,
        why_no_formula=formula if isinstance(formula, str) else None,
        R_at_initial_state=_defined(reproduction_number(model)[0]),
        disease_free=None if free.reason else classify(field, levels),
        endemic=endemic[0] if endemic else None,
        other_endemic=tuple(endemic[1:]),
        positivity=positivity(model),
        bounds=tuple(bounds(model)),
        elasticity=_elasticity(model, formula) if r0 else {},
        thresholds={},
        notes=(),
    )
    return replace(found, notes=tuple(_notes(found, field)))


def _defined(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _elasticity(model: Model, formula: Formula | str | None) -> dict[str, float]:
    if isinstance(formula, Formula) and formula.is_closed:
        with suppress(ZeroDivisionError):  # a formula may hold only as a limit, where a parameter is zero
            if (exact := within_limit(lambda: r0_response.exact_elasticities(model, formula))) is not None:
                return exact
    return {name: float(each[0]) for name, each in r0_response.elasticities(model).items()}


def _notes(found: Analysis, field: Field) -> list[str]:
    model, notes = found.model, list(contact_warnings(found.model))
    if model.uses_time:
        notes.append(
            f"The rates depend on time. Every result holds them at t = {model.values[TIME]:g}, so it is a "
            "snapshot, not a threshold."
        )
    if found.disease_free:
        slopes = field.jacobian(np.nan_to_num([list(found.disease_free.state.values())]))[0]
        feeds = dict(zip(model.compartments, (slopes[field.among(model.infected)] > 0).any(0), strict=True))
        if hidden := [name for name in healthy_compartments(model) if feeds[name]]:
            notes.append(
                f"Infection arises from {listed(hidden)}, which `infected` does not list, so R0 leaves that route out."
            )
    if found.R0 is not None and found.R0 < 1 and found.endemic and found.endemic.stable:
        notes.append(
            "A stable endemic equilibrium exists although R0 is below 1, so that alone will not end the infection."
        )
    return notes


def _ranked(found: Analysis) -> list[str]:
    """The parameters that most move R0, in the model's order."""
    names = list(found.model.parameters)
    strongest = sorted(names, key=lambda name: -abs(np.nan_to_num(found.elasticity.get(name, 0.0))))
    return sorted(strongest[:MOST_PARAMETERS], key=names.index)


def nearby(model: Model, names: Sequence[str], spread: float) -> Ranges:
    """Within `spread` of each value, as a share of it. A share stays within 1, and a zero is left out."""
    bounded, ranges = r0_response.shares(model), {}
    for name in names:
        if value := model.values[name]:
            low, high = sorted((value * (1 - spread), value * (1 + spread)))
            ranges[name] = low, min(high, 1.0) if name in bounded else high
    return ranges


def _with_contour(found: Analysis, pair: Sequence[str] | bool, ranges: Ranges) -> Analysis:
    model = found.model
    if isinstance(pair, bool):
        # Births and deaths often have the largest elasticities, but nobody controls them.
        fixed = {name for name in model.parameters if _is_demographic(model, name)}
        pair = sorted(
            found.elasticity, key=lambda name: (name in fixed, -abs(np.nan_to_num(found.elasticity[name])))
        )[:2]
        if len(pair) < 2:
            return found
    bounded = r0_response.shares(model)
    usual = {
        name: (0.0, 1.0) if name in bounded else nearby(model, [name], 0.95).get(name, (0.0, 1.0))
        for name in pair
    }
    return replace(
        found, contour=r0_response.contour(model, {name: ranges.get(name, usual[name]) for name in pair})
    )


def _is_demographic(model: Model, name: str) -> bool:
    uses = [flow for flow in model.flows.values() if flow.rate.has(model.scope[name])]
    return all(not (flow.source and flow.target) and not flow.new_infection for flow in uses)
