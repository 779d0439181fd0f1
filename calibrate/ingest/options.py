"""What a user can say about a file when its content does not settle how to read it."""

import codecs
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from calibrate.common.errors import InputError

_CHOICES = {
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": (".", ","),
    "weeks": ("iso", "mmwr"),
    "dated": ("start", "end"),
    "gaps": ("missing", "zero", "covered"),
}
_SWITCHES = ("cumulative", "count_rows")


class OpenQuestion(InputError):
    """The file allows two readings. The message names the option that settles it."""


@dataclass(frozen=True)
class ReadOptions:
    """Each field is also a flag of `calibrate data` and a key of a pipeline's `[observe.x]` table."""

    date_column: str | None = None
    region_column: str | None = None
    value_column: str | None = None
    series_column: str | None = None
    cumulative: bool | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    where: Any = None  # becomes a tuple of "COLUMN=VALUE"
    sum_over: Any = None  # becomes a tuple of headings
    count_rows: bool | None = None
    weeks: str | None = None
    dated: str | None = None
    gaps: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "where", conditions(self.where))
        object.__setattr__(self, "sum_over", texts(self.sum_over, "sum_over"))
        for name, value in vars(self).items():
            if name in _CHOICES and value not in (None, *_CHOICES[name]):
                raise InputError(f"{value!r} is not a valid {name}. Use {option(name, *_CHOICES[name])}.")
            if name in _SWITCHES and not isinstance(value, bool | None):
                raise InputError(f"{name} must be true or false, not {value!r:.60}.")
            kinds = str | int | None if name == "sheet" else str | None
            if name not in (*_SWITCHES, "where", "sum_over") and not isinstance(value, kinds):
                raise InputError(f"{name} should be text, not {value!r:.60}.")
        if self.count_rows and (self.value_column or self.cumulative):
            raise InputError("count_rows counts rows, so value_column and cumulative do not apply. Keep one.")
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except (LookupError, ValueError):
                remedy = option("encoding", "cp1252")
                raise InputError(f"{self.encoding!r} is not a text encoding. Try {remedy}.") from None


def texts(given: Any, name: str) -> tuple[str, ...]:
    many = () if given is None else given if isinstance(given, list | tuple) else [given]
    for each in many:
        if not isinstance(each, str):
            raise InputError(f"{name} should be text, or a list of it, not {each!r:.60}.")
    return tuple(many)


def conditions(given: Any) -> tuple[str, ...]:
    """From "age=total", a list of such, or a table such as {age = ["0-4", "5-14"]}."""
    if isinstance(given, Mapping):
        lists = {key: value if isinstance(value, list | tuple) else [value] for key, value in given.items()}
        given = [f"{key}={value}" for key, values in lists.items() for value in values]
    for each in (found := texts(given, "where")):
        if "=" not in each[1:]:
            raise InputError(f"where: {each!r:.60} is not a condition. Write it as COLUMN=VALUE.")
    return found


def option(name: str, *values: str) -> str:
    """An option in both its spellings, for the remedy in a message."""
    values = values or ("NAME",)
    flags = " or ".join(map(_for_a_shell, values))
    return f'--{name.replace("_", "-")} {flags} ({name} = "{values[0]}" in a pipeline)'


def _for_a_shell(value: str) -> str:
    return (
        value
        if value.replace("_", "").replace("=", "").isalnum()
        else "'" + value.replace("'", "'\\''") + "'"
    )


CUMULATIVE_OPTION = "--cumulative or --no-cumulative (cumulative = true or false in a pipeline)"
COUNT_ROWS_OPTION = "--count-rows (count_rows = true in a pipeline)"
