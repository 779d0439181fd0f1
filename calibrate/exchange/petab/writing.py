"""A pipeline as the files of a PEtab problem with the same likelihood and priors."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import pandas as pd
import sympy
import yaml

from calibrate.common.errors import InputError
from calibrate.exchange.petab.expressible import NOISES, PRIORS, obstacles
from calibrate.exchange.sbml.writing import Writer
from calibrate.models.expressions import Expression, names_in, symbol
from calibrate.models.model import TIME
from calibrate.models.switches import Below, Choice
from calibrate.objective.observations import Observation
from calibrate.objective.priors import Prior
from calibrate.objective.problem import Problem
from calibrate.objective.schedules import Ramps, Steps

BEFORE = "switch:before"  # 1 while the model comes to rest
FILES = {kind: f"{kind}s.tsv" for kind in ("parameter", "condition", "observable", "measurement")}


def petab_files(problem: Problem, nominal: Mapping[str, float]) -> dict[str, str]:
    """Each file's text, by its name. `nominal` has a value for each unknown."""
    if found := list(obstacles(problem)):
        raise InputError(
            "\n  - ".join(["cannot be written as PEtab version 1, which has no way to say:", *found])
        )
    equations, observations = _Equations(problem), problem.observations
    values = equations.constants | {equations.own(name): value for name, value in nominal.items()}
    for each in observations:
        equations.rules[f"series:expected_{each.name}"] = each.quantity * each.reported
        if not (each.scale.is_number or each.scale.is_Symbol):
            equations.rules[f"series:noise_{each.name}"] = each.scale
    writer = Writer(
        problem.dynamics.model,
        values,
        equations.starts,
        equations.rules,
        [f"series:{each.name}" for each in observations],
    )
    ids, before = writer.ids, "before" if problem.dynamics.equilibrium else None
    conditions = [{"conditionId": "fitted"}]
    if before:
        afresh = {ids[name]: _cell(name, equations, ids) for name in equations.afresh}
        conditions = [conditions[0] | {ids[BEFORE]: "0"} | afresh, {"conditionId": before, ids[BEFORE]: "1"}]
    rows = {
        "parameter": [
            _parameter(ids[equations.own(u.name)], u.prior, nominal[u.name])
            for u in problem.free_parameters.members
        ],
        "condition": conditions,
        "observable": [_observable(each, ids) for each in observations],
        "measurement": pd.concat(_measurements(each, ids, before) for each in observations),
    }
    files = {
        name: pd.DataFrame(rows[kind], columns=_columns(kind, rows[kind])) for kind, name in FILES.items()
    }
    listed = {f"{kind}_files": [name] for kind, name in FILES.items() if kind != "parameter"}
    index = {
        "format_version": 1,
        "parameter_file": FILES["parameter"],
        "problems": [listed | {"sbml_files": ["model.xml"]}],
    }
    texts = {name: table.to_csv(sep="\t", index=False, lineterminator="\n") for name, table in files.items()}
    return texts | {"model.xml": writer.text(), "problem.yaml": yaml.safe_dump(index)}


class _Equations:
    """The pipeline's quantities as SBML has them. One that changes gets a constant for its own value."""

    def __init__(self, problem: Problem) -> None:
        dynamics, model = problem.dynamics, problem.dynamics.model
        equilibrium, self.unknowns = dynamics.equilibrium, problem.free_parameters.names
        before = dict(equilibrium.formulas) if equilibrium else {}
        differing = {name for name, each in before.items() if each != dynamics.formulas.get(name)}
        self.changing = {*model.compartments, *dynamics.schedules, *differing}
        self.formulas = {name: sympy.Float(value) for name, value in dynamics.fixed.items()}
        self.formulas |= dict(dynamics.formulas)
        if model.uses_time:
            self.formulas.pop(TIME, None)
        given = self.formulas | {name: symbol(self.own(name)) for name in self.unknowns}
        self.rules = dict(model.written_definitions)
        self.rules |= {name: each for name, each in dynamics.formulas.items() if name not in self.changing}
        for name, schedule in dynamics.schedules.items():
            assert isinstance(schedule, Steps | Ramps)
            levels = [
                self._first(each, given, dynamics.schedules) for each in (given[name], *schedule.levels)
            ]
            self.rules[name] = _in_time(schedule, levels, dynamics.grid.first_time)
        for name in differing - set(model.compartments):
            self.rules[name] = Choice(symbol(BEFORE), before[name], given[name])
        self.starts = {name: (before or given)[name] for name in model.compartments}
        self.afresh = [name for name in model.compartments if equilibrium and name not in equilibrium.settled]
        used = set().union(*map(names_in, [*self.rules.values(), *self.starts.values()]), model.parameters)
        used = used.union(
            *(names_in(part) for o in problem.observations for part in (o.quantity, o.reported, o.scale))
        )
        self.constants = {
            name: value
            for name, value in dynamics.fixed.items()
            if name in used - self.changing and name in self.formulas
        } | ({BEFORE: 0.0} if equilibrium else {})

    def own(self, name: str) -> str:
        return f"own:{name}_start" if name in self.changing else name

    def _first(
        self, level: Expression, given: Mapping[str, Expression], varying: Mapping[str, Any]
    ) -> Expression:
        """A schedule's levels use each quantity's own value, not its path."""
        parts = {
            symbol(name): self._first(given[name], given, varying)
            for name in names_in(level)
            if name in varying or (name in self.formulas and not given[name].is_number)
        }
        return level.xreplace(parts)


