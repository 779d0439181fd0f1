"""What a user can say about a file when its content does not settle how to read it."""

import codecs
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from calibrate.common.errors import InputError

# Remedies for messages. These options take no value, so `option` cannot spell them.
CUMULATIVE_OPTION = "--cumulative or --no-cumulative (cumulative = true or false in a pipeline)"
COUNT_ROWS_OPTION = "--count-rows (count_rows = true in a pipeline)"

_CHOICES = {
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": (".", ","),
    "weeks": ("iso", "mmwr"),
    "dated": ("start", "end"),
    "gaps": ("missing", "zero", "covered"),
}
_SWITCHES = ("cumulative", "count_rows")
_LISTS = ("where", "sum_over")


class OpenQuestion(InputError):
    """The file allows two readings. The message names the option that settles it."""


@dataclass(frozen=True)
class ReadOptions:
    """How to read a file. A field that is None is inferred from the file's content.

    Each field is also a flag of `calibrate data` and a key of a pipeline's `[observe.x]` table.
    """

    date_column: str | None = None
    region_column: str | None = None
    value_column: str | None = None
    series_column: str | None = None  # the column that names each row's series
    cumulative: bool | None = None  # whether the values are running totals
    date_order: str | None = None
    decimal: str | None = None  # the decimal mark
    encoding: str | None = None
    sheet: str | int | None = None  # a workbook's sheet, or a file in a zip
    where: Any = None  # which rows to keep; becomes a tuple of "COLUMN=VALUE"
    sum_over: Any = None  # the columns whose groups are added up; becomes a tuple of headings
    count_rows: bool | None = None  # whether each row is one case
    weeks: str | None = None  # the calendar that numbers the weeks
    dated: str | None = None  # whether a date is the start or the end of its period
    gaps: str | None = None  # what an absent row means

    def __post_init__(self) -> None:
        # The class is frozen, so plain assignment would be refused.
        object.__setattr__(self, "where", conditions(self.where))
        object.__setattr__(self, "sum_over", texts(self.sum_over, "sum_over"))
        for name, value in vars(self).items():
            if value is not None and name not in _LISTS:
                _check_value(name, value)
        if self.count_rows and (self.value_column or self.cumulative):
            raise InputError("count_rows counts rows, so value_column and cumulative do not apply. Keep one.")
        if self.encoding is not None:
            _check_encoding(self.encoding)


def _check_value(name: str, value: object) -> None:
    """Refuse a value that is not among the option's choices, or is of the wrong type."""
    if name in _CHOICES and value not in _CHOICES[name]:
        raise InputError(f"{value!r} is not a valid {name}. Use {option(name, *_CHOICES[name])}.")
    is_sheet_number = name == "sheet" and isinstance(value, int)
    if name in _SWITCHES:
        if not isinstance(value, bool):
            raise InputError(f"{name} must be true or false, not {value!r:.60}.")
    elif not isinstance(value, str) and not is_sheet_number:
        raise InputError(f"{name} should be text, not {value!r:.60}.")


def _check_encoding(encoding: str) -> None:
    """Refuse a name that Python does not know as an encoding of text."""
    try:
        # The look-up alone would accept codecs that are not for text, such as "zip".
        "".encode(codecs.lookup(encoding).name)
    except (LookupError, ValueError):
        remedy = option("encoding", "cp1252")
        raise InputError(f"{encoding!r} is not a text encoding. Try {remedy}.") from None


def as_list(one_or_many: Any) -> Sequence[Any]:
    """Return a list or a tuple as it is, and anything else as a list of one."""
    if isinstance(one_or_many, list | tuple):
        return one_or_many
    return [one_or_many]


def texts(value: Any, name: str) -> tuple[str, ...]:
    """Return the value of the option `name`, which may be None, a text or a list of texts, as a tuple."""
    if value is None:
        return ()
    items = tuple(as_list(value))
    for item in items:
        if not isinstance(item, str):
            raise InputError(f"{name} should be text, or a list of it, not {item!r:.60}.")
    return items


def conditions(where: Any) -> tuple[str, ...]:
    """Return the `where` option as a tuple of "COLUMN=VALUE".

    It may be given as "age=total", as a list of such, or as a table such as {age = ["0-4", "5-14"]}.
    """
    if isinstance(where, Mapping):
        where = [f"{column}={value}" for column, values in where.items() for value in as_list(values)]
    written = texts(where, "where")
    for condition in written:
        if "=" not in condition[1:]:  # the column's name takes at least one character
            raise InputError(f"where: {condition!r:.60} is not a condition. Write it as COLUMN=VALUE.")
    return written


def option(name: str, *values: str) -> str:
    """Spell an option both as a flag and as a pipeline's key, for the remedy in a message."""
    values = values or ("NAME",)
    flag = "--" + name.replace("_", "-")
    alternatives = " or ".join(map(_for_a_shell, values))
    return f'{flag} {alternatives} ({name} = "{values[0]}" in a pipeline)'


def _for_a_shell(value: str) -> str:
    """Quote the value, unless it is a plain word, so that it can be pasted into a shell."""
    if value.replace("_", "").replace("=", "").isalnum():
        return value
    escaped = value.replace("'", "'\\''")
    return f"'{escaped}'"
