"""PEtab's observables and measurements, as a pipeline's `[observe]` tables."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from petab.v1.math import sympify_petab

from calibrate.common.errors import InputError, located, require_known
from calibrate.common.names import Labels, Name
from calibrate.common.words import NAME
from calibrate.exchange.petab.conditions import Experiment, value_of
from calibrate.exchange.petab.parameters import LOG_SCALES, SCALES
from calibrate.exchange.petab.tables import NUMBER, Row, Tables
from calibrate.exchange.sbml.formulas import Rebuilder, Scope, model_name, number
from calibrate.exchange.sbml.network import unused_name
from calibrate.ingest.files.frames import Frame
from calibrate.models.expressions import Expression, names_in
from calibrate.models.notation import as_source
from calibrate.models.parsing import MAX_LENGTH
from calibrate.pipeline.spec import MAX_SERIES
from calibrate.pipeline.symbols.priors import RESERVED

_NUMBER_IN_FORMULA = re.compile(rf"(?<![\w.]){NUMBER.pattern}", re.ASCII)  # not the digits in a name


class _Formulas(NamedTuple):
    """An observable's formulas, with one measurement's values for their placeholders."""

    quantity: Expression
    noise: Expression


class _SeriesKey(NamedTuple):
    """What the measurements of one series have in common."""

    observable: str
    experiment: Experiment
    quantity: Expression
    noise: Expression | None  # None if it is a number, which each measurement then has for itself


class Observations:
    """The measurements, sorted into series."""

    def __init__(self, tables: Tables, experiments: list[Experiment], scope: Scope) -> None:
        """`experiments` has that of each measurement, and `scope` the meaning of each id in a formula."""
        self.tables = tables
        self.scope = scope
        self.series: dict[_SeriesKey, list[dict[str, float]]] = defaultdict(list)
        self._known_formulas: dict[tuple[str, str, str], _Formulas] = {}
        for measurement, experiment in zip(tables.measurements, experiments, strict=True):
            if measurement["measurement"]:
                with located(measurement.place):
                    self._add(measurement, experiment)
        if not self.series:
            raise InputError("has no measurements. Add some.")
        times = [row["time"] for rows in self.series.values() for row in rows if row["time"] < math.inf]
        self.end = max(times, default=0.0) or 1.0  # the window cannot be empty

    @property
    def experiments(self) -> list[Experiment]:
        """Those that have a measurement."""
        return list(dict.fromkeys(key.experiment for key in self.series))

    @property
    def names_used(self) -> set[str]:
        """The names in any series' formulas."""
        names: set[str] = set()
        for key in self.series:
            names |= names_in(key.quantity)
            if key.noise is not None:
                names |= names_in(key.noise)
        return names

    def _add(self, measurement: Row, experiment: Experiment) -> None:
        quantity, noise = self._formulas(measurement)
        observable = measurement["observableId"]
        time = measurement.number("time")
        value = float(number(measurement.number("measurement")))  # `number` refuses one that is infinite
        if noise.is_number and not noise > 0:
            raise InputError(f"the noise is {float(noise):g}. Make it greater than zero.")
        if _is_logarithmic(self.tables.observables[observable]) and value <= 0:
            raise InputError(f"{value:g} has no logarithm. Remove the row, or the transformation.")

        row = {"time": time, "measurement": value}
        if noise.is_number:
            row["sd"] = float(noise)
            noise = None
        self.series[_SeriesKey(observable, experiment, quantity, noise)].append(row)
        if len(self.series) > MAX_SERIES:
            raise InputError(f"the measurements make over the limit of {MAX_SERIES} series. Keep fewer.")

    def _formulas(self, measurement: Row) -> _Formulas:
        """The measurement's formulas. They are read once for all the rows that share them."""
        identifier = measurement["observableId"]
        key = (identifier, measurement["observableParameters"], measurement["noiseParameters"])
        if key not in self._known_formulas:
            require_known(identifier, self.tables.observables, "observable")
            self._known_formulas[key] = self._read_formulas(self.tables.observables[identifier], measurement)
        return self._known_formulas[key]

    def _read_formulas(self, observable: Row, measurement: Row) -> _Formulas:
        scope = dict(self.scope)
        scope |= self._placeholders("observable", observable, measurement)
        scope |= self._placeholders("noise", observable, measurement)
        with located(f"{observable.place}: observableFormula"):
            quantity = _expression(observable["observableFormula"], scope)
        with located(f"{observable.place}: noiseFormula"):
            transformation = observable.choice("observableTransformation", SCALES)
            # A noise formula may use the observable's own id.
            noise = _expression(observable["noiseFormula"], {observable["observableId"]: quantity} | scope)
        # PEtab's noise is on the transformed scale, and a pipeline's logarithms are natural.
        return _Formulas(quantity, noise * number(LOG_SCALES.get(transformation, 1)))

    def _placeholders(self, kind: str, observable: Row, measurement: Row) -> dict[str, Expression]:
        """The measurement's values for placeholders such as `noiseParameter1_cases`, of one kind."""
        identifier = observable["observableId"]
        formulas = f"{observable['observableFormula']} {observable['noiseFormula']}"
        wanted = set(re.findall(rf"\b{kind}Parameter\d+_{identifier}\b", formulas))
        cells = measurement.parts(f"{kind}Parameters")
        if len(cells) != len(wanted):
            raise InputError(f"has {len(cells)} {kind}Parameters, but {identifier} takes {len(wanted)}.")
        return {
            f"{kind}Parameter{position}_{identifier}": value_of(cell, self.tables)
            for position, cell in enumerate(cells, 1)
        }

    def observe_tables(self, labels: Mapping[Experiment, Labels]) -> dict[str, dict[str, Any]]:
        """Each series' table in `[observe]`, under its observable's name in its experiment's group."""
        tables: dict[str, dict[str, Any]] = {}
        names_taken: dict[Experiment, set[str]] = defaultdict(set)
        for key in self.series:
            base = unused_name(model_name(key.observable), names_taken[key.experiment], RESERVED)
            names_taken[key.experiment].add(base)
            group = labels[key.experiment]
            name = Name.of(base, group)
            tables[name] = self._observe_table(key, name, group)
        return tables

    def _observe_table(self, key: _SeriesKey, name: Name, group: Labels) -> dict[str, Any]:
        observable = self.tables.observables[key.observable]
        with located(observable.place):
            distribution = observable.choice("noiseDistribution", ("normal", "laplace"))
        # An experiment at rest has the same state at the end as at any time.
        frame = Frame(pd.DataFrame(self.series[key]).replace({"time": {math.inf: self.end}}))
        frame.path = Path(f"the measurements of {name}")  # for messages
        table = {
            "label": ", ".join([observable["observableName"] or key.observable, *group]),
            "file": [frame],
            "compartment": as_source(key.quantity),
            "noise": f"log{distribution}" if _is_logarithmic(observable) else distribution,
            "replicates": True,
        }
        if key.noise is None:
            table["standard_error"] = "sd"
        else:
            table["sd"] = as_source(key.noise)
        if group:
            table["group"] = list(group)
        return table


