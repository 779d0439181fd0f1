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
    """Estimate what the last 28 days' counts will come to, once late reports are in.

    The reporting delays are learned from how earlier versions of the data were revised. No model is needed.

    Args:
        files: A path, a pandas DataFrame or Series, or a list of them. They need a column `as_of`, with the date
            on which each row was published.
        region: A name, alias or code, such as "Germany" or "DEU". By default, every region.
        series: The series of counts, such as "cases". By default, every one.
        as_of: Use only what was known on this day, given as a date or as text such as "2022-03-16".
        **options: The options of `read_series` that say how to read a file, such as `cumulative=False`.

    Returns:
        A DataFrame of hubverse rows, at 23 quantiles, for each count and for the 7-day sums of daily counts.
        A `horizon` is a day, from -28 to 0, and `reported` is the figure so far.

    Raises:
        InputError: If an argument or option is not valid, a file cannot be read, or the data have no earlier
            versions or no counts.

    Example:
        Here there are 100 cases each day, but only 60 of them are reported on the day.

        >>> import pandas as pd
        >>> days = pd.date_range("2022-01-01", periods=40)
        >>> rows = [(day, as_of, 60 if day == as_of else 100) for as_of in days for day in days if day <= as_of]
        >>> table = calibrate.nowcast(pd.DataFrame(rows, columns=["date", "as_of", "cases"]))
        >>> today = table.query("target == 'inc cases' and horizon == 0 and output_type_id == 0.5")
        >>> today["reported"].item(), today["value"].item()
        (60.0, 100.0)
    """
    versions = Versions(open_dataset(files, options_of(options, "nowcast")))
    day = as_date(as_of)
    if len(versions.published) < 2:
        raise InputError(
            "a nowcast learns from earlier versions, and the data have none. Add a column `as_of`, or give a "
            "forecast or a pipeline the `reporting_delay`."
        )

    tables = []
    for selected in Query(region, series, start=None, end=None, as_of=day).select(versions.dataset):
        if selected.kind != "count":
            continue
        # Taken again from the versions, which add how complete each count is.
        counts = clean(versions.series(selected.name, selected.region, day, None))
        if len(counts.dates):
            tables.append(nowcast_rows(counts, counts.region))
    if not tables:
        raise InputError("a nowcast is of counts, and there are none. Check --series and --as-of.")
    return pd.concat(tables, ignore_index=True)
