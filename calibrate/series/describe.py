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
_COLUMNS_SHOWN = 40


def describe(dataset: Dataset, query: Query) -> str:
    is_overview = query.series is None and query.is_of_many(dataset)
    details = _all_regions(dataset) if is_overview else _region(dataset, query)
    return "\n".join(_files(dataset) + details)


def _files(dataset: Dataset) -> list[str]:
    lines = []
    for origin, roles in zip(dataset.origins, dataset.roles, strict=True):
        lines += [
            _field("File", printable(str(origin.path))),
            _field("Layout", origin.layout),
            *_columns(roles),
        ]
    regions = dataset.regions
    more = (
        f"; and {len(regions) - _REGIONS_SHOWN} more (--regions lists them)"
        if regions[_REGIONS_SHOWN:]
        else ""
    )
    listed = f"{len(regions)}: {'; '.join(regions[:_REGIONS_SHOWN])}{more}" if regions else "none named"
    dates = dataset.dates
    lines += [_field("Regions", listed), _field("Span", f"{dates[0]} to {dates[-1]}{_rhythm(dates)}")]
    if len(versions := dataset.versions):
        text = f"{len(versions):,}, from {versions[0]} to {versions[-1]}; the latest stands, unless --as-of is given"
        lines.append(_field("Versions", text))
    return lines


def _columns(roles: Sequence[Role]) -> list[str]:
    """A line for each role, in the order of their first columns."""
    by_role: dict[str, list[str]] = {}
    for each in sorted(roles, key=lambda each: each.role == "ignored"):
        said = "; ".join(filter(None, (each.detail, "" if each.basis == "stated" else each.basis)))
        by_role.setdefault(each.role, []).append(each.heading + (f" ({said})" if said else ""))
    lines = ["Columns:"] if roles else []
    for role, names in by_role.items():
        more = f", and {len(names) - _COLUMNS_SHOWN:,} more" if names[_COLUMNS_SHOWN:] else ""
        lines.append(_wrapped(f"  {role:12}", ", ".join(names[:_COLUMNS_SHOWN]) + more))
    return lines


def _all_regions(dataset: Dataset) -> list[str]:
    """Notes are only counted, and only for the first series: a large file has thousands."""
    held = {region: dataset.series_names(region) for region in dataset.regions}
    names = list(dict.fromkeys(name for names in held.values() for name in names))
    kinds: Counter[str] = Counter()
    fault = ""
    for region in (region for region in held if set(names[:1]) & set(held[region])):
        try:
            kinds.update(note.kind for note in dataset.series(names[0], region).notes if note.kind != "file")
        except InputError as error:
            kinds["not readable"] += 1
            fault = fault or f"{'':12}{error}"
    counted = ", ".join(f"{count:,} {kind}" for kind, count in kinds.most_common()) or "none"
    return [
        _field("Series", ", ".join(names) or "none"),
        _field("Notes", f"on {names[0]}, over all regions: {counted}" if names else "none"),
        *(f"{'':12}{note}" for note in dataset.notes),
        *filter(None, [fault]),
        "",
        "Choose a region with --region to see its series and their notes.",
    ]


def _region(dataset: Dataset, query: Query) -> list[str]:
    """One line for each series. Unless it was asked for by name, one that cannot be read hides no other."""
    region = dataset.resolve(query.region)
    lines = [_field("Region", region)] if region else []
    population, source = dataset.population_with_source(region)
    if population:
        lines.append(_field("Population", f"{population:,.0f} ({source})"))
    elif source:
        lines.append(_field("Population", f"not known: {source}"))
    selection, faults = [], []
    for each in [query.series] if query.series else dataset.series_names(region):
        try:
            selection.append(query.take(dataset, each, region))
        except InputError as error:
            faults.append(error)
    if faults and not selection:
        raise faults[0]
    width = max((len(series.name) for series in selection), default=0)
    summaries = [f"  {series.name:{width}}  {_summary(series)}" for series in selection]
    lines += ["Series:", *summaries, *(f"  not readable: {fault}" for fault in faults)]
    return lines + _notes(dataset.notes + [note for series in selection for note in series.notes])


def _notes(notes: Sequence[Note]) -> list[str]:
    return ["Notes:", *(f"  {note}" for note in dict.fromkeys(notes))] if notes else [_field("Notes", "none")]


def _field(label: str, text: str) -> str:
    return _wrapped(f"{label + ':':12}", text) if label == "Regions" else f"{label + ':':12}{text}"


def _wrapped(lead: str, text: str) -> str:
    return textwrap.TextWrapper(
        110, lead, " " * len(lead), break_long_words=False, break_on_hyphens=False
    ).fill(text)


def _summary(series: Series) -> str:
    if not len(series.values):
        return "no reports in these dates"
    if series.verbatim:
        size = f"as written, from {figure(series.values.min())} to {figure(series.values.max())}"
    elif series.kind == "count":
        size = f"counts, {figure(series.values.sum())} in all"
        if series.opening:
            size += f", which bring the running total to {figure(series.opening + series.values.sum())}"
    else:
        size = f"levels, last {figure(series.values[-1])}"
    span = f"{series.dates[0]} to {series.dates[-1]}{_rhythm(series.dates)}"
    return f"{len(series.values):,} report{'s' * (len(series.values) > 1)}, {span}; {size}"


def _rhythm(dates: Dates) -> str:
    gaps = np.diff(dates).astype(np.int64)
    for word, low, high in (("daily", 1, 1), ("weekly", 7, 7), ("monthly", 28, 35), ("yearly", 364, 371)):
        if len(gaps) and (share := ((gaps >= low) & (gaps <= high)).mean()) > 0.6:
            return f", {word}" if share == 1 else f", mostly {word}"
    return ", irregular" if len(gaps) > 1 and len(set(gaps)) > 1 else ""
