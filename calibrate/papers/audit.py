"""Set what a paper prints beside what its model gives."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property

import numpy as np
import pandas as pd

from calibrate.analysis.analyze import analyze, nearby
from calibrate.analysis.indices import prcc
from calibrate.analysis.reproduction import r0_in_parts
from calibrate.analysis.result import Analysis
from calibrate.analysis.sensitivity import outbreak
from calibrate.analysis.simulation import trajectories
from calibrate.common.errors import InputError
from calibrate.models.evaluation import evaluate
from calibrate.models.expressions import names_in, parse, symbols
from calibrate.models.model import Model
from calibrate.papers.experiments import PRINTED, Check, Setting

PRCC_SPREAD, PRCC_SAMPLES = 0.25, 1024


@dataclass(frozen=True)
class Finding:
    where: str
    what: str
    printed: str
    computed: float
    agrees: bool
    reason: str

    @property
    def shown(self) -> str:
        return _digits(self.computed)


def _digits(value: float) -> str:
    return (
        "undefined" if math.isnan(value) else f"{value:,.0f}" if 1e6 <= abs(value) < 1e10 else f"{value:.7g}"
    )


@dataclass(frozen=True)
class Case:
    """A model at one set of values. Each result is worked out when it is first asked for."""

    model: Model
    days: int

    @cached_property
    def analysis(self) -> Analysis:
        return analyze(self.model)

    @cached_property
    def prcc(self) -> pd.DataFrame:
        ranges = nearby(self.model, list(self.model.parameters), PRCC_SPREAD)
        if not 0 < len(ranges) < PRCC_SAMPLES / 2:
            raise InputError(f"PRCC needs 1 to {PRCC_SAMPLES // 2 - 1} parameters that are not zero.")
        return prcc(lambda values: {"R0": r0_in_parts(self.model, values)}, ranges, PRCC_SAMPLES, seed=1)

    def value(self, text: str) -> float:
        model = self.model
        names = ["R0", "infections", "free_growth", "endemic_growth"]
        names += [
            f"{kind}_{name}" for kind in ("free", "endemic", "peak", "final") for name in model.compartments
        ]
        names += [f"{kind}_{name}" for kind in ("elasticity", "prcc") for name in model.parameters]
        flows = {f"flow_{name}": flow.rate for name, flow in model.flows.items()}
        expression, known = (
            parse(text, symbols(names) | flows | model.scope),
            {**model.initial, **model.values},
        )
        with np.errstate(all="ignore"):
            asked = {name: self._result(name) for name in names_in(expression) - known.keys()}
            return float(evaluate(expression, known | asked))

    def _result(self, name: str) -> float:
        kind, _, subject = name.partition("_")
        match kind:
            case "R0":
                return math.nan if self.analysis.R0 is None else self.analysis.R0
            case "infections":
                return float(outbreak(self.model, {}, self.days)["total_cases"][0])
            case "free" | "endemic":
                found = self.analysis.disease_free if kind == "free" else self.analysis.endemic
                return found.state.get(subject, found.growth) if found else math.nan
            case "elasticity":
                return self.analysis.elasticity.get(subject, math.nan)
            case "prcc":
                return float(self.prcc.set_index("parameter")["prcc"].get(subject, math.nan))
        path = trajectories(self.model, [{}], np.linspace(0, self.days, 2001))[subject]
        return float(path.max() if kind == "peak" else path[-1, 0])


class Cases:
    """Shares results between the checks and figures that use the same values."""

    def __init__(self, model: Model) -> None:
        self.model, self._made = model, dict[tuple[float, ...], Case]()

    def at(self, setting: Setting, changes: Mapping[str, float] | None = None) -> Case:
        model = self.model.with_values({**setting.set, **(changes or {})}, preset=setting.preset)
        key = (setting.days, *model.values.values(), *model.initial.values())
        return self._made.setdefault(key, Case(model, setting.days))


def audit(check: Check, cases: Cases) -> Finding:
    computed = cases.at(check).value(check.compute)
    if check.over is not None:
        base = cases.at(check, check.over).value(check.compute)
        computed = computed / base if base else math.nan
    if check.formula:
        value = cases.at(check).value(check.formula)
        printed, agrees = f"{_digits(value)} by its formula", math.isclose(computed, value, rel_tol=1e-6)
    else:
        printed = check.printed or ""
        agrees = _matches(printed, computed)
    return Finding(check.where, check.what, printed, computed, agrees, check.reason)


def _matches(printed: str, computed: float) -> bool:
    """A number matches if the computed one rounds to it."""
    parts = PRINTED.fullmatch(printed)
    assert parts
    relation, value = parts[1], float(parts[2])
    if relation:
        return computed > value if relation == ">" else computed < value
    return abs(computed - value) <= 0.5 * 10.0 ** int(Decimal(parts[2]).as_tuple().exponent)
