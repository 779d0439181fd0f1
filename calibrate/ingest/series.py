"""What ingestion hands on: one region's series, with its reporting periods and data notes."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Note:
    """Something that was found in the data, or done to them."""

    date: date | None
    region: str
    series: str
    kind: str
    text: str

    def __str__(self) -> str:
        when = f", {self.date}" if self.date else ""
        return f"{self.region} {self.series}{when}: {self.text}".strip()


@dataclass(frozen=True, eq=False)
class Series:
    """Reports in date order. A missing report has no entry, so `values` holds no NaN.

    A count is the total of the `days` that end on its date. A level is the state on its date.
    """

    name: str
    region: str
    kind: Literal["count", "level"]
    dates: NDArray[np.datetime64]  # datetime64[D]
    values: NDArray[np.float64]
    days: NDArray[np.int64]
    notes: tuple[Note, ...] = ()
