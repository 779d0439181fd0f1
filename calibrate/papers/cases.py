"""A paper's model at one set of values, and the results that a check's expression may name."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from calibrate.analysis.analyze import analyze, nearby
from calibrate.analysis.indices import prcc
from calibrate.analysis.reproduction import r0_in_parts
from calibrate.analysis.result import Analysis
from calibrate.analysis.sensitivity import outbreak
from calibrate.analysis.simulation import trajectories
from calibrate.common.arrays import Floats
from calibrate.common.errors import InputError
from calibrate.models.evaluation import evaluate
from calibrate.models.expressions import names_in, symbols
from calibrate.models.model import Model
from calibrate.models.parsing import parse
from calibrate.papers.experiments import Setting

# All set by hand.
PRCC_SPREAD = 0.25  # each parameter is varied by this proportion of its value
PRCC_SAMPLES = 1024
PATH_POINTS = 2001  # the evenly spaced times among which a compartment's peak is sought


@dataclass(frozen=True)
class Case:
    """A model at one set of values. Each result is worked out when it is first asked for."""

    model: Model
    days: int  # for which it is simulated

    @cached_property
    def analysis(self) -> Analysis:
        return analyze(self.model)

    @cached_property
    def prcc(self) -> pd.DataFrame:
        """The partial rank correlation coefficient of R0 with each parameter that is not zero."""
        ranges = nearby(self.model, list(self.model.parameters), PRCC_SPREAD)
        if not 0 < len(ranges) < PRCC_SAMPLES / 2:
            raise InputError(f"PRCC needs 1 to {PRCC_SAMPLES // 2 - 1} parameters that are not zero.")
        return prcc(lambda values: {"R0": r0_in_parts(self.model, values)}, ranges, PRCC_SAMPLES, seed=1)

    def value(self, text: str) -> float:
        """Evaluate an expression in results and the model's own names. Compartments are at their initial state."""
        model = self.model
        flows = {f"flow_{name}": flow.rate for name, flow in model.flows.items()}
        # The model's own names come last, so that one of them overrides a result of the same name.
        expression = parse(text, symbols(self._result_names()) | flows | model.scope)
        values = {**model.initial, **model.values}
        with np.errstate(all="ignore"):
            for name in names_in(expression):
                if name not in values:
                    values[name] = self._result(name)
            return float(evaluate(expression, values))

    def _result_names(self) -> list[str]:
        """Return the name of every result. Most are a kind and a subject, as in `peak_I`."""
        names = ["R0", "infections", "free_growth", "endemic_growth"]
        for kind in ("free", "endemic", "peak", "final"):
            names += [f"{kind}_{compartment}" for compartment in self.model.compartments]
        for kind in ("elasticity", "prcc"):
            names += [f"{kind}_{parameter}" for parameter in self.model.parameters]
        return names

    def _result(self, name: str) -> float:
        """Return the result of this name, or NaN if the model has none at these values."""
        kind, _, subject = name.partition("_")
        match kind:
            case "R0":
                return math.nan if self.analysis.R0 is None else self.analysis.R0
            case "infections":
                return float(outbreak(self.model, {}, self.days)["total_cases"][0])
            case "free" | "endemic":
                return self._at_equilibrium(kind, subject)
            case "elasticity":
                return self.analysis.elasticity.get(subject, math.nan)
            case "prcc":
                by_parameter = self.prcc.set_index("parameter")["prcc"]
                return float(by_parameter.get(subject, math.nan))
            case "peak":
                return float(self._path(subject).max())
            case _:  # final
                return float(self._path(subject)[-1])

    def _at_equilibrium(self, kind: str, subject: str) -> float:
        """Return a compartment's size at an equilibrium; or, for the subject `growth`, its leading eigenvalue."""
        equilibrium = self.analysis.disease_free if kind == "free" else self.analysis.endemic
        if equilibrium is None:
            return math.nan
        return equilibrium.state.get(subject, equilibrium.growth)

    def _path(self, compartment: str) -> Floats:
        """Return a compartment's size over time, simulated with no value changed."""
        times = np.linspace(0, self.days, PATH_POINTS)
        return trajectories(self.model, [{}], times)[compartment][:, 0]


class Cases:
    """The cases of one model. Checks and figures that use the same values share a case, and so its results."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._by_values: dict[tuple[float, ...], Case] = {}

    def at(self, setting: Setting, changes: Mapping[str, float] | None = None) -> Case:
        """Return the case at a check's or a figure's values, with any `changes` made to them."""
        values = {**setting.set, **(changes or {})}
        model = self.model.with_values(values, preset=setting.preset)
        key = (setting.days, *model.values.values(), *model.initial.values())
        return self._by_values.setdefault(key, Case(model, setting.days))
