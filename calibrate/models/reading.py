"""A model file becomes a `Model`, or one message that says what is wrong with it."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any

import sympy

from calibrate.common.arguments import checked
from calibrate.common.errors import InputError, located, require_known
from calibrate.common.names import Name, expand
from calibrate.common.words import NAME
from calibrate.models.checks import check_names
from calibrate.models.description import ModelDescription
from calibrate.models.expressions import Expression, names_in, parse_by_group, symbol, symbols
from calibrate.models.groups import Groups, entries, members
from calibrate.models.indexed import axes_of, cells_over, each
from calibrate.models.initial import initial_state
from calibrate.models.locate import describe_model
from calibrate.models.model import TIME, Flow, Model, Parameter, Preset, flow_key
from calibrate.models.schema import MAX_FLOWS, ModelFile, ParameterTable

MAX_EXPANDED_NAMES = 20_000


@checked
def load_model(model: str | Path | Mapping[str, Any] | Model, *, preset: str | None = None) -> Model:
    """A model, from its file's path, its bundled name, or a dictionary with the file's keys."""
    if not isinstance(model, Model):
        model = build_model(describe_model(model))
    with located(model.origin):
        return model if preset is None else model.with_values(preset=preset)


@lru_cache(maxsize=64)
def build_model(description: ModelDescription) -> Model:
    return _built(description.file, description, description.origin)


def redefined(model: Model, definitions: Mapping[Name, str], parameters: Mapping[Name, float]) -> Model:
    """The model with more definitions, each replacing any parameter of its name, and more parameters."""
    file = model.description.file
    kept = {name: row for name, row in file.parameters.items() if Name(name).base not in definitions}
    changes = {
        "parameters": kept | {name: ParameterTable(value=value) for name, value in parameters.items()},
        "define": {**file.define, **definitions},
        "presets": {},
    }
    built = _built(file.model_copy(update=changes), model.description, "parameters")
    values = {name: each.value for name, each in model.parameters.items() if name in built.parameters}
    built = built.with_values(values | {k: v for k, v in model.initial.items() if k not in model.starts})
    return replace(built, origin=model.origin, time_unit=model.time_unit, first_time=model.first_time)


def _built(file: ModelFile, description: ModelDescription, origin: str) -> Model:
    with located(origin):
        groups = Groups(file.strata, file.stages)
        check_names(file, groups)
        shapes = _shapes(file, groups)
        whole = {key: groups.total_of(key) for key in file.compartments}
        stages = {stage: groups.symbols(stage) for key in file.stages for stage in groups.stages_of(key)}
        families = stages | whole | {key: groups.symbols(key, axes) for key, axes in shapes.items()}
        # Until flows are linked, a compartment with stages is one symbol, which then becomes their sum.
        scope = symbols([TIME]) | families | {key: groups.symbols(key) for key in file.compartments}
        sums = {
            symbol(k): v for key in file.stages for k, v in _cells(key, whole[key]).items() if v != symbol(k)
        }
        expanded = _expand(file.define, scope, groups.count)
        unexpanded = scope | {key: groups.symbols(key, axes_of(value)) for key, value in expanded.items()}
        written = {key: _parse_at(f"define.{key}", text, unexpanded) for key, text in file.define.items()}
        flows, totals = _flows(file, groups, unexpanded, scope | expanded, sums)
        defined = {key: each(lambda cell: cell.xreplace(sums), value) for key, value in expanded.items()}
        parameters = _values({k: row.value for k, row in file.parameters.items()}, shapes, families)
        compartments = groups.compartments(file.compartments)
        signed = tuple(groups.compartments(file.signed))
        initial, starts = initial_state(file.initial, groups, families, signed, families | defined)
        initial = dict.fromkeys(compartments, 0.0) | initial
        presets = {}
        for key, row in file.presets.items():
            with located(f"presets.{key}"):
                changed = _values(row.parameters, shapes, families)
                levels = initial_state(row.initial, groups, families, signed, {})[0]
                presets[key] = Preset(row.about, changed, levels)
    staged = {Name(key.name): value for key, value in sums.items()}
    written_cells = {k: v for key, value in written.items() for k, v in _cells(key, value).items()}
    used = set().union(*map(names_in, [*written_cells.values(), *(flow.written for flow in flows.values())]))
    rows = {key: file.parameters[Name(key).base] for key in parameters}
    model = Model(
        name=description.name,
        origin=origin,
        title=file.title or description.name,
        compartments=tuple(compartments),
        infected=tuple(groups.compartments(file.infected)),
        parameters={
            key: Parameter(value, rows[key].unit, rows[key].about) for key, value in parameters.items()
        },
        flows=flows,
        initial=initial,
        definitions=staged | {k: v for key, value in defined.items() for k, v in _cells(key, value).items()},
        written_definitions=staged | written_cells,
        presets=presets,
        environment=tuple(groups.compartments(file.environment)),
        descriptions=file.descriptions,
        about=file.about,
        citation=file.citation,
        uses_time=TIME in used and TIME not in (*families, *file.define),
        description=description,
        errata=tuple(file.errata),
        strata={key: tuple(labels) for key, labels in file.strata.items()},
        families={key: v for key, v in (families | defined).items() if axes_of(v) or symbol(key) in sums},
        flow_families=totals,
        stage_totals={key: tuple(sorted(names_in(value))) for key, value in staged.items()},
        as_written=parameters | {key: level for key, level in initial.items() if key not in starts},
        starts=starts,
        signed=signed,
    )
    with located(origin):
        model = model.with_values() if starts else model
    return replace(model, outline=_outline(model, file)) if model.families else model


def _outline(model: Model, file: ModelFile) -> Model:
    """A flow between groups would cancel out of a compartment's equation, so it is shown as a definition."""
    scope = symbols([*(Name(name).base for name in model.scope), *file.compartments, *file.define, TIME])
    shown = {key: parse_by_group(text, scope, to_show=True) for key, text in file.define.items()}
    flows = {}
    for key, row in file.flows.items():
        rate = parse_by_group(row.rate, scope, to_show=True)
        source, target = (end and Name(end).base for end in (row.source, row.to))
        if source == target:
            shown[f"{key}, from {row.source} to {row.to}"] = rate
        else:
            flows[key] = Flow(source, target, rate, rate, row.new_infection, row.about)
    names = {key: tuple(getattr(file, key)) for key in ("compartments", "infected", "environment")}
    return replace(model, flows=flows, written_definitions=shown, **names)  # type: ignore[arg-type]


