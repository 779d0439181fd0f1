"""Everything that a pipeline reads, as published. A run stores it, so the run can be repeated."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from calibrate.common.clock import Moment
from calibrate.common.errors import InputError
from calibrate.common.jsonfile import FORMAT_VERSION, read_json
from calibrate.series.history import History
from calibrate.series.series import Note, Series


@dataclass(frozen=True)
class Inputs:
    """`series` go up to the window's end; `whole` go on past it, and are only drawn and scored against."""

    series: Mapping[str, Series]
    whole: Mapping[str, Series]
    region: str
    population: float | None
    origins: tuple[dict[str, Any], ...] = ()
    warnings: tuple[str, ...] = ()
    end: Moment | None = None
    location: str = ""  # the region as the user wrote it, which hubverse rows repeat
    populations: Mapping[str, float] = field(default_factory=dict)  # of the groups that are regions
    histories: Mapping[str, History] = field(default_factory=dict)  # of the file's regions, to borrow from
    earlier: tuple[Mapping[str, Series], ...] = ()  # the series as they stood 1, 2, 3... weeks before

    def as_of(self, day: date) -> "Inputs":
        cut = {key: each.between(None, day) for key, each in self.series.items()}
        return replace(self, series=cut, earlier=())

    def weeks_before(self, weeks: int, day: date) -> "Inputs":
        """What there was for a forecast on that day, so many weeks ago."""
        if weeks > len(self.earlier):
            return self.as_of(day)
        return replace(self, series=self.earlier[weeks - 1], earlier=self.earlier[weeks:])

    def to_json(self) -> str:
        stored = {
            "format_version": FORMAT_VERSION,
            "region": self.region,
            "population": self.population,
            "populations": self.populations,
            "origins": self.origins,
            "end": self.end,
            "location": self.location,
            "series": {key: asdict(each) for key, each in self.series.items()},
            "whole": {key: asdict(each) for key, each in self.whole.items() if each is not self.series[key]},
            "histories": {key: asdict(each) for key, each in self.histories.items()},
            "earlier": [{key: asdict(each) for key, each in week.items()} for week in self.earlier],
        }
        return json.dumps(
            stored, default=lambda value: value.tolist() if hasattr(value, "tolist") else str(value)
        )

    @classmethod
    def from_file(cls, path: Path, text: str | None = None) -> "Inputs":
        stored = read_json(path, text)
        try:
            series, whole = ({k: _series(v) for k, v in stored[part].items()} for part in ("series", "whole"))
            return cls(
                series,
                series | whole,
                stored["region"],
                stored["population"],
                tuple(stored["origins"]),
                end=_day(stored["end"]),
                location=stored["location"],
                populations=stored.get("populations", {}),
                histories={key: _history(**each) for key, each in stored.get("histories", {}).items()},
                earlier=tuple({k: _series(v) for k, v in week.items()} for week in stored.get("earlier", ())),
            )
        except (KeyError, TypeError, ValueError):
            raise InputError(f"{path}: is not the inputs.json of a stored run. Check the path.") from None


def _day(given: Any) -> Any:
    return date.fromisoformat(given) if isinstance(given, str) else given


def _history(regions: list[str], today: str, totals: Any, endings: Any) -> History:
    return History(tuple(regions), date.fromisoformat(today), np.array(totals), np.array(endings))


def _series(stored: dict[str, Any]) -> Series:
    is_dated = not any(isinstance(each, float) for each in stored["dates"])
    if trials := stored.pop("trials", None):  # version 0.2.0 kept them by date
        stored["beside"] = {"trials": [trials.get(day, 0) for day in stored["dates"]]}
    restored: dict[str, Any] = {
        "dates": np.array(stored["dates"], dtype="datetime64[D]" if is_dated else float),
        "values": np.array(stored["values"], dtype=float),
        "days": np.array(stored["days"], dtype=np.int64 if is_dated else float),
        "notes": tuple(Note(**note | {"date": _day(note["date"])}) for note in stored["notes"]),
        "through": _day(stored["through"]),
        "beside": {key: np.array(each, dtype=float) for key, each in stored.get("beside", {}).items()},
    }
    return Series(**stored | restored)
