"""The keys of a model file, and the rules for its names. docs/models.md explains each."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, StrictBool, model_validator

from calibrate.common.errors import InputError, located, require_known
from calibrate.common.names import split_name
from calibrate.common.tomlfile import Table
from calibrate.common.words import NAME
from calibrate.models.groups import Groups

MAX_COMPARTMENTS = 300
MAX_FLOWS = 2000


def _numbers(given: Any) -> Any:
    if isinstance(given, list):
        return [_numbers(part) for part in given]
    if type(given) not in (int, float) or not abs(given) < 1e300:
        raise ValueError(f"should be a finite number, not {given!r:.60}.")
    return float(given)


def _formula_or_numbers(given: Any) -> Any:
    return given if isinstance(given, str) else _numbers(given)


Numbers = Annotated[Any, AfterValidator(_numbers)]  # one, or nested lists with one for each group
Start = Annotated[Any, AfterValidator(_formula_or_numbers)]
Labels = Annotated[list[Annotated[str, Field(coerce_numbers_to_str=True)]], Field(min_length=1)]


class ParameterTable(Table):
    value: Numbers
    by: Annotated[list[str], BeforeValidator(lambda by: [by] if isinstance(by, str) else by)] = Field([])
    unit: str = ""
    about: str = ""

    @model_validator(mode="before")
    @classmethod
    def _bare_number(cls, given: Any) -> Any:
        return given if isinstance(given, Mapping) else {"value": given}


class _FlowTable(Table):
    source: str | None = Field(None, alias="from")
    to: str | None = None
    rate: str = Field(coerce_numbers_to_str=True)
    new_infection: StrictBool = False
    about: str = ""


class _PresetTable(Table):
    about: str = ""
    parameters: dict[str, Numbers] = Field(default_factory=dict)
    initial: dict[str, Numbers] = Field(default_factory=dict)


class ModelFile(Table):
    title: str = ""
    about: str = ""
    citation: str = ""
    errata: list[str] = Field(default_factory=list)
    compartments: list[str] = Field(min_length=1, max_length=MAX_COMPARTMENTS)
    infected: list[str] = Field(default_factory=list)
    environment: list[str] = Field(default_factory=list)
    signed: list[str] = Field(default_factory=list)
    strata: dict[str, Labels] = Field(default_factory=dict, max_length=6)
    stages: dict[str, Annotated[int, Field(strict=True, ge=1)]] = Field(default_factory=dict)
    descriptions: dict[str, str] = Field(default_factory=dict)
    parameters: dict[str, ParameterTable] = Field(default_factory=dict)
    define: dict[str, Annotated[str, Field(coerce_numbers_to_str=True)]] = Field(default_factory=dict)
    flows: dict[str, _FlowTable] = Field(min_length=1, max_length=MAX_FLOWS)
    initial: dict[str, Start] = Field(default_factory=dict)
    presets: dict[str, _PresetTable] = Field(default_factory=dict)


def check_name(name: str) -> None:
    if not NAME.fullmatch(name) or len(name) > 64:
        raise InputError(
            f"{name!r:.70} is not a name. Use up to 64 letters, digits and underscores, not led by a digit."
        )


def check_names(file: ModelFile, groups: Groups) -> None:
    size = groups.count * sum(file.stages.get(name, 1) for name in file.compartments)
    if size > MAX_COMPARTMENTS:
        raise InputError(
            f"its strata and stages make {size:,} compartments, over the limit of {MAX_COMPARTMENTS}. Use fewer."
        )
    stages = [stage for name in file.stages for stage in groups.stages_of(name) if stage != name]
    seen = dict.fromkeys(stages, "stages")
    for section in ("compartments", "parameters", "define", "flows"):
        for name in getattr(file, section):
            if section == "parameters" and name.endswith("]") and file.strata:
                continue
            with located(section):
                check_name(name)
                if name in seen and section != "flows":
                    raise InputError(f"'{name}' is already in {seen[name]}. Rename one of them.")
            seen[name] = section
    for section in ("infected", "environment", "signed", "stages", "initial"):
        names = list(getattr(file, section))
        with located(section):
            for name in names:
                if section == "initial":
                    require_known(split_name(name)[0], [*file.compartments, *stages], "compartment")
                    continue
                require_known(name, file.compartments, "compartment")
                if names.count(name) > 1:
                    raise InputError(f"'{name}' is listed twice. Remove one.")
    with located("descriptions"):
        for name in file.descriptions:
            require_known(name, [*file.compartments, *file.define], "compartment or definition")
    for key, preset in file.presets.items():
        with located(f"presets.{key}"):
            for name in preset.parameters:
                require_known(split_name(name)[0], file.parameters, "parameter")
            for name in preset.initial:
                require_known(split_name(name)[0], file.compartments, "compartment")