def _is_logarithmic(observable: Row) -> bool:
    return observable["observableTransformation"] in LOG_SCALES


def _expression(text: str, scope: Scope) -> Expression:
    """A formula in PEtab's syntax, as a model's expression."""
    foreign, numbers = _parse_petab(text)
    try:
        return Rebuilder(_refuse_call).rebuild(foreign, {**scope, **numbers})
    except RecursionError:
        raise InputError("is nested too deep. Split it up.") from None


def _refuse_call(function: str, arguments: list[Expression]) -> None:
    """PEtab's formulas have no functions of the user's own."""
    require_known(function, (), "function")


@lru_cache(maxsize=256)
def _parse_petab(text: str) -> tuple[Any, dict[str, Expression]]:
    """petab's parse of the text with names for its numbers, so that it works nothing out; and those numbers."""
    if not 0 < len(text) <= MAX_LENGTH:
        raise InputError(f"should have from 1 to {MAX_LENGTH:,} characters.")
    names = set(NAME.findall(text))
    numbers: dict[str, Expression] = {}

    def name_for_number(match: re.Match[str]) -> str:
        name = unused_name("number", names, numbers)
        numbers[name] = number(float(match[0]))
        return name

    source = _NUMBER_IN_FORMULA.sub(name_for_number, text.replace("**", "^"))
    try:
        return sympify_petab(source, evaluate=False), numbers
    except (ValueError, AssertionError, TypeError, RecursionError):
        raise InputError(
            f"{text!r:.120} is not a formula of PEtab. Check its functions and brackets."
        ) from None
