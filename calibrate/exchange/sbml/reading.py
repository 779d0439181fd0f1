"""An SBML file becomes a `Network`. A species stays what its formulas take it for: an amount or a concentration."""

from collections import Counter
from pathlib import Path
from typing import Any

import sympy

from calibrate.common.errors import InputError, located, require_known
from calibrate.exchange.sbml.document import open_sbml
from calibrate.exchange.sbml.formulas import Scope, from_sbml, number, own_name
from calibrate.exchange.sbml.network import MARKS, Network
from calibrate.exchange.sbml.pairing import moves_in, paired
from calibrate.models.expressions import Expression, names_in, symbol
from calibrate.models.schema import MAX_COMPARTMENTS, MAX_FLOWS

MAX_FORMULAS = 10_000


def read_sbml(path: Path) -> Network:
    document = open_sbml(path)  # which owns the model, so it must outlive the reading
    with located(str(path)):
        return _Reader(document.getModel()).read()


class _Reader:
    def __init__(self, model: Any) -> None:
        self.model, self.species = model, {each.getId(): each for each in model.getListOfSpecies()}
        self.references = [
            each
            for reaction in model.getListOfReactions()
            for each in (*reaction.getListOfReactants(), *reaction.getListOfProducts())
            if each.isSetId()
        ]
        lists = (model.getListOfCompartments(), model.getListOfSpecies(), model.getListOfParameters())
        self.named = [
            *(each for part in lists for each in part),
            *self.references,
            *model.getListOfReactions(),
        ]
        _check_size(model)
        _check_once([own_name(each.getId()) for each in self.named], "is the id of two things")
        self.scope = {each.getId(): symbol(own_name(each.getId())) for each in self.named}
        self.functions = {
            each.getId(): (
                [each.getArgument(i).getName() for i in range(each.getNumArguments())],
                each.getBody(),
            )
            for each in model.getListOfFunctionDefinitions()
        }
        names = {each.name for each in self.scope.values()}
        identifiers = tuple(each.getId() for part in lists for each in part)
        title, about = model.getName() or model.getId(), _marks(model).get("about", "")
        self.network = Network(title, names, identifiers, set(map(own_name, self.species)), about)
        self.changes: dict[str, Expression] = {}  # by rate rules
        self.holders: dict[str, tuple[str, Expression]] = {}  # each reacting species' state, and its scale

    def read(self) -> Network:
        self._read_values()
        self._read_rules()
        for species in self.species.values():
            self._add_species(species)
        network, called = self.network, self._reactions_called()
        for name in self.changes:
            network.states += [] if name in network.states else [name]
            network.marks[name]["signed"] = "true"
        for source, target, rate in moves_in(self.changes):
            name = (
                f"{source}_to_{target}"
                if source and target
                else f"out_of_{source}"
                if source
                else f"into_{target}"
            )
            network.add_flow(name, source, target, rate)
        for reaction in self.model.getListOfReactions():
            with located(f"reaction {reaction.getId()}"):
                self._add_reaction(reaction, called)
        return network

    def _formula(self, holder: Any, scope: Scope | None = None) -> Expression:
        return from_sbml(holder and holder.getMath(), scope or self.scope, self.functions)

    def _read_values(self) -> None:
        network, model = self.network, self.model
        network.marks = {own_name(each.getId()): _marks(each) for each in self.named}
        values = {
            each.getId(): each.getSize() if each.isSetSize() else 1 for each in model.getListOfCompartments()
        }
        values |= {each.getId(): each.getStoichiometry() for each in self.references}
        network.spare = set(map(own_name, values))
        values |= {each.getId(): _value(each) for each in model.getListOfParameters()}
        for name, value in values.items():
            with located(name):
                network.starts[own_name(name)] = number(value) if value == value else sympy.nan
        for name, species in self.species.items():
            with located(f"species {name}"):
                network.starts[own_name(name)] = self._first_level(species)

    def _first_level(self, species: Any) -> Expression:
        require_known(species.getCompartment(), self.scope, "compartment")
        volume = self.scope[species.getCompartment()]
        if species.isSetInitialAmount():
            return number(species.getInitialAmount()) / self._volume(species)
        if species.isSetInitialConcentration():
            return number(species.getInitialConcentration()) * volume / self._volume(species)
        return sympy.nan

    def _volume(self, species: Any) -> Expression:
        """Its amount, for each unit of what formulas take it for."""
        compartment = self.model.getCompartment(species.getCompartment())
        if (
            species.getHasOnlySubstanceUnits()
            or not compartment
            or compartment.getSpatialDimensionsAsDouble() == 0
        ):
            return sympy.S.One
        return self.scope[compartment.getId()]

    def _read_rules(self) -> None:
        network, model = self.network, self.model
        assignments, rules = list(model.getListOfInitialAssignments()), list(model.getListOfRules())
        _check_once([each.getVariable() for each in rules], "has two rules")
        fixing = [each.getVariable() for each in rules if each.isAssignment()]
        _check_once([*fixing, *(each.getSymbol() for each in assignments)], "is assigned twice")
        for assignment in assignments:
            with located(f"the initial assignment to {assignment.getSymbol()}"):
                require_known(name := own_name(assignment.getSymbol()), network.starts, "quantity")
                network.starts[name] = self._formula(assignment)
        for rule in rules:
            with located(f"the rule for {rule.getVariable()}"):
                require_known(name := own_name(rule.getVariable()), network.starts, "quantity")
                (self.changes if rule.isRate() else network.rules)[name] = self._formula(rule)
        for name in network.rules:
            del network.starts[name]

    def _add_species(self, species: Any) -> None:
        network, name, volume = self.network, own_name(species.getId()), self._volume(species)
        if name in network.rules or name in self.changes:
            network.states += [name] if name in self.changes else []
            return
        reacts = not (species.getBoundaryCondition() or species.getConstant())
        holder = name
        if names_in(volume) & {
            *network.rules,
            *self.changes,
        }:  # then its amount is what stays, or is followed
            holder = network.new_name(f"{name}_amount")
            network.starts[holder] = network.starts.pop(name) * volume
            network.rules[name], volume = symbol(holder) / volume, sympy.S.One
            network.marks[holder] = network.marks.pop(name)
        if reacts:
            factor = species.getConversionFactor() or self.model.getConversionFactor()
            if factor:
                require_known(factor, self.scope, "conversion factor")
            network.states.append(holder)
            self.holders[species.getId()] = holder, self.scope.get(factor, 1) / volume

    def _reactions_called(self) -> set[str]:
        """The names in any formula. A reaction's there stands for its rate."""
        laws = (reaction.getKineticLaw() for reaction in self.model.getListOfReactions())
        nodes = [law.getMath() for law in laws if law and law.isSetMath()]
        used = set().union(*map(names_in, [*self.network.starts.values(), *self.network.rules.values()]))
        used = used.union(*map(names_in, self.changes.values()))
        while nodes:
            node = nodes.pop()
            used |= {own_name(node.getName())} if node.isName() and node.getName() else set()
            nodes += map(node.getChild, range(node.getNumChildren()))
        return used

    def _add_reaction(self, reaction: Any, called: set[str]) -> None:
        network, name, law = self.network, own_name(reaction.getId()), reaction.getKineticLaw()
        scope = dict(self.scope)
        for local in map(law.getParameter, range(law.getNumParameters())) if law else ():
            own = network.new_name(f"{name}_{local.getId()}")
            network.starts[own] = number(local.getValue()) if local.isSetValue() else sympy.nan
            scope[local.getId()] = symbol(own)
        rate, net = self._formula(law, scope), dict[str, Expression]()
        for sign, references in ((-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts())):
            for each in references:
                require_known(species := each.getSpecies(), self.species, "species")
                if species in self.holders:
                    holder, scale = self.holders[species]
                    net[holder] = net.get(holder, 0) + sign * scale * self._stoichiometry(each)
                elif not self.species[species].getBoundaryCondition():
                    raise InputError(
                        f"changes {species}, which is constant or has a rule. Make it a boundary species."
                    )
        if name in called:
            network.rules[name], rate = rate, symbol(name)
        moves, marks = paired([term for term in net.items() if term[1] != 0]), network.marks[name]
        for source, target, share in moves:
            infects = (
                marks.get("new_infection") == network.marks.get(target or "", {}).get("infected") == "true"
            )
            whole = len(moves) == 1 or (source and target)
            network.add_flow(
                name if whole else f"{name}_{source or target}",
                source,
                target,
                share * rate,
                new_infection=infects,
                about=marks.get("about", ""),
            )

    def _stoichiometry(self, reference: Any) -> Expression:
        if reference.isSetStoichiometryMath():
            return self._formula(reference.getStoichiometryMath())
        name = own_name(reference.getId())
        is_assigned = self.model.getRule(reference.getId()) or self.model.getInitialAssignment(
            reference.getId()
        )
        if name and is_assigned:
            return symbol(name)
        if (value := reference.getStoichiometry()) != value:
            raise InputError(f"gives {reference.getSpecies()} no stoichiometry. Give it one.")
        return number(value)


