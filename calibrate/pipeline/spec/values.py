"""The kinds of value that a pipeline's keys take."""

import math
import re
from collections.abc import Callable
from datetime import date
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from calibrate.common.clock import Moment, as_day
from calibrate.common.tomlfile import Table
from calibrate.ingest.files.frames import Frame

LARGEST_NUMBER = 1e300
_NUMERIC_KEY = re.compile(r"-?\d{1,7}(\.\d+)?")  # eight digits would be a date, such as 20200325


def require_one_of(table: Table, *keys: str, optional: bool = False) -> None:
    """Refuse a table that has two of these keys, or none unless they are `optional`."""
    given = [key for key in keys if getattr(table, key) is not None]
    if len(given) > 1:
        raise ValueError(f"has both `{given[0]}` and `{given[1]}`. Keep one.")
    if not given and not optional:
        raise ValueError(f"needs one of {', '.join(f'`{key}`' for key in keys)}. Add it.")


def shorthand(key: str) -> BeforeValidator:
    """A bare value stands for a table with this one key."""
    return BeforeValidator(lambda given: given if isinstance(given, dict | Table) else {key: given})


def _is_number(given: Any) -> bool:
    return type(given) in (int, float)  # not isinstance, which would take in true and false


def _number(given: Any, otherwise: str = "") -> float:
    if _is_number(given) and abs(given) < LARGEST_NUMBER and math.isfinite(given):
        return float(given)
    raise ValueError(f"should be a finite number{otherwise}, not {given!r:.60}.")


def _number_or_text(given: Any) -> float | str:
    if isinstance(given, date):
        return str(as_day(given))  # in an expression, a date stands for its `t`
    if isinstance(given, str):
        return given
    return _number(given, ", or a prior or expression in quotes")


def _factor(given: Any) -> float:
    if _number(given) < 0:
        raise ValueError(f"should be greater than or equal to 0, not {given}.")
    return float(given)


def _one_or_each(read: Callable[[Any], Any]) -> BeforeValidator:
    """One value, or nested lists with one for each group."""

    def nested(given: Any) -> Any:
        return [nested(part) for part in given] if isinstance(given, list) else read(given)

    return BeforeValidator(nested)


def _moment(given: Any) -> Moment:
    return _number(given) if _is_number(given) else as_day(given)


def _moment_or_prior(given: Any) -> Moment | str:
    return given if isinstance(given, str) and "(" in given else _moment(given)


def _time_of_a_change(key: Any) -> Moment | str:
    """A table's keys are always text. One that does not begin with a digit is a prior or an expression."""
    if not isinstance(key, str):
        return _moment(key)
    if _NUMERIC_KEY.fullmatch(key):
        return float(key)
    return as_day(key) if re.fullmatch(r"\d.*|", key) else key


def _listed(given: Any) -> Any:
    return [given] if isinstance(given, str) else given


def _file(given: Any) -> str | Frame:
    if not isinstance(given, str | Frame):
        raise ValueError(f"should be a path, not {given!r:.60}.")
    return given


def _columns_by_stratum(given: Any) -> Any:
    """A stratum that is named alone has no column: its groups are the data's regions."""
    return {given: ""} if isinstance(given, str) else given


Value = Annotated[float | str, BeforeValidator(_number_or_text)]  # a number, a prior or an expression
Values = Annotated[Any, _one_or_each(_number_or_text)]
Numbers = Annotated[Any, _one_or_each(_number)]
Factors = Annotated[Any, _one_or_each(_factor)]
Day = Annotated[date, BeforeValidator(as_day)]
When = Annotated[Any, BeforeValidator(_moment)]  # a date, or a number if time is one
Start = Annotated[Any, BeforeValidator(_moment_or_prior)]
Changes = dict[Annotated[Any, BeforeValidator(_time_of_a_change)], Values]
Names = Annotated[list[str], BeforeValidator(_listed), Field(min_length=1)]
Files = Annotated[list[Annotated[Any, AfterValidator(_file)]], BeforeValidator(_listed), Field(min_length=1)]
By = Annotated[dict[str, str], BeforeValidator(_columns_by_stratum)]  # the column with each stratum's labels
Proportion = Annotated[float, Field(ge=0, le=1, strict=True)]
LogSd = Annotated[float, Field(ge=0, le=3, strict=True)]  # an sd on the log scale
