"""The keys of a model file. docs/models.md explains each."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, StrictBool, model_validator

from calibrate.common.names import Name
from calibrate.common.tomlfile import Table

# Set by hand, so that no file takes unreasonably long to build and compile. The first two hold both as the
# model is written and once its strata and stages are expanded.
MAX_COMPARTMENTS = 300
MAX_FLOWS = 2000
MAX_STRATA = 6
LARGEST_NUMBER = 1e300  # a round number a little below the largest float


def _numbers(written: Any) -> Any:
    """A finite number as a float, or nested lists of them."""
    if isinstance(written, list):
        return [_numbers(part) for part in written]
    is_number = type(written) in (int, float)  # `isinstance` would let true and false through
    if not (is_number and abs(written) < LARGEST_NUMBER):
        raise ValueError(f"should be a finite number, not {written!r:.60}.")
    return float(written)


def _formula_or_numbers(written: Any) -> Any:
    return written if isinstance(written, str) else _numbers(written)


def _text_as_list(written: Any) -> Any:
    return [written] if isinstance(written, str) else written


Numbers = Annotated[Any, AfterValidator(_numbers)]  # one, or nested lists with one for each group
InitialValue = Annotated[Any, AfterValidator(_formula_or_numbers)]
Text = Annotated[str, Field(coerce_numbers_to_str=True)]  # a label or an expression may be a bare number
StratumLabels = Annotated[list[Text], Field(min_length=1)]
StageCount = Annotated[int, Field(strict=True, ge=1)]


class ParameterTable(Table):
    value: Numbers
    by: Annotated[list[str], BeforeValidator(_text_as_list)] = Field([])
    unit: str = ""
    about: str = ""

    @model_validator(mode="before")
    @classmethod
    def _bare_number(cls, written: Any) -> Any:
        """`beta = 0.5` is short for `beta = { value = 0.5 }`."""
        return written if isinstance(written, Mapping) else {"value": written}


class _FlowTable(Table):
    source: Name | None = Field(None, alias="from")
    to: Name | None = None
    rate: Text
    new_infection: StrictBool = False
    about: str = ""


FlowTable = _FlowTable  # the class's own name is part of the released schema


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
    strata: dict[str, StratumLabels] = Field(default_factory=dict, max_length=MAX_STRATA)
    stages: dict[str, StageCount] = Field(default_factory=dict)
    descriptions: dict[str, str] = Field(default_factory=dict)
    parameters: dict[Name, ParameterTable] = Field(default_factory=dict)
    define: dict[Name, Text] = Field(default_factory=dict)
    flows: dict[Name, FlowTable] = Field(min_length=1, max_length=MAX_FLOWS)
    initial: dict[Name, InitialValue] = Field(default_factory=dict)
    presets: dict[str, _PresetTable] = Field(default_factory=dict)
