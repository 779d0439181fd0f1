"""The kinds of value that a pipeline's keys take."""

import math
import re
from datetime import date, datetime
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from calibrate.common.tomlfile import Table
from calibrate.ingest.files.frames import Frame


def _number_or_text(given: Any) -> Any:
    if isinstance(given, date):
        return str(as_day(given))
    return given if isinstance(given, str) else _number(given, ", or a prior or expression in quotes")


def _number(given: Any, otherwise: str = "") -> float:
    if type(given) in (int, float) and abs(given) < 1e300 and math.isfinite(given):
        return float(given)
    raise ValueError(f"should be a finite number{otherwise}, not {given!r:.60}.")


def _one_or_each(read: Any) -> BeforeValidator:
    """Lists hold a value for each group."""

    def nested(given: Any) -> Any:
        return [nested(part) for part in given] if isinstance(given, list) else read(given)

    return BeforeValidator(nested)


def _factor(given: Any) -> float:
    if _number(given) < 0:
        raise ValueError(f"should be greater than or equal to 0, not {given}.")
    return float(given)


def as_day(given: Any) -> date:
    try:
        if isinstance(given, datetime):
            raise ValueError
        day = given if isinstance(given, date) else date.fromisoformat(given)
    except (TypeError, ValueError):
        raise ValueError(f"{str(given)!r:.60} is not a date. Write it like 2021-12-20.") from None
    if not 1000 <= day.year <= 3000:
        raise ValueError(f"{day} is outside the years 1000 to 3000. Check the year.")
    return day


def _moment(given: Any) -> date | float:
    return _number(given) if type(given) in (int, float) else as_day(given)


def _start(given: Any) -> Any:
    return given if isinstance(given, str) and "(" in given else _moment(given)


def _time_of_a_change(key: Any) -> Any:
    """A table's keys are always text."""
    if isinstance(key, str) and re.fullmatch(r"-?\d{1,7}(\.\d+)?", key):
        return float(key)
    return key if isinstance(key, str) and not re.fullmatch(r"\d.*|", key) else _moment(key)


def _listed(given: Any) -> Any:
    return [given] if isinstance(given, str) else given


def _file(given: Any) -> Any:
    if not isinstance(given, str | Frame):
        raise ValueError(f"should be a path, not {given!r:.60}.")
    return given


def shorthand(key: str) -> BeforeValidator:
    """A bare value stands for a table with this one key."""
    return BeforeValidator(lambda given: given if isinstance(given, dict | Table) else {key: given})


Value = Annotated[float | str, BeforeValidator(_number_or_text)]
Values = Annotated[Any, _one_or_each(_number_or_text)]
Numbers = Annotated[Any, _one_or_each(_number)]
Factors = Annotated[Any, _one_or_each(_factor)]
Day = Annotated[date, BeforeValidator(as_day)]
When = Annotated[Any, BeforeValidator(_moment)]  # a date, or a number if time is one
Start = Annotated[Any, BeforeValidator(_start)]  # or its prior
Changes = dict[Annotated[Any, BeforeValidator(_time_of_a_change)], Values]
Names = Annotated[list[str], BeforeValidator(_listed), Field(min_length=1)]
Files = Annotated[list[Annotated[Any, AfterValidator(_file)]], BeforeValidator(_listed), Field(min_length=1)]
# The column with each stratum's labels. A stratum named alone has the data's regions.
By = Annotated[
    dict[str, str], BeforeValidator(lambda given: {given: ""} if isinstance(given, str) else given)
]
Share = Annotated[float, Field(ge=0, le=1, strict=True)]
Spread = Annotated[float, Field(ge=0, le=3, strict=True)]
Family = Literal[
    "negative_binomial", "poisson", "normal", "lognormal", "student_t", "laplace", "loglaplace", "binomial",
    "beta_binomial",
]  # fmt: skip
