"""The keys of a model file. docs/models.md explains each."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, StrictBool, model_validator

from calibrate.common.names import Name
from calibrate.common.tomlfile import Table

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
    source: Name | None = Field(None, alias="from")
    to: Name | None = None
    rate: str = Field(coerce_numbers_to_str=True)
    new_infection: StrictBool = False
    about: str = ""


class _PresetTable(Table):
    about: str = ""
    parameters: dict[Name, Numbers] = Field(default_factory=dict)
    initial: dict[Name, Numbers] = Field(default_factory=dict)


class ModelFile(Table):
    title: str = ""
    about: str = ""
    citation: str = ""
    errata: list[str] = Field(default_factory=list)
    compartments: list[Name] = Field(min_length=1, max_length=MAX_COMPARTMENTS)
    infected: list[Name] = Field(default_factory=list)
    environment: list[Name] = Field(default_factory=list)
    signed: list[Name] = Field(default_factory=list)
    strata: dict[str, Labels] = Field(default_factory=dict, max_length=6)
    stages: dict[str, Annotated[int, Field(strict=True, ge=1)]] = Field(default_factory=dict)
    descriptions: dict[str, str] = Field(default_factory=dict)
    parameters: dict[Name, ParameterTable] = Field(default_factory=dict)
    define: dict[Name, Annotated[str, Field(coerce_numbers_to_str=True)]] = Field(default_factory=dict)
    flows: dict[Name, _FlowTable] = Field(min_length=1, max_length=MAX_FLOWS)
    initial: dict[Name, Start] = Field(default_factory=dict)
    presets: dict[str, _PresetTable] = Field(default_factory=dict)
