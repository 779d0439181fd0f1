"""The last steps of reading a plain table: split its values by series, and raise the questions that are open."""

from dataclasses import replace

import numpy as np

from calibrate.common.errors import InputError
from calibrate.ingest.files.table import Cells, Table
from calibrate.ingest.layouts import headings
from calibrate.ingest.layouts.build import split_by_series
from calibrate.ingest.layouts.labels import anonymous_headings, chosen_subgroup
from calibrate.ingest.layouts.measures import standard_series
from calibrate.ingest.layouts.roles import Roles
from calibrate.ingest.options import ReadOptions, option
from calibrate.ingest.panel import Column, Panel
from calibrate.ingest.strata import Stratum, open_questions
from calibrate.ingest.vocabulary import meaning, series_in_name


def finish_panel(
    panel: Panel, roles: Roles, strata: list[Stratum], series_labels: Cells | None, options: ReadOptions
) -> None:
    """Give the panel its series, strata and roles, or refuse the table if a question is open.

    `series_labels` name the series of each of the panel's rows, if the table has a column for that.
    """
    if series_labels is not None:
        columns = _columns_to_split(panel, roles)
        panel.columns = [part for column in columns for part in _split(roles.table, column, series_labels)]
    panel.strata = strata
    panel.subgroup = chosen_subgroup(roles, options)
    # Questions about strata wait until a region is asked for, unless the table is to be refused anyway.
    if roles.questions:
        roles.questions += open_questions(strata, np.arange(len(panel.dates)))
    roles.raise_questions()
    panel.roles = roles.in_order()


def _columns_to_split(panel: Panel, roles: Roles) -> list[Column]:
    """Return the columns whose series another column names. Beside `value`, the others are its rates or bounds."""
    names = [column.heading for column in panel.columns]
    if len(set(names)) <= 1:
        return panel.columns
    anonymous = anonymous_headings(names)
    if not anonymous:
        raise InputError(
            f"{panel.path}: one column names the series, but several hold numbers. "
            f"Name the one with the values with {option('value_column')}."
        )
    for position, role in roles.assigned.items():
        if role.role == "measure" and role.heading not in anonymous:
            roles.assign(position, "ignored", "--value-column reads it")
    columns = []
    for column in panel.columns:
        if column.heading in anonymous:
            _, form = meaning(column.heading)
            columns.append(replace(column, form=form, is_anonymous=True))
    return columns


def _split(table: Table, column: Column, series_labels: Cells) -> list[Column]:
    """Return a column for each series that the labels name."""
    parts = split_by_series(table, column, series_labels)
    if len(parts) == 1 and not standard_series(parts[0].series) and not table.has("series"):
        return [_described_by(column, parts[0].series)]
    return [replace(part, region=column.region, is_rate=headings.is_rate(part.series)) for part in parts]


def _described_by(column: Column, label: str) -> Column:
    """Return a column whose rows all have one label, such as 'wk inc flu hosp', with that as another name for it."""
    described = replace(column, aliases=(label,), is_rate=headings.is_rate(label))
    series, _ = series_in_name(label)
    if series and column.is_anonymous:  # the label says what the heading does not
        described.aliases = (label, series)
        described.is_anonymous = False
    return described
