"""An SBML file becomes a `Network`. A species stays what its formulas take it for: an amount or a concentration.

SBML's "compartment" is a volume that holds species. It is a species that becomes a compartment of the model.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import sympy

from calibrate.common.errors import InputError, located, require_known
from calibrate.exchange.sbml.document import open_sbml
from calibrate.exchange.sbml.formulas import Function, Scope, children, from_sbml, model_name, number
from calibrate.exchange.sbml.network import MARKS, NOT_GIVEN, Network, NetworkFlow
from calibrate.exchange.sbml.pairing import Move, Term, moves_in, paired
from calibrate.models.expressions import Expression, names_in, symbol
from calibrate.models.schema import MAX_COMPARTMENTS, MAX_FLOWS

MAX_FORMULAS = (
    10_000  # species, parameters, rules and assignments. Set by hand, to bound the time to read them.
)


def read_sbml(path: Path) -> Network:
    """The equations of the model in an SBML file."""
    document = open_sbml(path)  # which owns the model, so it must outlive the reading
    with located(str(path)):
        return _Reader(document.getModel()).read()


class _Reactant(NamedTuple):
    """A species that reactions may change."""

    state: str  # which holds the species, or its amount
    scale: Expression  # the change in the state for each unit of substance that reacts


class _Reader:
    """It reads one of libSBML's models. That knows elements by id, and the network by the `model_name` of it."""

    def __init__(self, model: Any) -> None:
        _check_size(model)
        self.model = model
        self.species = {species.getId(): species for species in model.getListOfSpecies()}
        quantities = [*model.getListOfCompartments(), *model.getListOfSpecies(), *model.getListOfParameters()]
        elements = [*quantities, *_references_with_ids(model), *model.getListOfReactions()]
        names = [model_name(element.getId()) for element in elements]
        _check_once(names, "is the id of two things")

        self.scope = {element.getId(): symbol(model_name(element.getId())) for element in elements}
        self.functions = {
            definition.getId(): _function(definition) for definition in model.getListOfFunctionDefinitions()
        }
        self.network = Network(
            title=model.getName() or model.getId(),
            names=set(names),
            identifiers=tuple(quantity.getId() for quantity in quantities),
            species=set(map(model_name, self.species)),
            about=_marks(model).get("about", ""),
            marks={model_name(element.getId()): _marks(element) for element in elements},
        )
        self.derivatives: dict[str, Expression] = {}  # from rate rules
        self.reactants: dict[str, _Reactant] = {}  # by id

    def read(self) -> Network:
        self._read_values()
        self._read_assignments_and_rules()
        for species in self.species.values():
            self._add_species(species)
        self._add_rate_rules()
        names_used = self._names_in_formulas()
        for reaction in self.model.getListOfReactions():
            with located(f"reaction {reaction.getId()}"):
                self._add_reaction(reaction, names_used)
        return self.network

    def _formula(self, element: Any, scope: Scope | None = None) -> Expression:
        """The mathematics of an element, which may itself be missing."""
        math_node = element.getMath() if element else None
        return from_sbml(math_node, scope or self.scope, self.functions)

    # Values

    def _read_values(self) -> None:
        values = {}
        for compartment in self.model.getListOfCompartments():
            values[compartment.getId()] = compartment.getSize() if compartment.isSetSize() else 1
        for reference in _references_with_ids(self.model):
            values[reference.getId()] = reference.getStoichiometry()
        # Volumes and stoichiometries become parameters only if something uses them.
        self.network.spare = set(map(model_name, values))
        for parameter in self.model.getListOfParameters():
            values[parameter.getId()] = parameter.getValue() if parameter.isSetValue() else math.nan

        for identifier, value in values.items():
            with located(identifier):
                self.network.starts[model_name(identifier)] = (
                    NOT_GIVEN if math.isnan(value) else number(value)
                )
        for identifier, species in self.species.items():
            with located(f"species {identifier}"):
                self.network.starts[model_name(identifier)] = self._first_level(species)

    def _first_level(self, species: Any) -> Expression:
        require_known(species.getCompartment(), self.scope, "compartment")
        if species.isSetInitialAmount():
            amount = number(species.getInitialAmount())
        elif species.isSetInitialConcentration():
            amount = number(species.getInitialConcentration()) * self.scope[species.getCompartment()]
        else:
            return NOT_GIVEN
        return amount / self._amount_per_unit(species)

    def _amount_per_unit(self, species: Any) -> Expression:
        """1 if formulas take the species for an amount, or its volume if they take it for a concentration."""
        compartment = self.model.getCompartment(species.getCompartment())
        has_volume = compartment and compartment.getSpatialDimensionsAsDouble() != 0
        if has_volume and not species.getHasOnlySubstanceUnits():
            return self.scope[compartment.getId()]
        return sympy.S.One

    # Assignments and rules

    def _read_assignments_and_rules(self) -> None:
        network = self.network
        assignments = list(self.model.getListOfInitialAssignments())
        rules = list(self.model.getListOfRules())
        _check_once([rule.getVariable() for rule in rules], "has two rules")
        assigned = [rule.getVariable() for rule in rules if rule.isAssignment()]
        assigned += [assignment.getSymbol() for assignment in assignments]
        _check_once(assigned, "is assigned twice")

        for assignment in assignments:
            with located(f"the initial assignment to {assignment.getSymbol()}"):
                name = self._quantity(assignment.getSymbol())
                network.starts[name] = self._formula(assignment)
        for rule in rules:
            with located(f"the rule for {rule.getVariable()}"):
                name = self._quantity(rule.getVariable())
                formulas = self.derivatives if rule.isRate() else network.rules
                formulas[name] = self._formula(rule)
        for name in network.rules:  # which hold at the start too
            del network.starts[name]

    def _quantity(self, identifier: str) -> str:
        name = model_name(identifier)
        require_known(name, self.network.starts, "quantity")
        return name

    def _add_rate_rules(self) -> None:
        network = self.network
        for name in self.derivatives:
            if name not in network.states:
                network.states.append(name)
            network.marks[name]["signed"] = "true"  # nothing keeps it above zero
        for move in moves_in(self.derivatives):
            network.add_flow(_name_of_move(move), NetworkFlow(move.source, move.target, move.rate))

    # Species

    def _add_species(self, species: Any) -> None:
        network = self.network
        state = model_name(species.getId())
        if state in self.derivatives:
            network.states.append(state)
            return
        if state in network.rules:
            return
        volume = self._amount_per_unit(species)
        if any(name in network.rules or name in self.derivatives for name in names_in(volume)):
            state = self._hold_as_amount(state, volume)
            volume = sympy.S.One
        if not (species.getBoundaryCondition() or species.getConstant()):
            self.reactants[species.getId()] = _Reactant(state, self._conversion_factor(species) / volume)
            network.states.append(state)

    def _hold_as_amount(self, concentration: str, volume: Expression) -> str:
        """Add a quantity for a species' amount, and return its name. Its concentration becomes a rule.

        In a volume that changes, it is the amount that is conserved.
        """
        network = self.network
        amount = network.new_name(f"{concentration}_amount")
        network.starts[amount] = network.starts.pop(concentration) * volume
        network.rules[concentration] = symbol(amount) / volume
        network.marks[amount] = network.marks.pop(concentration)
        return amount

    def _conversion_factor(self, species: Any) -> Expression:
        identifier = species.getConversionFactor() or self.model.getConversionFactor()
        if identifier:
            require_known(identifier, self.scope, "conversion factor")
        return self.scope.get(identifier, sympy.S.One)

    # Reactions

    def _names_in_formulas(self) -> set[str]:
        names: set[str] = set()
        for formulas in (self.network.starts, self.network.rules, self.derivatives):
            names.update(*map(names_in, formulas.values()))
        # The kinetic laws are not yet read, so their syntax trees are searched.
        laws = [reaction.getKineticLaw() for reaction in self.model.getListOfReactions()]
        nodes = [law.getMath() for law in laws if law and law.isSetMath()]
        while nodes:
            node = nodes.pop()
            if node.isName() and node.getName():
                names.add(model_name(node.getName()))
            nodes += children(node)
        return names

    def _add_reaction(self, reaction: Any, names_used: set[str]) -> None:
        """Add a flow for each pair of species that the reaction changes, and for each one that is left over."""
        network = self.network
        name = model_name(reaction.getId())
        law = reaction.getKineticLaw()
        rate = self._formula(law, self.scope | self._add_local_parameters(name, law))
        moves = paired(self._net_changes(reaction))
        if name in names_used:  # in a formula, a reaction's id stands for its rate
            network.rules[name] = rate
            rate = symbol(name)

        is_infection = network.mark(name, "new_infection") == "true"
        for move in moves:
            enters_infected = network.mark(move.target or "", "infected") == "true"
            flow = NetworkFlow(
                source=move.source,
                target=move.target,
                rate=move.rate * rate,
                new_infection=is_infection and enters_infected,
                about=network.mark(name, "about"),
            )
            if len(moves) == 1 or move.has_both_ends:
                network.add_flow(name, flow)
            else:
                network.add_flow(f"{name}_{move.source or move.target}", flow)

    def _add_local_parameters(self, reaction_name: str, law: Any) -> dict[str, Expression]:
        """Add each as a constant named after its reaction, and return what their ids mean in the law."""
        if not law:
            return {}
        scope = {}
        for parameter in map(law.getParameter, range(law.getNumParameters())):
            name = self.network.new_name(f"{reaction_name}_{parameter.getId()}")
            self.network.starts[name] = number(parameter.getValue()) if parameter.isSetValue() else NOT_GIVEN
            scope[parameter.getId()] = symbol(name)
        return scope

    def _net_changes(self, reaction: Any) -> list[Term]:
        """How much each state changes for each unit of the reaction. In S + I -> 2 I, I gains 1."""
        changes: dict[str, Expression] = defaultdict(int)
        for sign, references in ((-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts())):
            for reference in references:
                species = reference.getSpecies()
                require_known(species, self.species, "species")
                if species in self.reactants:
                    state, scale = self.reactants[species]
                    changes[state] += sign * scale * self._stoichiometry(reference)
                elif not self.species[species].getBoundaryCondition():
                    raise InputError(
                        f"changes {species}, which is constant or has a rule. Make it a boundary species."
                    )
        return [Term(state, change) for state, change in changes.items() if change != 0]

    def _stoichiometry(self, reference: Any) -> Expression:
        if reference.isSetStoichiometryMath():  # as level 2 gives a formula
            return self._formula(reference.getStoichiometryMath())
        identifier = reference.getId()  # by which level 3 gives one
        if identifier and (self.model.getRule(identifier) or self.model.getInitialAssignment(identifier)):
            return symbol(model_name(identifier))
        value = reference.getStoichiometry()
        if math.isnan(value):
            raise InputError(f"gives {reference.getSpecies()} no stoichiometry. Give it one.")
        return number(value)


