"""The flags that say how to read a data file. They are the options of `read_series`."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from calibrate.cli.options import option

_FLAGS: dict[str, Any] = {
    "date_column": Annotated[str | None, option("--date-column", "NAME", "The column of dates.")],
    "region_column": Annotated[str | None, option("--region-column", "NAME", "The column of regions.")],
    "value_column": Annotated[str | None, option("--value-column", "NAME", "The column of values.")],
    "series_column": Annotated[
        str | None, option("--series-column", "NAME", "The column that names each row's series.")
    ],
    "cumulative": Annotated[
        bool | None, typer.Option("--cumulative/--no-cumulative", help="Whether values are running totals.")
    ],
    "date_order": Annotated[str | None, option("--date-order", "ORDER", "dmy, mdy or ymd.")],
    "decimal": Annotated[str | None, option("--decimal", "MARK", "The decimal mark: '.' or ','.")],
    "encoding": Annotated[str | None, option("--encoding", "NAME", "Such as cp1251.")],
    "sheet": Annotated[str | None, option("--sheet", "NAME", "A workbook's sheet, or a file in a zip.")],
    "where": Annotated[
        list[str] | None,
        option("--where", "COLUMN=VALUE", "Keep these rows. Repeat it to add several values up."),
    ],
    "sum_over": Annotated[
        list[str] | None, option("--sum-over", "COLUMN", "Add up the rows that it tells apart.")
    ],
    "count_rows": Annotated[
        bool | None, typer.Option("--count-rows", help="Each row is one case: a line list.")
    ],
    "weeks": Annotated[str | None, option("--weeks", "iso|mmwr", "The calendar of numbered weeks.")],
    "dated": Annotated[
        str | None, option("--dated", "start|end", "Which day of its period a row's date is.")
    ],
    "gaps": Annotated[str | None, option("--gaps", "missing|zero|covered", "What an absent row means.")],
}


def reads_files(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command these flags, but for any that it defines itself. They reach it in its `**reading`."""
    declared = inspect.signature(command).parameters
    parameters = [parameter for parameter in declared.values() if parameter.kind != parameter.VAR_KEYWORD]
    parameters += [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for name, annotation in _FLAGS.items()
        if name not in declared
    ]
    # typer makes a command's flags from its signature and its annotations.
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command
