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
from calibrate.exchange.sbml.network import COMPARTMENT_LISTS, MARKS, unused_name
from calibrate.models.expressions import Expression, names_in
from calibrate.models.model import TIME, Flow, Model, flow_key
from calibrate.models.switches import Choice, Comparison, floor, mod

UNIT = "dimensionless"  # a model's units are words, which SBML could not check
_SPACE = "space:whole"  # SBML puts every species in a volume, which it calls a compartment

# Names that other tools' formulas keep for themselves.
_RESERVED = re.compile(
    r"t|time|pi|inf|infinity|nan|notanumber|true|false|avogadro|exponentiale", re.IGNORECASE
)
_NODE_TYPES = {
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


def sbml_text(model: Model) -> str:
    """The text of the model's SBML file."""
    constants: dict[str, float] = {name: parameter.value for name, parameter in model.parameters.items()}
    rules: dict[str, Expression] = dict(model.written_definitions.items())
    return Writer(model, constants, model.starts, rules).text()


def identifiers(names: Iterable[str]) -> dict[str, str]:
    """A distinct SBML id for each name: `S[0-4]` is S_0_4, and `β` is beta."""
    wanted = {name: _as_identifier(name) for name in names}
    # A name that is already an id has the first claim to it.
    ids = {name: name for name in wanted if wanted[name] == name}
    taken = set(ids)
    for name in wanted:
        if name not in ids:
            ids[name] = unused_name(wanted[name], taken)
            taken.add(ids[name])
    return ids


def _as_identifier(name: str) -> str:
    text = re.sub(r"\W", lambda match: _in_ascii(match[0]), _without_prefix(name), flags=re.ASCII)
    if Name(name).labels:
        # The closing bracket has become an underscore, at the end or before PEtab's suffix `_start`.
        text = re.sub("_+(?=_start$|$)", "", text)
    return f"{text}_" if _RESERVED.fullmatch(text) else text


def _without_prefix(name: str) -> str:
    """The name without a prefix such as `flow:`, which keeps it apart from the model's own."""
    return re.sub(r"^[a-z]+:", "", name)


def _in_ascii(character: str) -> str:
    """A Greek letter spelt out, or an underscore for any other character."""
    greek = re.fullmatch(r"GREEK (?P<case>\w+) LETTER (?P<letter>\w+)", unicodedata.name(character, ""))
    if not greek:
        return "_"
    return greek["letter"].lower() if greek["case"] == "SMALL" else greek["letter"].title()


class Writer:
    """It writes a model's compartments and flows, with the constants and formulas that it is given."""

    def __init__(
        self,
        model: Model,
        constants: Mapping[str, float],
        starts: Mapping[str, Expression],
        rules: Mapping[str, Expression],
        other_names: Iterable[str] = (),
    ) -> None:
        """`starts` are worked out once, and `rules` hold at all times.

        `other_names` are not written, but get ids that clash with none in the model.
        """
        self.model = model
        self.constants = constants
        self.starts = starts
        self.rules = rules
        flows = map(flow_key, model.flows)
        self.ids = identifiers([*model.compartments, *constants, *rules, *other_names, *flows, _SPACE])

    def text(self) -> str:
        """The text of the SBML file."""
        document = libsbml.SBMLDocument(3, 2)  # its level and version
        sbml = document.createModel()
        self._describe_model(sbml)
        space = sbml.createCompartment()
        _set(space, Id=self.ids[_SPACE], Size=1.0, Constant=True, SpatialDimensions=3, Units=UNIT)
        for compartment in self.model.compartments:
            self._add_species(sbml, compartment)
        for name, value in self.constants.items():
            self._add_constant(sbml, Name(name), value)
        for name, formula in self.rules.items():
            self._add_rule(sbml, Name(name), formula)
        for name, formula in self.starts.items():
            _set(sbml.createInitialAssignment(), Symbol=self.ids[name], Math=self._node(formula))
        for name, flow in self.model.flows.items():
            self._add_reaction(sbml, name, flow)
        return str(libsbml.writeSBMLToString(document))

    # Elements

    def _describe_model(self, sbml: Any) -> None:
        model = self.model
        sbml.setId(unused_name(_as_identifier(f"model_{model.name}"), self.ids.values()))
        sbml.setName(_printable(model.title))
        about = " ".join(text for text in (model.about, model.citation) if text)
        _mark(sbml, about=about, time_unit=model.time_unit)
        sbml.setTimeUnits(UNIT)
        sbml.setSubstanceUnits(UNIT)
        sbml.setExtentUnits(UNIT)

    def _add_species(self, sbml: Any, name: Name) -> None:
        model = self.model
        species = self._named(sbml.createSpecies(), name)
        _set(species, Compartment=self.ids[_SPACE], InitialAmount=model.initial[name], SubstanceUnits=UNIT)
        _set(species, HasOnlySubstanceUnits=True, BoundaryCondition=False, Constant=False)
        is_listed = {key: name in getattr(model, key) for key in COMPARTMENT_LISTS}
        _mark(species, about=model.descriptions.get(name.base), **is_listed)

    def _add_constant(self, sbml: Any, name: Name, value: float) -> None:
        element = self._named(sbml.createParameter(), name)
        _set(element, Value=float(value), Constant=True, Units=UNIT)
        parameter = self.model.parameters.get(name)
        if parameter:
            _mark(element, unit=parameter.unit, about=parameter.about)
        else:  # it is a pipeline's own
            _mark(element)

    def _add_rule(self, sbml: Any, name: Name, formula: Expression) -> None:
        element = self._named(sbml.createParameter(), name)
        _set(element, Constant=False, Units=UNIT)
        _mark(element, about=self.model.descriptions.get(name.base))
        _set(sbml.createAssignmentRule(), Variable=self.ids[name], Math=self._node(formula))

    def _add_reaction(self, sbml: Any, name: str, flow: Flow) -> None:
        reaction = self._named(sbml.createReaction(), flow_key(name))
        reaction.setReversible(False)
        if flow.source:
            _set(reaction.createReactant(), Species=self.ids[flow.source], Stoichiometry=1.0, Constant=True)
        if flow.target:
            _set(reaction.createProduct(), Species=self.ids[flow.target], Stoichiometry=1.0, Constant=True)
        # SBML wants every other species that the rate depends on listed as a modifier.
        species_used = names_in(flow.rate) & set(self.model.compartments)
        for modifier in sorted(species_used - {flow.source, flow.target}):
            reaction.createModifier().setSpecies(self.ids[modifier])
        reaction.createKineticLaw().setMath(self._node(flow.written))
        _mark(reaction, new_infection=flow.new_infection, about=flow.about)

    def _named(self, element: Any, name: str) -> Any:
        return _set(element, Id=self.ids[name], Name=_without_prefix(name))

    # Formulas

    def _node(self, part: Expression) -> Any:
        """The expression as a node of libSBML's syntax tree."""
        if part.is_number:
            return _set(libsbml.ASTNode(), Value=float(part), Units=UNIT)
        if part.is_Symbol:
            return self._name_node(part.name)
        if isinstance(part, Choice):
            return self._piecewise(*part.args)
        if isinstance(part, Comparison):  # which in SBML is true or false, and not a number
            return self._piecewise(part, sympy.S.One, sympy.S.Zero)
        if isinstance(part, mod):
            return self._node(mod.written_out(*part.args))
        factors = sympy.Mul.make_args(part)
        if any(map(_is_divisor, factors)):
            return self._quotient(factors)
        return self._operation(part)

    def _name_node(self, name: str) -> Any:
        if name != TIME or TIME in self.ids:  # a `t` that has an id is the model's own, and not the time
            return _set(libsbml.ASTNode(libsbml.AST_NAME), Name=self.ids[name])
        time = _set(libsbml.ASTNode(libsbml.AST_NAME_TIME), Name="time")
        if not self.model.first_time:
            return time
        # SBML's time starts at 0.
        return _joined(libsbml.AST_PLUS, time, self._node(sympy.Float(self.model.first_time)))

    def _piecewise(self, condition: Expression, then: Expression, otherwise: Expression) -> Any:
        then_node = self._node(then)
        otherwise_node = self._node(otherwise)
        return _joined(libsbml.AST_FUNCTION_PIECEWISE, then_node, self._condition(condition), otherwise_node)

    def _condition(self, part: Expression) -> Any:
        if not isinstance(part, Comparison):
            return _joined(libsbml.AST_RELATIONAL_NEQ, self._node(part), self._node(sympy.S.Zero))
        node_type = libsbml.AST_RELATIONAL_LT if part.sign == "<" else libsbml.AST_RELATIONAL_LEQ
        return _joined(node_type, *map(self._node, part.args))

    def _quotient(self, factors: tuple[Expression, ...]) -> Any:
        numerator = sympy.Mul(*(factor for factor in factors if not _is_divisor(factor)))
        denominator = sympy.Mul(*(1 / factor for factor in factors if _is_divisor(factor)))
        return _joined(libsbml.AST_DIVIDE, self._node(numerator), self._node(denominator))

    def _operation(self, part: Expression) -> Any:
        if part.func not in _NODE_TYPES:
            raise InputError(
                f"{self.model.origin}: {part.func} cannot be written as SBML. Rewrite that rate."
            )
        node_type = _NODE_TYPES[part.func]
        operands = list(map(self._node, part.args))
        if isinstance(part, sympy.Min | sympy.Max):  # not every simulator takes more than two
            return reduce(lambda left, right: _joined(node_type, left, right), operands)
        return _joined(node_type, *operands)


def _is_divisor(factor: Expression) -> bool:
    """SymPy holds a / b as the product of a and a negative power of b."""
    return bool(factor.is_Pow and factor.exp.is_number and factor.exp < 0)


def _joined(node_type: int, *children: Any) -> Any:
    node = libsbml.ASTNode(node_type)
    for child in children:
        node.addChild(child)
    return node


def _set(element: Any, **attributes: Any) -> Any:
    """Call the element's setter for each attribute, and return it. libSBML's failures are codes, not errors."""
    for key, value in attributes.items():
        status = getattr(element, f"set{key}")(value)
        if status != libsbml.LIBSBML_OPERATION_SUCCESS:
            raise InputError(f"{value!r:.80} cannot be written as SBML's {key}. Rename it.")
    return element


def _mark(element: Any, **marks: str | bool | None) -> None:
    """Annotate the element with what SBML has no words for. Marks that are empty or false are left out."""
    attributes = ""
    for key, value in marks.items():
        if value:
            text = "true" if value is True else _printable(value)
            attributes += f" {key}={quoteattr(text)}"
    _set(element, Annotation=f'<annotation><marks xmlns="{MARKS}"{attributes}/></annotation>')


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