def _references_with_ids(model: Any) -> Iterator[Any]:
    """Yield the reactants and products that have ids. In a formula, such an id stands for a stoichiometry."""
    for reaction in model.getListOfReactions():
        for reference in (*reaction.getListOfReactants(), *reaction.getListOfProducts()):
            if reference.isSetId():
                yield reference


def _function(definition: Any) -> Function:
    arguments = map(definition.getArgument, range(definition.getNumArguments()))
    return Function([argument.getName() for argument in arguments], definition.getBody())


def _name_of_move(move: Move) -> str:
    if move.has_both_ends:
        return f"{move.source}_to_{move.target}"
    if move.source:
        return f"out_of_{move.source}"
    return f"into_{move.target}"


def _marks(element: Any) -> dict[str, str]:
    """What calibrate wrote in the element's annotation; or else its name, as a description."""
    annotation = element.getAnnotation()
    if annotation:
        for node in children(annotation):
            if node.getURI() == MARKS:
                return {node.getAttrName(i): node.getAttrValue(i) for i in range(node.getAttributesLength())}
    is_model = element.getElementName() == "model"  # whose name is its title
    if is_model or element.getName() == element.getId():
        return {}
    return {"about": element.getName()}


def _check_once(names: list[str], fault: str) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"'{name}' {fault}. Remove one.")


def _check_size(model: Any) -> None:
    """Refuse a model that is over a limit, before any time is spent on its formulas."""
    free_species = sum(
        not species.getConstant() and not species.getBoundaryCondition()
        for species in model.getListOfSpecies()
    )
    # Any assignment rule may be for a species, which would then be no compartment.
    assignment_rules = sum(rule.isAssignment() for rule in model.getListOfRules())
    quantities = model.getNumSpecies() + model.getNumParameters()
    formulas = model.getNumRules() + model.getNumInitialAssignments()
    _check_count(free_species - assignment_rules, "species that change", MAX_COMPARTMENTS)
    _check_count(model.getNumReactions(), "reactions", MAX_FLOWS)
    _check_count(quantities + formulas, "species, parameters, rules and assignments", MAX_FORMULAS)


def _check_count(count: int, what: str, limit: int) -> None:
    if count > limit:
        raise InputError(f"has {count:,} {what}, over the limit of {limit:,}. Use a smaller model.")
