"""What `calibrate data` says about a file and its series."""

import textwrap
from collections import Counter
from collections.abc import Sequence

import numpy as np

from calibrate.common.arrays import Dates
from calibrate.common.errors import InputError
from calibrate.ingest.panel import Role
from calibrate.ingest.words import printable
from calibrate.series.dataset import Dataset
from calibrate.series.selection import Query
from calibrate.series.series import Note, Series, figure

_REGIONS_SHOWN = 12
_COLUMNS_SHOWN = 40  # of each role
_LINE_WIDTH = 110
_LABEL_WIDTH = 12
_INDENT = " " * _LABEL_WIDTH

# The least and the most days between reports. Months and years that are made of whole weeks count too.
_FREQUENCIES = {"daily": (1, 1), "weekly": (7, 7), "monthly": (28, 35), "yearly": (364, 371)}
_MOSTLY = 0.6  # A frequency is named if over this proportion of the intervals have it. Set by hand.


def describe(dataset: Dataset, query: Query) -> str:
    """Describe the files, and then one region's series or an overview of all the regions."""
    if query.series is None and query.is_of_many(dataset):
        details = _overview_lines(dataset)
    else:
        details = _region_lines(dataset, query)
    return "\n".join(_file_lines(dataset) + details)


def _file_lines(dataset: Dataset) -> list[str]:
    """Describe each file's layout and columns, and then the regions, dates and versions of them all."""
    lines = []
    for origin, roles in zip(dataset.origins, dataset.roles, strict=True):
        lines.append(_field("File", printable(str(origin.path))))
        lines.append(_field("Layout", origin.layout))
        lines += _column_lines(roles)
    lines.append(_wrapped(_label("Regions"), _list_regions(dataset.regions)))
    lines.append(_field("Span", _span(dataset.dates)))
    versions = dataset.versions
    if len(versions):
        extent = f"{len(versions):,}, from {versions[0]} to {versions[-1]}"
        lines.append(_field("Versions", f"{extent}; the latest stands, unless --as-of is given"))
    return lines


def _list_regions(regions: Sequence[str]) -> str:
    if not regions:
        return "none named"
    text = f"{len(regions)}: {'; '.join(regions[:_REGIONS_SHOWN])}"
    if len(regions) > _REGIONS_SHOWN:
        text += f"; and {len(regions) - _REGIONS_SHOWN} more (--regions lists them)"
    return text


def _column_lines(roles: Sequence[Role]) -> list[str]:
    """Return a line for each role, in the order of their first columns, but with ignored columns last."""
    if not roles:
        return []
    columns_by_role: dict[str, list[str]] = {}
    for column in sorted(roles, key=lambda column: column.role == "ignored"):
        columns_by_role.setdefault(column.role, []).append(_annotated_heading(column))

    lines = ["Columns:"]
    for role, columns in columns_by_role.items():
        text = ", ".join(columns[:_COLUMNS_SHOWN])
        if len(columns) > _COLUMNS_SHOWN:
            text += f", and {len(columns) - _COLUMNS_SHOWN:,} more"
        lines.append(_wrapped(f"  {role:{_LABEL_WIDTH}}", text))
    return lines


def _annotated_heading(column: Role) -> str:
    """Return a column's heading, with how it is read and, unless the file states its role, who decided that."""
    remarks = []
    if column.detail:
        remarks.append(column.detail)
    if column.basis != "stated":
        remarks.append(column.basis)
    if not remarks:
        return column.heading
    return f"{column.heading} ({'; '.join(remarks)})"


def _overview_lines(dataset: Dataset) -> list[str]:
    """List the series of all regions. Only the first one's notes are counted, since a large file has thousands."""
    names_by_region = {region: dataset.series_names(region) for region in dataset.regions}
    names = list(dict.fromkeys(name for held in names_by_region.values() for name in held))
    notes_summary = "none"
    errors: list[InputError] = []
    if names:
        regions = [region for region, held in names_by_region.items() if names[0] in held]
        kinds, errors = _count_notes(dataset, names[0], regions)
        tally = ", ".join(f"{count:,} {kind}" for kind, count in kinds.most_common()) or "none"
        notes_summary = f"on {names[0]}, over all regions: {tally}"

    lines = [_field("Series", ", ".join(names) or "none"), _field("Notes", notes_summary)]
    lines += [f"{_INDENT}{note}" for note in dataset.notes]
    if errors:
        lines.append(f"{_INDENT}{errors[0]}")
    return [*lines, "", "Choose a region with --region to see its series and their notes."]


