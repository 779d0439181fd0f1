"""The nowcast of a file with versions, which needs no model."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import pandas as pd

from calibrate.common.arguments import checked
from calibrate.common.errors import InputError
from calibrate.forecasts.nowcast import nowcast_rows
from calibrate.ingest.files.frames import File
from calibrate.series.cleaning import clean
from calibrate.series.dataset import open_dataset
from calibrate.series.selection import Query, as_date, options_of
from calibrate.series.versions import Versions


@checked
def nowcast(
    files: File | Sequence[File],
    region: str | None = None,
    series: str | None = None,
    *,
    as_of: date | str | None = None,
    **options: Any,
) -> pd.DataFrame:
    """What the last 28 days' counts will come to, and their 7-day sums, as hubverse rows with what is `reported`.

    The files need a column `as_of`, from which the delays are learned. The arguments are those of `read_series`.
    """
    versions, day = Versions(open_dataset(files, options_of(options, "nowcast"))), as_date(as_of)
    if len(versions.published) < 2:
        raise InputError(
            "a nowcast learns from earlier versions, and the data have none. Add a column `as_of`, or give a "
            "forecast or a pipeline the `reporting_delay`."
        )
    wanted = Query(region, series, None, None, as_of=day).select(versions.dataset)
    counts = (
        clean(versions.series(each.name, each.region, day, None)) for each in wanted if each.kind == "count"
    )
    if not (frames := [nowcast_rows(each, each.region) for each in counts if len(each.dates)]):
        raise InputError("a nowcast is of counts, and there are none. Check --series and --as-of.")
    return pd.concat(frames, ignore_index=True)
