"""A model as SBML level 3: a species for each compartment, and a reaction for each flow."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from functools import reduce
from typing import Any
from xml.sax.saxutils import quoteattr

import libsbml
import sympy

from calibrate.common.errors import InputError
from calibrate.common.names import Name
from calibrate.exchange.sbml.network import LISTS, MARKS, fresh
from calibrate.models.expressions import Expression, names_in
from calibrate.models.model import TIME, Model, flow_key
from calibrate.models.switches import Choice, Comparison, floor, mod

UNIT = "dimensionless"  # a model's units are words, which SBML could not check
_SPACE = "space:whole"
# Names that other tools' formulas keep for themselves.
_RESERVED = re.compile(
    r"t|time|pi|inf|infinity|nan|notanumber|true|false|avogadro|exponentiale", re.IGNORECASE
)
_NODES = {
    sympy.Add: libsbml.AST_PLUS,
    sympy.Mul: libsbml.AST_TIMES,
    sympy.Pow: libsbml.AST_FUNCTION_POWER,
    sympy.exp: libsbml.AST_FUNCTION_EXP,
    sympy.log: libsbml.AST_FUNCTION_LN,
    sympy.sin: libsbml.AST_FUNCTION_SIN,
    sympy.cos: libsbml.AST_FUNCTION_COS,
    sympy.tanh: libsbml.AST_FUNCTION_TANH,
    sympy.atan: libsbml.AST_FUNCTION_ARCTAN,
    sympy.Abs: libsbml.AST_FUNCTION_ABS,
    sympy.Min: libsbml.AST_FUNCTION_MIN,
    sympy.Max: libsbml.AST_FUNCTION_MAX,
    floor: libsbml.AST_FUNCTION_FLOOR,
}


def identifiers(names: Iterable[str]) -> dict[str, str]:
    """`S[0-4]` is S_0_4, and `β` is beta. A name that is already an id keeps it."""
    plain = {name: _plain(name) for name in names}
    found = {name: name for name in plain if plain[name] == name}
    taken = set(found)
    for name in (name for name in plain if name not in found):
        found[name] = fresh(plain[name], taken)
        taken.add(found[name])
    return found


def _without_kind(name: str) -> str:
    """A prefix such as `flow:` keeps a name apart from the model's own."""
    return re.sub(r"^[a-z]+:", "", name)


def _plain(name: str) -> str:
    def letter(match: re.Match[str]) -> str:
        greek = re.fullmatch(r"GREEK (\w+) LETTER (\w+)", unicodedata.name(match[0], ""))
        return (greek[2].lower() if greek[1] == "SMALL" else greek[2].title()) if greek else "_"

    text = re.sub(r"\W", letter, _without_kind(name), flags=re.A)
    text = re.sub("_+(?=_start$|$)", "", text) if "[" in name else text
    return f"{text}_" if _RESERVED.fullmatch(text) else text


def sbml_text(model: Model) -> str:
    values = {name: each.value for name, each in model.parameters.items()}
    return Writer(model, values, model.starts, model.written_definitions).text()