def _count_notes(
    dataset: Dataset, name: str, regions: Sequence[str]
) -> tuple[Counter[str], list[InputError]]:
    """Return how many notes of each kind a series has in these regions, and the errors of those not readable."""
    kinds: Counter[str] = Counter()
    errors = []
    for region in regions:
        try:
            series = dataset.series(name, region)
        except InputError as error:
            kinds["not readable"] += 1
            errors.append(error)
        else:
            kinds.update(note.kind for note in series.notes if note.kind != "file")
    return kinds, errors


def _region_lines(dataset: Dataset, query: Query) -> list[str]:
    """Describe one region: its population, a line for each series, and their notes."""
    region = dataset.resolve(query.region)
    lines = []
    if region:
        lines.append(_field("Region", region))
    population, source = dataset.population_with_source(region)
    if population:
        lines.append(_field("Population", f"{population:,.0f} ({source})"))
    elif source:
        lines.append(_field("Population", f"not known: {source}"))

    selection, errors = _readable_series(dataset, query, region)
    width = max((len(series.name) for series in selection), default=0)
    lines.append("Series:")
    lines += [f"  {series.name:{width}}  {_summary(series)}" for series in selection]
    lines += [f"  not readable: {error}" for error in errors]
    series_notes = [note for series in selection for note in series.notes]
    return lines + _note_lines(dataset.notes + series_notes)


def _readable_series(dataset: Dataset, query: Query, region: str) -> tuple[list[Series], list[InputError]]:
    """Return the series that can be read, and the errors of the others. If none can be, raise the first error."""
    names = [query.series] if query.series else dataset.series_names(region)
    selection = []
    errors = []
    for name in names:
        try:
            selection.append(query.take(dataset, name, region))
        except InputError as error:
            errors.append(error)
    if errors and not selection:
        raise errors[0]
    return selection, errors


def _note_lines(notes: Sequence[Note]) -> list[str]:
    if not notes:
        return [_field("Notes", "none")]
    return ["Notes:", *(f"  {note}" for note in dict.fromkeys(notes))]


def _summary(series: Series) -> str:
    """Say in one line how many reports a series has, of what dates, and how large they are."""
    count = len(series.values)
    if not count:
        return "no reports in these dates"
    noun = "report" if count == 1 else "reports"
    return f"{count:,} {noun}, {_span(series.dates)}; {_size(series)}"


def _size(series: Series) -> str:
    values = series.values
    if series.verbatim:
        return f"as written, from {figure(values.min())} to {figure(values.max())}"
    if series.kind != "count":
        return f"levels, last {figure(values[-1])}"
    text = f"counts, {figure(values.sum())} in all"
    if series.opening:
        text += f", which bring the running total to {figure(series.opening + values.sum())}"
    return text


def _span(dates: Dates) -> str:
    """Give the first and the last date, and the frequency if there is a word for it."""
    span = f"{dates[0]} to {dates[-1]}"
    frequency = _frequency(dates)
    return f"{span}, {frequency}" if frequency else span


def _frequency(dates: Dates) -> str | None:
    """Return a phrase such as 'daily', 'mostly weekly' or 'irregular'. Even intervals with no name give None."""
    intervals = np.diff(dates).astype(np.int64)
    if not len(intervals):
        return None
    for word, (shortest, longest) in _FREQUENCIES.items():
        proportion = ((intervals >= shortest) & (intervals <= longest)).mean()
        if proportion == 1:
            return word
        if proportion > _MOSTLY:
            return f"mostly {word}"
    return "irregular" if len(set(intervals)) > 1 else None


def _label(name: str) -> str:
    return f"{name}:".ljust(_LABEL_WIDTH)


def _field(name: str, text: str) -> str:
    return _label(name) + text


def _wrapped(lead: str, text: str) -> str:
    """Wrap text after a lead, with later lines indented to match it."""
    return textwrap.fill(
        text,
        width=_LINE_WIDTH,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_long_words=False,
        break_on_hyphens=False,
    )
