"""A schedule keeps the last days of each download, and so learns how a source without versions is revised."""

import json
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from calibrate.common.durable import write_atomically
from calibrate.pipeline.data.inputs import Inputs
from calibrate.pipeline.spec import Spec
from calibrate.series import completeness
from calibrate.series.cleaning import clean
from calibrate.series.series import Series


def with_revisions_learned(spec: Spec, inputs: Inputs, home: Path) -> Inputs:
    """The record is beside the runs, so that pruning them loses none of it."""
    path, record = home / ".versions.json", dict[str, Any]()
    with suppress(OSError, ValueError):
        record = dict(json.loads(path.read_text(encoding="utf-8")))
    series, kept = dict(inputs.series), {}
    requests = spec.requests
    for key, each in inputs.series.items():
        request = requests[key]
        source = request.source
        is_live = (
            completeness.may_be_revised_unseen(each)
            and len(each.dates)
            and each.dates[-1] == inputs.whole[key].dates[-1]
        )
        if (
            not is_live
            or each.kind != "count"
            or not request.wants_counts
            or each.optional_columns
            or source.reporting_delay
        ):
            continue
        # Another source or reading is another series, whose differences are no revisions.
        name = json.dumps(
            [str(key), each.name, each.region, source.model_dump(mode="json", exclude_none=True)]
        )
        *_, latest = kept[name] = _with_this(record.get(name, []), each)
        today = date.fromisoformat(latest["day"])
        earlier = {date.fromisoformat(version["day"]): np.array(version["counts"]) for version in kept[name]}
        useful = completeness.useful_versions(list(earlier), today)
        series[key] = completeness.learned(each, today, {day: earlier[day] for day in useful})
    if kept:
        home.mkdir(parents=True, exist_ok=True)
        write_atomically(path, json.dumps(kept))
    return replace(inputs, series=series)


def _with_this(versions: list[dict[str, Any]], series: Series) -> list[dict[str, Any]]:
    """A version is dated by its last report, plus the days since that report was first seen."""
    last, now, cleaned = series.dates[-1].item(), datetime.now(UTC).date(), clean(series)

    def counts(day: date) -> list[float]:
        return list(cleaned.by_day(day, completeness.SPAN).round(3).tolist())

    alike = [each for each in versions if each["last"] == str(last)]
    if alike and np.array_equal(
        alike[-1]["counts"], counts(date.fromisoformat(alike[-1]["day"])), equal_nan=True
    ):
        day, seen = date.fromisoformat(alike[-1]["day"]), alike[-1]["seen"]
    else:
        day, seen = last + (now - date.fromisoformat(alike[0]["seen"]) if alike else timedelta()), str(now)
    oldest = str(day - timedelta(completeness.OLDEST_VERSION))
    this = {"day": str(day), "last": str(last), "seen": seen, "counts": counts(day)}
    return [*(each for each in versions if oldest <= each["day"] < str(day)), this]