class Writer:
    """`starts` are worked out once, and `rules` hold at all times. SBML's time is 0 at the model's first."""

    def __init__(
        self,
        model: Model,
        values: Mapping[str, float],
        starts: Mapping[str, Expression],
        rules: Mapping[str, Expression],
        others: Iterable[str] = (),
    ) -> None:
        """`others` are names that need ids of their own outside the model."""
        self.model, self.values, self.starts, self.rules = model, values, starts, rules
        flows = map(flow_key, model.flows)
        self.ids = identifiers([*model.compartments, *values, *rules, *others, *flows, _SPACE])

    def text(self) -> str:
        model, document = self.model, libsbml.SBMLDocument(3, 2)
        sbml = document.createModel()
        sbml.setId(fresh(_plain(f"model_{model.name}"), self.ids.values()))
        sbml.setName(_printable(model.title))
        _mark(sbml, about=" ".join(filter(None, [model.about, model.citation])), time_unit=model.time_unit)
        for kind in ("Time", "Substance", "Extent"):
            getattr(sbml, f"set{kind}Units")(UNIT)
        space = sbml.createCompartment()
        _set(space, Id=self.ids[_SPACE], Size=1.0, Constant=True, SpatialDimensions=3, Units=UNIT)
        for name in model.compartments:
            species = self._named(sbml.createSpecies(), name)
            _set(species, Compartment=space.getId(), InitialAmount=model.initial[name], SubstanceUnits=UNIT)
            _set(species, HasOnlySubstanceUnits=True, BoundaryCondition=False, Constant=False)
            lists = {key: name in getattr(model, key) for key in LISTS}
            _mark(species, about=model.descriptions.get(Name(name).base), **lists)
        for name, value in self.values.items():
            parameter, known = self._named(sbml.createParameter(), name), model.parameters.get(name)
            _set(parameter, Value=float(value), Constant=True, Units=UNIT)
            _mark(parameter, unit=known and known.unit, about=known and known.about)
        for name, formula in self.rules.items():
            parameter = self._named(sbml.createParameter(), name)
            _set(parameter, Constant=False, Units=UNIT)
            _mark(parameter, about=model.descriptions.get(Name(name).base))
            _set(sbml.createAssignmentRule(), Variable=self.ids[name], Math=self._node(formula))
        for name, formula in self.starts.items():
            _set(sbml.createInitialAssignment(), Symbol=self.ids[name], Math=self._node(formula))
        for name, flow in model.flows.items():
            reaction = self._named(sbml.createReaction(), flow_key(name))
            reaction.setReversible(False)
            for end, create in (
                (flow.source, reaction.createReactant),
                (flow.target, reaction.createProduct),
            ):
                if end:
                    _set(create(), Species=self.ids[end], Stoichiometry=1.0, Constant=True)
            for other in sorted(names_in(flow.rate) & set(model.compartments) - {flow.source, flow.target}):
                reaction.createModifier().setSpecies(self.ids[other])
            reaction.createKineticLaw().setMath(self._node(flow.written))
            _mark(reaction, new_infection=flow.new_infection, about=flow.about)
        return str(libsbml.writeSBMLToString(document))

    def _named(self, element: Any, name: str) -> Any:
        _set(element, Id=self.ids[name], Name=_without_kind(name))
        return element

    def _node(self, part: Expression) -> Any:
        if part.is_number:
            return _set(libsbml.ASTNode(), Value=float(part), Units=UNIT)
        if part.is_Symbol and part.name == TIME and TIME not in self.ids:
            time, first = _set(libsbml.ASTNode(libsbml.AST_NAME_TIME), Name="time"), self.model.first_time
            return _joined(libsbml.AST_PLUS, time, self._node(sympy.Float(first))) if first else time
        if part.is_Symbol:
            return _set(libsbml.ASTNode(libsbml.AST_NAME), Name=self.ids[part.name])
        if isinstance(part, Choice | Comparison):
            condition, *branches = (
                part.args if isinstance(part, Choice) else (part, sympy.S.One, sympy.S.Zero)
            )
            then, otherwise = map(self._node, branches)
            return _joined(libsbml.AST_FUNCTION_PIECEWISE, then, self._condition(condition), otherwise)
        if isinstance(part, mod):
            return self._node(mod.written_out(*part.args))
        factors = sympy.Mul.make_args(part)
        if below := [1 / each for each in factors if each.is_Pow and each.exp.is_number and each.exp < 0]:
            above = sympy.Mul(*(each for each in factors if 1 / each not in below))
            return _joined(libsbml.AST_DIVIDE, self._node(above), self._node(sympy.Mul(*below)))
        if part.func not in _NODES:
            raise InputError(
                f"{self.model.origin}: {part.func} cannot be written as SBML. Rewrite that rate."
            )
        children = list(map(self._node, part.args))
        if isinstance(part, sympy.Min | sympy.Max):  # not every simulator takes more than two
            return reduce(lambda a, b: _joined(_NODES[part.func], a, b), children)
        return _joined(_NODES[part.func], *children)

    def _condition(self, part: Expression) -> Any:
        if not isinstance(part, Comparison):
            return _joined(libsbml.AST_RELATIONAL_NEQ, self._node(part), self._node(sympy.S.Zero))
        kind = libsbml.AST_RELATIONAL_LT if part.sign == "<" else libsbml.AST_RELATIONAL_LEQ
        return _joined(kind, *map(self._node, part.args))


def _joined(kind: int, *children: Any) -> Any:
    node = libsbml.ASTNode(kind)
    for child in children:
        node.addChild(child)
    return node


def _set(element: Any, **attributes: Any) -> Any:
    """libSBML returns its failures as codes."""
    for key, value in attributes.items():
        if getattr(element, f"set{key}")(value) != libsbml.LIBSBML_OPERATION_SUCCESS:
            raise InputError(f"{value!r:.80} cannot be written as SBML's {key}. Rename it.")
    return element


def _printable(text: str) -> str:
    return "".join(each if each.isprintable() else " " for each in text)


def _mark(element: Any, **marks: Any) -> None:
    texts = {key: "true" if value is True else value for key, value in marks.items() if value}
    attributes = "".join(f" {key}={quoteattr(_printable(text))}" for key, text in texts.items())
    _set(element, Annotation=f'<annotation><marks xmlns="{MARKS}"{attributes}/></annotation>')