def _cells(name: str, value: Any) -> dict[Name, Expression]:
    return {Name.of(name, labels): cell for labels, cell in cells_over(axes_of(value), value)}


def _shapes(file: ModelFile, groups: Groups) -> dict[str, Any]:
    """Each parameter's axes. A key such as `susceptibility[child]` changes entries of another."""
    shapes = {}
    for key, row in file.parameters.items():
        with located(f"parameters.{key}"):
            if not Name(key).labels:
                shapes[key] = sorted(axes := groups.axes_by(row.by))
                if axes != shapes[key]:
                    raise InputError(
                        f"`by` should be in this order: {[axis.stratum for axis in shapes[key]]}."
                    )
    return shapes


def _values(
    given: Mapping[Name, Any], shapes: Mapping[str, Any], families: Mapping[str, Any]
) -> dict[Name, float]:
    def values_under(key: Name, value: Any) -> dict[Name, float]:
        with located(f"parameters.{key}"):
            require_known(key.base, shapes, "parameter")
            if key in shapes:
                return entries(key, shapes[key], value)
            return dict.fromkeys(members(key, families), entries(key, (), value)[key])

    return expand(given, values_under)


def _parse_at(place: str, text: str, scope: Mapping[str, Expression]) -> Expression:
    with located(place):
        return parse_by_group(text, scope)


def _expand(texts: Mapping[str, str], scope: Mapping[str, Expression], groups: int) -> dict[str, Expression]:
    """Definitions with the others substituted in. They may come in any order."""
    needs = {name: [used for used in NAME.findall(text) if used in texts] for name, text in texts.items()}
    try:
        order = list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        raise InputError(f"define: {' -> '.join(error.args[1])} is circular. Break the circle.") from None
    expanded: dict[str, Expression] = {}
    sizes: dict[str, int] = {}
    for name in order:
        sizes[name] = sum(sizes.get(used, 1) for used in NAME.findall(texts[name]))
        sizes[name] *= groups if re.search(r"@|\bsum\b", texts[name]) else 1
        if sizes[name] > MAX_EXPANDED_NAMES:
            raise InputError(f"define.{name}: expands to over {MAX_EXPANDED_NAMES:,} terms. Simplify it.")
        # Parsed again, not substituted, so that the parser's limits hold for the whole expression.
        expanded[name] = _parse_at(f"define.{name}", texts[name], {**scope, **expanded})
    return {name: expanded[name] for name in texts}


def _flows(
    file: ModelFile,
    groups: Groups,
    unexpanded: Mapping[str, Any],
    scope: Mapping[str, Any],
    sums: Mapping[Expression, Expression],
) -> tuple[dict[Name, Flow], dict[str, Any]]:
    """Every flow; and each written one that stands for several, as the sums of their keys."""
    flows: dict[Name, Flow] = {}
    totals = {}
    for name, table in file.flows.items():
        with located(f"flows.{name}"):
            for end in (table.source, table.to):
                if end is not None:
                    require_known(Name(end).base, file.compartments, "compartment")
            if table.new_infection and Name(table.to or "").base not in file.infected:
                raise InputError("is a new infection, so its `to` must be listed in `infected`.")
            rates = [parse_by_group(table.rate, each) for each in (unexpanded, scope)]
            axes = groups.flow_axes(table.source, table.to, rates[1]) if table.source or table.to else ()
            written, links = (list(groups.links(name, table.source, table.to, rate, axes)) for rate in rates)
            if not links:
                raise InputError("goes nowhere. Give `from`, `to`, or two different compartments.")
            parts: dict[str | None, list[Expression]] = {}
            for link, as_written in zip(links, written, strict=True):
                if link.name in flows:
                    raise InputError(
                        f"needs the name '{link.name}' for a stage. Rename the flow that has it."
                    )
                is_infection = table.new_infection and link.of is not None
                rate = link.rate.xreplace(sums)
                flows[link.name] = Flow(
                    link.source, link.target, rate, as_written.rate, is_infection, table.about
                )
                parts.setdefault(link.of, []).append(symbol(flow_key(link.name)))
            if name not in flows:
                keys = groups.symbols(name, axes)
                totals[name] = each(lambda key, parts=parts: sympy.Add(*parts.get(key.name, ())), keys)
        if len(flows) > MAX_FLOWS:
            raise InputError(f"its strata and stages make over the limit of {MAX_FLOWS:,} flows. Use fewer.")
    return flows, totals