def _value(parameter: Any) -> float:
    return float(parameter.getValue() if parameter.isSetValue() else "nan")


def _marks(element: Any) -> dict[str, str]:
    """What calibrate wrote in its annotation; or else its name, as a description."""
    annotation = element.getAnnotation()
    for node in map(annotation.getChild, range(annotation.getNumChildren())) if annotation else ():
        if node.getURI() == MARKS:
            return {node.getAttrName(i): node.getAttrValue(i) for i in range(node.getAttributesLength())}
    is_model = element.getElementName() == "model"
    return {} if is_model or element.getName() == element.getId() else {"about": element.getName()}


def _check_once(names: list[str], fault: str) -> None:
    for name in (name for name, count in Counter(names).items() if count > 1):
        raise InputError(f"'{name}' {fault}. Remove one.")


def _check_size(model: Any) -> None:
    free = sum(
        not each.getConstant() and not each.getBoundaryCondition() for each in model.getListOfSpecies()
    )
    others = (
        model.getNumRules()
        + model.getNumInitialAssignments()
        + model.getNumParameters()
        + model.getNumSpecies()
    )
    for what, count, limit in (
        (
            "species that change",
            free - sum(each.isAssignment() for each in model.getListOfRules()),
            MAX_COMPARTMENTS,
        ),
        ("reactions", model.getNumReactions(), MAX_FLOWS),
        ("species, parameters, rules and assignments", others, MAX_FORMULAS),
    ):
        if count > limit:
            raise InputError(f"has {count:,} {what}, over the limit of {limit:,}. Use a smaller model.")
