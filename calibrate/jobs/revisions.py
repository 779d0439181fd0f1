"""A schedule keeps the last days of each download, and so learns how a source without versions is revised.

The record is `.versions.json`, a released format: a JSON object with a key for each series (`_record_key`),
whose value lists that series' versions (`Version`), oldest first.
"""

import json
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import TypedDict

import numpy as np

from calibrate.common.durable import write_atomically
from calibrate.pipeline.data.inputs import Inputs
from calibrate.pipeline.spec import SeriesRequest, Spec
from calibrate.series import completeness
from calibrate.series.cleaning import clean
from calibrate.series.series import Series

RECORD_FILE = ".versions.json"  # beside the runs, so that pruning them loses none of it
STORED_DECIMALS = 3  # of a daily count, which is a fraction where an observation covers several days


class Version(TypedDict):
    """One download of a series, as the record stores it. Dates are ISO text, which sorts as they do."""

    day: str  # when it is taken to have been published
    last: str  # the date of its last observation
    seen: str  # when an update first saw it
    counts: list[float]  # for each of the `completeness.SPAN` days up to `day`; NaN in a gap


Record = dict[str, list[Version]]


def with_revisions_learned(spec: Spec, inputs: Inputs, home: Path) -> Inputs:
    """Add today's download to the record in `home`, and return the inputs with the completeness that it implies."""
    path = home / RECORD_FILE
    old_record = _read_record(path)
    new_record: Record = {}
    learned = dict(inputs.series)
    requests = spec.requests
    for key, series in inputs.series.items():
        request = requests[key]
        if not _is_live(series, inputs.whole[key]) or not _can_learn_from(series, request):
            continue
        record_key = _record_key(series, request)
        versions = _with_todays_version(old_record.get(record_key, []), series)
        new_record[record_key] = versions
        learned[key] = _with_completeness(series, versions)

    if new_record:
        home.mkdir(parents=True, exist_ok=True)
        write_atomically(path, json.dumps(new_record))
    return replace(inputs, series=learned)


def _read_record(path: Path) -> Record:
    """Return the stored record, or an empty one if it is absent or is not JSON."""
    try:
        return dict(json.loads(path.read_text(encoding="utf-8")))
    except (OSError, ValueError):
        return {}


def _is_live(series: Series, whole: Series) -> bool:
    """Whether late reports could still change a series unseen, and the window reaches its newest observation."""
    if not completeness.may_be_revised_unseen(series) or not len(series.dates):
        return False
    return bool(series.dates[-1] == whole.dates[-1])


def _can_learn_from(series: Series, request: SeriesRequest) -> bool:
    """Whether a series is of plain counts, is wanted as counts, and has no stated reporting delay."""
    if series.kind != "count" or series.optional_columns:
        return False
    return request.wants_counts and not request.source.reporting_delay


def _record_key(series: Series, request: SeriesRequest) -> str:
    """Return the text under which a series' versions are stored."""
    # Another source or reading is another series, whose differences are no revisions.
    source = request.source.model_dump(mode="json", exclude_none=True)
    return json.dumps([str(request.key), series.name, series.region, source])


def _with_todays_version(versions: list[Version], series: Series) -> list[Version]:
    """Return the earlier versions that are recent enough to be used, and then today's."""
    latest = _todays_version(versions, series)
    oldest_day = date.fromisoformat(latest["day"]) - timedelta(completeness.OLDEST_VERSION)
    earlier = [version for version in versions if str(oldest_day) <= version["day"] < latest["day"]]
    return [*earlier, latest]


def _todays_version(versions: list[Version], series: Series) -> Version:
    """Return today's download, dated by its last observation plus the days since that was first seen."""
    last = series.dates[-1].item()
    today = datetime.now(UTC).date()
    cleaned = clean(series)

    def version_of(day: date, seen: str) -> Version:
        counts = cleaned.by_day(day, completeness.SPAN).round(STORED_DECIMALS).tolist()
        return Version(day=str(day), last=str(last), seen=seen, counts=counts)

    with_same_end = [version for version in versions if version["last"] == str(last)]
    if not with_same_end:
        return version_of(last, str(today))

    # A download that has not changed keeps its dates, so that the update finds nothing new.
    previous = with_same_end[-1]
    under_old_dates = version_of(date.fromisoformat(previous["day"]), previous["seen"])
    if np.array_equal(previous["counts"], under_old_dates["counts"], equal_nan=True):
        return under_old_dates

    first_seen = date.fromisoformat(with_same_end[0]["seen"])
    return version_of(last + (today - first_seen), str(today))


def _with_completeness(series: Series, versions: list[Version]) -> Series:
    """Return the series with the completeness that its versions imply. The last of them is its own."""
    published = date.fromisoformat(versions[-1]["day"])
    counts_on = {date.fromisoformat(version["day"]): np.array(version["counts"]) for version in versions}
    useful_days = completeness.useful_versions(list(counts_on), published)
    return completeness.with_learned_completeness(
        series, published, {day: counts_on[day] for day in useful_days}
    )