def _in_time(schedule: Steps | Ramps, levels: list[Expression], first_time: float) -> Expression:
    time, knots, path = symbol(TIME), [first_time + each for each in (0, *schedule.times)], levels[0]
    for (a, b), (level, after) in zip(pairwise(knots), pairwise(levels), strict=True):
        if isinstance(schedule, Ramps):
            path += (after - level) * sympy.Min(1, sympy.Max(0, (time - a) / (b - a)))
        else:
            path = Choice(Below(sympy.Float(b), time), after, path)
    return path


def _cell(name: str, equations: _Equations, ids: Mapping[str, str]) -> str:
    """A condition takes only a number or an estimated parameter."""
    key = name
    while key in equations.formulas and equations.formulas[key].is_Symbol:
        key = equations.formulas[key].name
    if key in equations.unknowns:
        return ids[equations.own(key)]
    if key in equations.formulas and equations.formulas[key].is_number:
        return repr(float(equations.formulas[key]))
    raise InputError(
        f"cannot be written as PEtab version 1: after [equilibrium], initial.{name} cannot be a formula."
    )


def _columns(kind: str, rows: Any) -> list[str] | None:
    """A problem with nothing to estimate still needs these headings."""
    is_bare = kind == "parameter" and not rows
    return (
        ["parameterId", "parameterScale", "lowerBound", "upperBound", "nominalValue", "estimate"]
        if is_bare
        else None
    )


def _parameter(identifier: str, prior: Any, nominal: float) -> dict[str, Any]:
    assert isinstance(prior, Prior)
    scale, kind = PRIORS[prior.family]
    row = {
        "parameterId": identifier,
        "parameterScale": scale,
        "lowerBound": prior.lower,
        "upperBound": prior.upper,
    }
    row |= {"nominalValue": min(max(nominal, prior.lower), prior.upper), "estimate": 1}
    return row | (
        {"objectivePriorType": kind, "objectivePriorParameters": f"{prior.a!r};{prior.b!r}"} if kind else {}
    )


def _observable(observation: Observation, ids: Mapping[str, str]) -> dict[str, Any]:
    name, scale = ids[f"series:{observation.name}"], observation.scale
    noise = (
        repr(float(scale))
        if scale.is_number
        else ids[scale.name if scale.is_Symbol else f"series:noise_{observation.name}"]
    )
    if observation.series.standard_errors is not None:
        noise = f"sqrt({noise}^2 + noiseParameter1_{name}^2)" if scale != 0 else f"noiseParameter1_{name}"
    transformation, distribution = NOISES[observation.noise.family]
    return {
        "observableId": name,
        "observableFormula": ids[f"series:expected_{observation.name}"],
        "noiseFormula": noise,
        "observableTransformation": transformation,
        "noiseDistribution": distribution,
    }


def _measurements(observation: Observation, ids: Mapping[str, str], before: str | None) -> pd.DataFrame:
    series = observation.series
    columns = {
        "observableId": ids[f"series:{observation.name}"],
        "preequilibrationConditionId": before,
        "simulationConditionId": "fitted",
        "time": observation.grid.time_to(series.dates),
        "measurement": observation.observed,
        "noiseParameters": series.standard_errors,
    }
    return pd.DataFrame({key: cells for key, cells in columns.items() if cells is not None})
