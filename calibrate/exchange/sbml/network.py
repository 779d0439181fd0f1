"""An SBML model as equations, on its way to a model file. A PEtab problem changes it in between."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from itertools import count
from typing import Any

import sympy

from calibrate.common.documents import to_toml
from calibrate.common.errors import InputError
from calibrate.exchange.sbml.formulas import own_name
from calibrate.models.expressions import Expression, names_in, symbol
from calibrate.models.model import TIME, Flow
from calibrate.models.notation import as_source

MARKS = "urn:epi-calibrate:marks"  # the namespace of the annotations that SBML has no words for
LISTS = ("infected", "environment", "signed")
_HOW_TO_MARK = """\
# For R0, list the compartments that hold infected people in `infected`,
# and add `new_infection = true` to each flow by which people are infected.

"""


def fresh(name: str, *taken: Collection[str]) -> str:
    tried = (own_name(f"{name}_{number}" if number > 1 else name) for number in count(1))
    return next(each for each in tried if not any(each in names for names in taken))


@dataclass
class Network:
    title: str
    names: set[str]  # all that are taken
    identifiers: tuple[str, ...]  # of the file's compartments, species and parameters, as it has them
    species: set[str]
    about: str = ""
    states: list[str] = field(default_factory=list)
    starts: dict[str, Expression] = field(default_factory=dict)  # of states and constants; NaN if not given
    rules: dict[str, Expression] = field(default_factory=dict)  # these hold at all times
    flows: dict[str, Flow] = field(default_factory=dict)
    marks: dict[str, dict[str, str]] = field(default_factory=dict)
    spare: set[str] = field(default_factory=set)  # constants to leave out if nothing uses them
    _pinned: dict[str, str] = field(default_factory=dict)

    def new_name(self, wanted: str) -> str:
        self.names.add(name := fresh(wanted, self.names))
        return name

    def add_flow(
        self, name: str, source: str | None, target: str | None, rate: Expression, **marks: Any
    ) -> None:
        self.flows[fresh(name, self.flows)] = Flow(source, target, rate, rate, **marks)

    def pinned(self, name: str) -> str:
        """The constant that holds the first value of a state or a rule."""
        if name not in self._pinned:
            self._pinned[name] = constant = self.new_name(f"{name}_start")
            self.starts[constant] = self.rules[name] if name in self.rules else self.starts[name]
            if name in self.states:
                self.starts[name] = symbol(constant)
        return self._pinned[name]

    def hold_constants(self) -> None:
        """An initial assignment is worked out once, so what moves enters it by its first value."""
        moving, done = {*self.states, *self.rules}, set[tuple[str, Expression]]()
        while pending := [each for each in self.starts.items() if each not in done]:
            for name, _ in pending:
                used = sorted(names_in(self.starts[name]) & (self.rules.keys() if name in moving else moving))
                first = {symbol(each): symbol(self.pinned(each)) for each in used}
                self.starts[name] = self.starts[name].xreplace(first | {symbol(TIME): sympy.S.Zero})
                done.add((name, self.starts[name]))

    def document(self, needed: Iterable[str] = ()) -> dict[str, Any]:
        """The keys of a model file. `needed` are names that something else will use."""
        self.hold_constants()
        if not self.flows:
            raise InputError("has no reaction or rate rule that changes anything. Add one.")
        formulas = [*self.starts.values(), *self.rules.values(), *(each.rate for each in self.flows.values())]
        used = set(needed).union(self.states, *map(names_in, formulas))
        for name in sorted(name for name in used if self.starts.get(name) is sympy.nan):
            raise InputError(f"'{name}' has no value. Give it one, or an initial assignment.")
        constants = {
            name: start
            for name, start in self.starts.items()
            if name not in self.states
            and (name in used or (name not in self.spare and start is not sympy.nan))
        }
        defined = {name: each for name, each in constants.items() if not each.is_number} | self.rules
        lists = {key: [name for name in self.states if self._mark(name, key) == "true"] for key in LISTS}
        optional = {
            "title": self.title,
            "about": self.about,
            "compartments": self.states,
            **lists,
            "descriptions": {
                name: text for name in (*self.states, *defined) if (text := self._mark(name, "about"))
            },
            "parameters": {name: self._parameter(name) for name in constants if name not in defined},
            "define": {name: as_source(formula) for name, formula in defined.items()},
            "flows": {name: _flow_table(flow) for name, flow in self.flows.items()},
            "initial": {name: written(self.starts[name]) for name in self.states},
        }
        return {key: value for key, value in optional.items() if value or key == "infected"}

    def to_toml(self) -> str:
        document = self.document()
        return ("" if document["infected"] else _HOW_TO_MARK) + to_toml(document)

    def _mark(self, name: str, key: str) -> str:
        return self.marks.get(name, {}).get(key, "")

    def _parameter(self, name: str) -> Any:
        notes = {key: text for key in ("unit", "about") if (text := self._mark(name, key))}
        return {"value": written(self.starts[name]), **notes} if notes else written(self.starts[name])


def written(value: Expression) -> float | str:
    if not value.is_number:
        return as_source(value)
    return int(value) if value.is_Integer else float(value) if value.is_real else float("nan")


def _flow_table(flow: Flow) -> dict[str, Any]:
    keys = {"from": flow.source, "to": flow.target, "rate": as_source(flow.rate)}
    keys |= {"new_infection": flow.new_infection, "about": flow.about}  # type: ignore[dict-item]
    return {key: value for key, value in keys.items() if value}
