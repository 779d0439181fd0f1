"""PEtab's observables and measurements, as a pipeline's `[observe]` tables."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import pandas as pd
from petab.v1.math import sympify_petab

from calibrate.common.errors import InputError, located, require_known
from calibrate.common.names import Name
from calibrate.common.words import NAME
from calibrate.exchange.petab.conditions import Experiment, value_of
from calibrate.exchange.petab.parameters import LN_BASES
from calibrate.exchange.petab.tables import NUMBER, Row, Tables
from calibrate.exchange.sbml.formulas import MAX_STEPS, Scope, number, own_name, rebuilt
from calibrate.exchange.sbml.network import fresh
from calibrate.ingest.files.frames import Frame
from calibrate.models.expressions import MAX_LENGTH, Expression, names_in
from calibrate.models.notation import as_source
from calibrate.pipeline.spec import MAX_SERIES

_NUMBER = re.compile(rf"(?<![\w.]){NUMBER.pattern}", re.ASCII)
Kind = tuple[str, Experiment, Expression, Expression | None]  # no noise formula where each row has a number


class Observations:
    """Rows share a series if they share an observable, a condition and formulas."""

    def __init__(self, tables: Tables, experiments: list[Experiment], scope: Scope) -> None:
        self.tables, self.scope = tables, scope
        self.series: dict[Kind, list[dict[str, float]]] = defaultdict(list)
        formulas: dict[tuple[str, ...], tuple[Expression, Expression]] = {}
        for row, experiment in zip(tables.measurements, experiments, strict=True):
            if not row["measurement"]:
                continue
            key = row["observableId"], row["observableParameters"], row["noiseParameters"]
            with located(row.place):
                if key not in formulas:
                    require_known(key[0], tables.observables, "observable")
                    formulas[key] = self._formulas(tables.observables[key[0]], row)
                self._add(row, experiment, *formulas[key])
        if not self.series:
            raise InputError("has no measurements. Add some.")
        times = [row["time"] for rows in self.series.values() for row in rows if row["time"] < math.inf]
        self.end = max(times, default=0.0) or 1.0

    @property
    def names_used(self) -> set[str]:
        return set().union(*(names_in(each) for kind in self.series for each in kind[2:] if each is not None))

    def _add(self, row: Row, experiment: Experiment, quantity: Expression, noise: Expression) -> None:
        cells = {"time": row.number("time"), "measurement": float(number(row.number("measurement")))}
        if noise.is_number and not noise > 0:
            raise InputError(f"the noise is {float(noise):g}. Make it greater than zero.")
        if (
            self.tables.observables[row["observableId"]]["observableTransformation"] in LN_BASES
            and cells["measurement"] <= 0
        ):
            raise InputError(
                f"{cells['measurement']:g} has no logarithm. Remove the row, or the transformation."
            )
        kind = row["observableId"], experiment, quantity, None if noise.is_number else noise
        self.series[kind].append(cells | ({"sd": float(noise)} if noise.is_number else {}))
        if len(self.series) > MAX_SERIES:
            raise InputError(f"the measurements make over the limit of {MAX_SERIES} series. Keep fewer.")

    def _formulas(self, observable: Row, row: Row) -> tuple[Expression, Expression]:
        name, scope = observable["observableId"], dict(self.scope)
        text = f"{observable['observableFormula']} {observable['noiseFormula']}"
        for kind in ("observable", "noise"):
            given, wanted = (
                row.parts(f"{kind}Parameters"),
                set(re.findall(rf"\b{kind}Parameter\d+_{name}\b", text)),
            )
            if len(given) != len(wanted):
                raise InputError(f"has {len(given)} {kind}Parameters, but {name} takes {len(wanted)}.")
            scope |= {
                f"{kind}Parameter{n}_{name}": value_of(each, self.tables) for n, each in enumerate(given, 1)
            }
        with located(f"{observable.place}: observableFormula"):
            quantity = _formula(observable["observableFormula"], scope)
        with located(f"{observable.place}: noiseFormula"):
            base = LN_BASES.get(observable.choice("observableTransformation", ("lin", *LN_BASES)), 1)
            return quantity, _formula(observable["noiseFormula"], {name: quantity} | scope) * number(base)

    def observe_tables(self, labels: Mapping[Experiment, list[str]]) -> dict[str, dict[str, Any]]:
        found: dict[str, dict[str, Any]] = {}
        taken: dict[Experiment, set[str]] = defaultdict(lambda: {"chain", "draw"})
        for (name, experiment, quantity, noise), rows in self.series.items():
            observable, group = self.tables.observables[name], labels[experiment]
            taken[experiment].add(own := fresh(own_name(name), taken[experiment]))
            with located(observable.place):
                family = observable.choice("noiseDistribution", ("normal", "laplace"))
            frame = Frame(pd.DataFrame(rows).replace({"time": {math.inf: self.end}}))
            frame.path = Path(f"the measurements of {Name.of(own, group)}")
            found[Name.of(own, group)] = {
                "label": ", ".join([observable["observableName"] or name, *group]),
                "file": [frame],
                "compartment": as_source(quantity),
                "noise": "log" * (observable["observableTransformation"] in LN_BASES) + family,
                "replicates": True,
                **({"standard_error": "sd"} if noise is None else {"sd": as_source(noise)}),
                **({"group": group} if group else {}),
            }
        return found


def _formula(text: str, scope: Scope) -> Expression:
    parsed, numbers = _parsed(text)
    try:
        return rebuilt(
            parsed,
            {**scope, **numbers},
            lambda name, _: require_known(name, (), "function"),
            iter(range(MAX_STEPS)),
        )
    except RecursionError:
        raise InputError("is nested too deep. Split it up.") from None


@lru_cache(maxsize=256)
def _parsed(text: str) -> tuple[Any, dict[str, Expression]]:
    """With names for its numbers, so that petab works nothing out."""
    if not 0 < len(text) <= MAX_LENGTH:
        raise InputError(f"should have from 1 to {MAX_LENGTH:,} characters.")
    numbers, names = dict[str, Expression](), set(NAME.findall(text))

    def named(match: re.Match[str]) -> str:
        numbers[name := fresh("number", names, numbers)] = number(float(match[0]))
        return name

    source = _NUMBER.sub(named, text.replace("**", "^"))
    try:
        return sympify_petab(source, evaluate=False), numbers
    except (ValueError, AssertionError, TypeError, RecursionError):
        raise InputError(
            f"{text!r:.120} is not a formula of PEtab. Check its functions and brackets."
        ) from None
