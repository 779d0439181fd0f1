"""A model file becomes a `Model`, or one message that says what is wrong with it."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from calibrate.common.arguments import checked
from calibrate.common.errors import located
from calibrate.common.names import Name
from calibrate.models.checks import check_names
from calibrate.models.definitions import Definitions, read_definitions
from calibrate.models.description import ModelDescription
from calibrate.models.expressions import names_in, symbol, symbols
from calibrate.models.flows import read_flows
from calibrate.models.groups import Groups
from calibrate.models.indexed import ByGroup, axes_of, named_cells
from calibrate.models.initial import read_initial_state
from calibrate.models.locate import describe_model
from calibrate.models.model import TIME, Flow, Model, Parameter, Preset
from calibrate.models.parsing import parse_by_group
from calibrate.models.schema import ModelFile, ParameterTable
from calibrate.models.vocabulary import Vocabulary


@checked
def load_model(model: str | Path | Mapping[str, Any] | Model, *, preset: str | None = None) -> Model:
    """Read a model, and check it.

    Args:
        model: The name of a bundled model, such as "seir"; the path of a TOML or SBML file; a dictionary with
            a model file's keys, which docs/models.md lists; or a model that is already loaded.
        preset: The name of one of the model's presets, whose values then replace its own.

    Returns:
        The model, which shows its equations when printed. `with_values` gives a changed copy of it, and
        `to_toml` and `to_sbml` give it as text. `simulate`, `analyze` and a pipeline's `model` all take it.

    Raises:
        InputError: If there is no such model or preset, or the model is not valid. The message names the key
            that is at fault, and the remedy.

    Example:
        >>> import calibrate
        >>> calibrate.load_model({
        ...     "compartments": ["S", "I"],
        ...     "infected": ["I"],
        ...     "parameters": {"beta": 0.0005, "gamma": 0.25},
        ...     "flows": {
        ...         "infection": {"from": "S", "to": "I", "rate": "beta * S * I", "new_infection": True},
        ...         "recovery": {"from": "I", "to": "S", "rate": "gamma * I"},
        ...     },
        ...     "initial": {"S": 999, "I": 1},
        ... })
        SI
        dS/dt = γ·I − β·I·S
        dI/dt = β·I·S − γ·I
    """
    if not isinstance(model, Model):
        model = build_model(describe_model(model))
    if preset is None:
        return model
    with located(model.origin):
        return model.with_values(preset=preset)


@lru_cache(maxsize=64)
def build_model(description: ModelDescription) -> Model:
    """The model of a description. Equal descriptions share one model, and so share what is cached for it."""
    return _built(description.file, description, description.origin)


def redefined(model: Model, definitions: Mapping[Name, str], parameters: Mapping[Name, float]) -> Model:
    """The model with more definitions, each replacing any parameter of its name, and more parameters."""
    file = model.description.file
    kept = {key: table for key, table in file.parameters.items() if key.base not in definitions}
    added = {name: ParameterTable(value=value) for name, value in parameters.items()}
    changes = {
        "parameters": kept | added,
        "define": {**file.define, **definitions},
        "presets": {},  # which may set a parameter that is gone
    }
    # A fault here lies in the pipeline's `[parameters]`, so messages name that and not the model's file.
    rebuilt = _built(file.model_copy(update=changes), model.description, "parameters")

    # The model's values may have been changed since its file was read.
    levels = {name: level for name, level in model.initial.items() if name not in model.starts}
    values: dict[str, float] = {
        name: parameter.value for name, parameter in model.parameters.items() if name in rebuilt.parameters
    }
    rebuilt = rebuilt.with_values(values | levels)
    return replace(rebuilt, origin=model.origin, time_unit=model.time_unit, first_time=model.first_time)


def _built(file: ModelFile, description: ModelDescription, origin: str) -> Model:
    with located(origin):
        groups = Groups(file.strata, file.stages)
        check_names(file, groups)
        model = _expanded(file, Vocabulary.of(file, groups), description, origin)
        if model.starts:
            model = model.with_values()  # which works out the initial formulas, and checks their values
    if model.families:
        return replace(model, outline=_outline(model, file))
    return model


def _expanded(file: ModelFile, vocabulary: Vocabulary, description: ModelDescription, origin: str) -> Model:
    """The model with a compartment for each stage in each group. Those with a formula still start at 0."""
    groups = vocabulary.groups
    compartments = tuple(groups.compartments(file.compartments))
    signed = tuple(groups.compartments(file.signed))
    definitions = read_definitions(file.define, vocabulary)
    flows = read_flows(file, vocabulary, definitions)
    parameters = _parameters(file, vocabulary)
    meanings = dict(vocabulary.families) | dict(definitions.expanded)
    state = read_initial_state(file.initial, vocabulary, signed, meanings)
    presets = _presets(file, vocabulary, signed)

    initial = dict.fromkeys(compartments, 0.0) | state.numbers
    values_written: dict[str, float] = {name: parameter.value for name, parameter in parameters.items()}
    values_written |= {name: level for name, level in initial.items() if name not in state.formulas}
    # The total of a compartment's stages is one more definition.
    stage_sums = {Name(total.name): stages for total, stages in vocabulary.stage_sums.items()}
    return Model(
        name=description.name,
        origin=origin,
        title=file.title or description.name,
        compartments=compartments,
        infected=tuple(groups.compartments(file.infected)),
        parameters=parameters,
        flows=flows.by_name,
        initial=initial,
        definitions=stage_sums | named_cells(definitions.expanded),
        written_definitions=stage_sums | named_cells(definitions.written),
        presets=presets,
        environment=tuple(groups.compartments(file.environment)),
        descriptions=file.descriptions,
        about=file.about,
        citation=file.citation,
        uses_time=TIME not in meanings and _uses_t(definitions, flows.by_name.values()),
        description=description,
        errata=tuple(file.errata),
        strata={stratum: tuple(labels) for stratum, labels in file.strata.items()},
        families=_standing_for_several(meanings, vocabulary),
        flow_families=flows.families,
        stage_totals={total: tuple(sorted(names_in(stages))) for total, stages in stage_sums.items()},
        as_written=values_written,
        starts=state.formulas,
        signed=signed,
    )


def _parameters(file: ModelFile, vocabulary: Vocabulary) -> dict[Name, Parameter]:
    """Each entry of each parameter. An entry has the unit and the description of the whole."""
    values = vocabulary.parameter_values({key: table.value for key, table in file.parameters.items()})
    parameters = {}
    for name, value in values.items():
        whole = file.parameters[name.base]
        parameters[name] = Parameter(value, whole.unit, whole.about)
    return parameters


def _presets(file: ModelFile, vocabulary: Vocabulary, signed: Collection[Name]) -> dict[str, Preset]:
    presets = {}
    for name, table in file.presets.items():
        with located(f"presets.{name}"):
            parameters = vocabulary.parameter_values(table.parameters)
            state = read_initial_state(table.initial, vocabulary, signed, scope={})  # it has no formulas
        presets[name] = Preset(table.about, parameters, state.numbers)
    return presets


def _uses_t(definitions: Definitions, flows: Iterable[Flow]) -> bool:
    formulas = [*named_cells(definitions.written).values(), *(flow.written for flow in flows)]
    return any(TIME in names_in(formula) for formula in formulas)


def _standing_for_several(meanings: Mapping[str, ByGroup], vocabulary: Vocabulary) -> dict[str, ByGroup]:
    """The names that have groups or stages."""
    return {
        name: value
        for name, value in meanings.items()
        if axes_of(value) or symbol(name) in vocabulary.stage_sums
    }


def _outline(model: Model, file: ModelFile) -> Model:
    """The model as its file has it, with its strata and stages not expanded. It is only for showing."""
    bases = [name.base for name in (*model.compartments, *model.parameters)]
    scope = symbols([*bases, *file.compartments, *file.define, TIME])
    definitions = {name: parse_by_group(text, scope, to_show=True) for name, text in file.define.items()}
    flows = {}
    for name, table in file.flows.items():
        rate = parse_by_group(table.rate, scope, to_show=True)
        source = table.source.base if table.source else None
        target = table.to.base if table.to else None
        if source == target:
            # A flow between groups would cancel out of its compartment's equation, so it is shown apart.
            definitions[Name(f"{name}, from {table.source} to {table.to}")] = rate
        else:
            flows[name] = Flow(source, target, rate, rate, table.new_infection, table.about)
    return replace(
        model,
        compartments=tuple(file.compartments),
        infected=tuple(file.infected),
        environment=tuple(file.environment),
        flows=flows,
        written_definitions=definitions,
    )
