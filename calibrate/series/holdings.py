"""Which columns of which files hold the series and the region that a user names."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from calibrate.ingest.panel import Column, Panel
from calibrate.ingest.regions import Region
from calibrate.ingest.vocabulary import COUNTS, LEVELS, meaning
from calibrate.ingest.words import fold, printable, words


class Holding(NamedTuple):
    """Some of a file's columns for one region. Those of one series are its counts, its totals or both."""

    panel: Panel
    region: Region
    columns: list[Column]


def canonical_series(asked: str, names: Sequence[str]) -> str:
    """Return the name of the series that is meant: one of `names`, or else a standard one, or else as asked."""
    if asked in names:
        return asked
    for name in names:
        if fold(name) == fold(asked):
            return name
    standard_name, _ = meaning(asked)
    return standard_name or printable(asked)


def holdings_of_series(
    holdings: Sequence[Holding], name: str, asked: str, *, is_one_file: bool
) -> list[Holding]:
    """Narrow a region's holdings to the series `name`, which the user wrote as `asked`. There may be none."""
    # The first rule that any column meets is used, so a loose match is never mixed with an exact one.
    rules: tuple[Callable[[Column], bool], ...] = (
        lambda column: column.series == name,
        lambda column: fold(name) in map(fold, column.aliases),
        lambda column: column.only is None and fold(column.heading) == fold(asked),
        # A column such as `value` takes any name, unless another file might be what is meant.
        lambda column: column.is_anonymous and is_one_file,
    )
    for rule in rules:
        narrowed = [_narrow(holding, rule) for holding in holdings]
        matches = [holding for holding in narrowed if holding.columns]
        if matches:
            return matches
    return []


def _narrow(holding: Holding, rule: Callable[[Column], bool]) -> Holding:
    """Keep the columns that meet the rule, but for named ones that are empty in this region."""
    columns = [
        column
        for column in holding.columns
        if rule(column) and (column.is_anonymous or holding.panel.has_values(holding.region, column))
    ]
    return holding._replace(columns=columns)


def columns_named_for(region: str, columns: list[Column]) -> list[Column]:
    """Return the columns whose headings name a region, or all of them if none does.

    In a table such as `date,North,South` or `date,North_cases,South_cases`, the region North means its columns.
    """
    region_words = words(region)
    if not region_words:
        return columns
    named = []
    for column in columns:
        if column.series in (*COUNTS, *LEVELS):
            continue
        if fold(column.series) == fold(region):
            return [replace(column, is_anonymous=True)]
        named += _as_standard_series(column, region_words)
    return named or columns


def _as_standard_series(column: Column, region_words: list[str]) -> list[Column]:
    """Rename a column whose heading is the region's name before or after a standard series'. Others give none."""
    heading_words = words(column.series)
    length = len(region_words)
    remainders = []
    if heading_words[:length] == region_words:
        remainders.append(heading_words[length:])
    if heading_words[-length:] == region_words:
        remainders.append(heading_words[:-length])

    renamed = []
    for remainder in remainders:
        name, form_in_heading = meaning(" ".join(remainder))
        if name:
            form = form_in_heading if column.form == "unstated" else column.form
            renamed.append(replace(column, series=name, form=form))
    return renamed
