"""An SBML model as equations, on its way to a model file. A PEtab problem changes it in between.

Each quantity is a *state*, which flows change; a *rule*, which is a formula at all times; or a *constant*.
They become a model's compartments, definitions and parameters. A constant with a formula is a definition too.
"""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import sympy

from calibrate.common.documents import to_toml
from calibrate.common.errors import InputError
from calibrate.exchange.sbml.formulas import model_name
from calibrate.models.expressions import Expression, names_in, symbol
from calibrate.models.model import TIME
from calibrate.models.notation import as_source

MARKS = "urn:epi-calibrate:marks"  # the namespace of the annotations that SBML has no words for
COMPARTMENT_LISTS = ("infected", "environment", "signed")  # keys of a model file; each is a mark on a species
NOT_GIVEN = sympy.nan  # in place of a value that the file does not give

_HOW_TO_MARK = """\
# For R0, list the compartments that hold infected people in `infected`,
# and add `new_infection = true` to each flow by which people are infected.

"""


def unused_name(wanted: str, *taken: Collection[str]) -> str:
    """The first of `wanted`, `wanted_2`, `wanted_3` and so on that none of the collections holds."""
    name = model_name(wanted)
    number = 1
    while any(name in names for names in taken):
        number += 1
        name = model_name(f"{wanted}_{number}")
    return name


def as_file_value(value: Expression) -> float | str:
    """A number, or the text of a formula, as a model file or a pipeline has it."""
    if not value.is_number:
        return as_source(value)
    if value.is_Integer:
        return int(value)
    return float(value) if value.is_real else math.nan


@dataclass(frozen=True)
class NetworkFlow:
    source: str | None
    target: str | None
    rate: Expression
    new_infection: bool = False
    about: str = ""

    def table(self) -> dict[str, Any]:
        """Its keys in a model file."""
        keys = {
            "from": self.source,
            "to": self.target,
            "rate": as_source(self.rate),
            "new_infection": self.new_infection,
            "about": self.about,
        }
        return {key: value for key, value in keys.items() if value}


@dataclass
class Network:
    title: str
    names: set[str]  # all that are taken
    identifiers: tuple[str, ...]  # of the file's compartments, species and parameters, as it has them
    species: set[str]
    about: str = ""
    states: list[str] = field(default_factory=list)
    starts: dict[str, Expression] = field(default_factory=dict)  # of states and constants; may be NOT_GIVEN
    rules: dict[str, Expression] = field(default_factory=dict)
    flows: dict[str, NetworkFlow] = field(default_factory=dict)
    marks: dict[str, dict[str, str]] = field(default_factory=dict)  # each element's annotations
    spare: set[str] = field(default_factory=set)  # constants to leave out if nothing uses them
    _start_constants: dict[str, str] = field(default_factory=dict)  # by state or rule

    def new_name(self, wanted: str) -> str:
        """Take a name that is like the one wanted, and that nothing else has."""
        name = unused_name(wanted, self.names)
        self.names.add(name)
        return name

    def add_flow(self, name: str, flow: NetworkFlow) -> None:
        self.flows[unused_name(name, self.flows)] = flow

    def mark(self, name: str, key: str) -> str:
        """One of an element's annotations. It is empty if there is none."""
        return self.marks.get(name, {}).get(key, "")

    def start_constant(self, name: str) -> str:
        """The constant that holds the first value of a state or a rule. It is added if it is new."""
        if name not in self._start_constants:
            constant = self.new_name(f"{name}_start")
            self._start_constants[name] = constant
            self.starts[constant] = self.rules[name] if name in self.rules else self.starts[name]
            if name in self.states:
                self.starts[name] = symbol(constant)
        return self._start_constants[name]

    def hold_constants(self) -> None:
        """Make each initial assignment use the first value of whatever moves.

        SBML works one out once, but a constant's formula becomes a definition, which would follow what it uses.
        """
        moving = {*self.states, *self.rules}
        held: set[tuple[str, Expression]] = set()
        # Each pass may add constants, whose own formulas then need the same.
        while pending := [name for name, start in self.starts.items() if (name, start) not in held]:
            for name in pending:
                # A state's formula goes under `[initial]`, where other states already mean their first values.
                to_replace = self.rules.keys() if name in moving else moving
                self._use_first_values(name, to_replace)
                held.add((name, self.starts[name]))

    def _use_first_values(self, name: str, to_replace: Collection[str]) -> None:
        used = sorted(other for other in names_in(self.starts[name]) if other in to_replace)
        first_values = {symbol(other): symbol(self.start_constant(other)) for other in used}
        first_values[symbol(TIME)] = sympy.S.Zero
        self.starts[name] = self.starts[name].xreplace(first_values)

    def to_toml(self) -> str:
        """The text of a model file. If nothing is marked as infected, a comment says how to."""
        document = self.document()
        text = to_toml(document)
        return text if document["infected"] else _HOW_TO_MARK + text

    def document(self, needed: Iterable[str] = ()) -> dict[str, Any]:
        """The keys of a model file. `needed` are names that something else will use."""
        self.hold_constants()
        if not self.flows:
            raise InputError("has no reaction or rate rule that changes anything. Add one.")
        constants = self._constants_to_keep(needed)
        formulas = {name: start for name, start in constants.items() if not start.is_number}
        definitions = formulas | self.rules
        keys = {
            "title": self.title,
            "about": self.about,
            "compartments": self.states,
            **{key: self._states_marked(key) for key in COMPARTMENT_LISTS},
            "descriptions": self._descriptions([*self.states, *definitions]),
            "parameters": {name: self._parameter(name) for name in constants if name not in definitions},
            "define": {name: as_source(formula) for name, formula in definitions.items()},
            "flows": {name: flow.table() for name, flow in self.flows.items()},
            "initial": {name: as_file_value(self.starts[name]) for name in self.states},
        }
        # An empty `infected` stays, for the user to fill in.
        return {key: value for key, value in keys.items() if value or key == "infected"}

    def _constants_to_keep(self, needed: Iterable[str]) -> dict[str, Expression]:
        """Those that are used, which must have values, and any others that have values and are not spare."""
        rates = [flow.rate for flow in self.flows.values()]
        used = {*needed, *self.states}
        for formula in (*self.starts.values(), *self.rules.values(), *rates):
            used |= names_in(formula)
        not_given = {name for name, start in self.starts.items() if start is NOT_GIVEN}
        if missing := used & not_given:
            raise InputError(f"'{min(missing)}' has no value. Give it one, or an initial assignment.")
        left_out = set(self.states) | not_given | (self.spare - used)
        return {name: start for name, start in self.starts.items() if name not in left_out}

    def _states_marked(self, key: str) -> list[str]:
        return [name for name in self.states if self.mark(name, key) == "true"]

    def _descriptions(self, names: Iterable[str]) -> Mapping[str, str]:
        return {name: self.mark(name, "about") for name in names if self.mark(name, "about")}

    def _parameter(self, name: str) -> Any:
        """A bare number, or a table if the parameter has a unit or a description."""
        value = as_file_value(self.starts[name])
        notes = {key: self.mark(name, key) for key in ("unit", "about") if self.mark(name, key)}
        return {"value": value, **notes} if notes else value
