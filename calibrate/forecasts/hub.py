"""A forecast hub's `tasks.json`, and our rows turned into a submission that meets it."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from calibrate.common.errors import InputError, located, suggest
from calibrate.common.tomlfile import read_text
from calibrate.forecasts.scoring import LEVELS

Json = Mapping[str, Any]  # an object of tasks.json

# What a hub's description of a target says, if it is of this series.
_SERIES_PATTERNS = {
    "cases": "case",
    "deaths": "death",
    "admissions": "hosp|admi",
    "hospitalised": "hosp|admi",
}
_WHOLE_POPULATION = ("all", "total", "overall", "0-130")  # as hubs write it, in a column such as an age group
_MODEL_ID = re.compile(r"[A-Za-z0-9_+]{1,40}-[A-Za-z0-9_+]{1,40}")
_MAX_PERCENTAGE = 100  # a target that cannot exceed this is a proportion, and no count
# What reading raises if the text is not JSON, or is JSON of another shape.
_MALFORMED = (ValueError, KeyError, TypeError, IndexError, AttributeError, RecursionError)


@dataclass(frozen=True)
class Task:
    """One target of weekly quantiles."""

    target: str
    description: str  # its id, name and units
    target_keys: Json  # the task ids that name it
    task_ids: Mapping[str, Json]  # each column's required and optional values
    round_column: str
    output: Json  # the quantiles' levels, and the limits on their values
    days_to_deadline: int  # from a round's reference date

    def allowed(self, column: str) -> list[Any]:
        """Return the values that a column may have."""
        return _required_and_optional(self.task_ids.get(column, {}))

    @property
    def levels(self) -> list[float]:
        """The levels of the quantiles that the hub takes."""
        return _required_and_optional(self.output["output_type_id"])

    @property
    def weekday(self) -> int:
        """The day on which the hub's weeks end, from 0 for Monday."""
        dates = self.allowed("target_end_date") or self.allowed(self.round_column)
        return date.fromisoformat(dates[0]).weekday()

    def round_after(self, last_day: date) -> date:
        """Return the reference date of the first round that is still open when data to this day are known."""
        rounds = sorted(map(date.fromisoformat, self.allowed(self.round_column)))
        for reference in rounds:
            days_left = (reference - last_day).days + self.days_to_deadline
            is_due_on_last_day = reference == last_day and not self.days_to_deadline
            if 0 < days_left <= 7 or is_due_on_last_day:
                return reference
        raise InputError(
            f"the hub has no round for data to {last_day}. Its rounds run from {rounds[0]} to {rounds[-1]}."
        )

    def submission(self, rows: pd.DataFrame, last_day: date) -> tuple[date, pd.DataFrame]:
        """Return the round's reference date, and the table to submit to it.

        `rows` are ours, of one target and reference date, with the hub's codes as locations.
        """
        reference = self.round_after(last_day)
        self._check_levels()
        tables = []
        for (location, end), week in rows.groupby(["location", "target_end_date"]):
            ids = self._ids_of_week(reference, location, end.date())
            if self._takes(ids):
                tables.append(self._rows_of_week(ids, week["value"]))
        if not tables:
            raise InputError(
                f"the hub's round of {reference} takes none of the weeks that were forecast from {last_day}."
            )
        table = pd.concat(tables, ignore_index=True)
        self._check_required(table)
        return reference, table

    def _check_levels(self) -> None:
        for level in self.levels:
            if not LEVELS[0] <= level <= LEVELS[-1]:
                raise InputError(
                    f"the hub asks for the quantile {level}, and forecasts reach from 0.01 to 0.99."
                )

    def _ids_of_week(self, reference: date, location: str, end: date) -> dict[str, Any]:
        """Return the task ids of one week's forecast. Its horizon is whole only if it is one of the hub's weeks."""
        end_of_horizon_zero = reference - timedelta((reference.weekday() - self.weekday) % 7)
        return {
            **self.target_keys,
            self.round_column: str(reference),
            "location": location,
            "horizon": (end - end_of_horizon_zero).days / 7,
            "target_end_date": str(end),
        }

    def _takes(self, ids: Json) -> bool:
        """Return whether the hub allows each of these task ids that it has a column for."""
        return all(value in self.allowed(column) for column, value in ids.items() if column in self.task_ids)

    def _rows_of_week(self, ids: Json, quantiles: pd.Series) -> pd.DataFrame:
        """Return one week's quantiles at the hub's levels, within its limits and under its columns."""
        limits = self.output.get("value", {})
        values = np.interp(self.levels, LEVELS, quantiles).clip(limits.get("minimum"), limits.get("maximum"))
        if limits.get("type") == "integer":
            values = values.round().astype(int)
        ids = {**ids, "horizon": int(ids["horizon"])}
        columns = {name: ids[name] if name in ids else self._obvious_value(name) for name in self.task_ids}
        return pd.DataFrame(
            {**columns, "output_type": "quantile", "output_type_id": self.levels, "value": values}
        )

    def _obvious_value(self, column: str) -> Any:
        """Return the value for a column that forecasts know nothing of, such as an age group, or refuse it."""
        values = self.allowed(column)
        if not values:
            return "NA"
        if len(values) == 1:
            return values[0]
        whole = [value for value in values if str(value).lower() in _WHOLE_POPULATION]
        if len(whole) != 1:
            raise InputError(f"the hub asks for a `{column}`, which a forecast cannot choose.")
        return whole[0]

    def _check_required(self, table: pd.DataFrame) -> None:
        """Refuse a table that lacks a required value, other than the dates of other rounds."""
        for column, values in self.task_ids.items():
            if column in (self.round_column, "target_end_date"):
                continue
            absent = set(values.get("required") or ()) - set(table[column])
            if absent:
                raise InputError(
                    f"the hub requires the {column} {absent.pop()!r}, which this forecast lacks."
                )


def read_task(path: Path, series: str, target: str | None = None) -> Task:
    """Read a hub's tasks.json, and return its last task of this target, or of the one that suits the series."""
    text = read_text(path)
    with located(str(path)):
        tasks = _parse_tasks(text)
        if not tasks:
            raise InputError("has no target of weekly counts as quantiles, which is what a forecast gives.")
        if target:
            matches = [task for task in tasks if task.target == target]
        else:
            matches = _tasks_of_series(tasks, series)
        if len({task.target for task in matches}) != 1:
            hint = suggest(target or "", dict.fromkeys(task.target for task in tasks))
            raise InputError(f"no one target is plainly of {series}. Name it with --hub-target. {hint}")
        return matches[-1]


def file_name(reference: date, model: str) -> Path:
    """Return the path that a hub expects of a model's submission, within its folder of outputs."""
    if not _MODEL_ID.fullmatch(model):
        raise InputError(
            f"--model-id {model!r:.60} is not a team and a model, with one hyphen, like ours-seir."
        )
    return Path(model) / f"{reference}-{model}.csv"


def _parse_tasks(text: str) -> list[Task]:
    try:
        tasks = [task for hub_round in json.loads(text)["rounds"] for task in _tasks_of_round(hub_round)]
        for task in tasks:
            # These raise unless the dates are dates and the levels are numbers.
            _ = task.weekday
            _ = sum(task.levels)
    except _MALFORMED:
        raise InputError("is not a hub's tasks.json. It is in the hub's hub-config folder.") from None
    return tasks


def _tasks_of_round(hub_round: Json) -> list[Task]:
    """Return a round's targets of weekly counts as quantiles. It has none unless a column holds its dates."""
    if not hub_round["round_id_from_variable"]:
        return []
    tasks = []
    for model_task in hub_round["model_tasks"]:
        output = model_task["output_type"].get("quantile")
        if not output or output.get("value", {}).get("maximum", np.inf) <= _MAX_PERCENTAGE:
            continue
        for metadata in filter(_is_weekly_incidence, model_task["target_metadata"]):
            words = [metadata.get(key, "") for key in ("target_id", "target_name", "target_units")]
            due = hub_round.get("submissions_due", {})
            task = Task(
                target=metadata["target_id"],
                description=" ".join(words),
                target_keys=metadata.get("target_keys") or {},
                task_ids=model_task["task_ids"],
                round_column=hub_round["round_id"],
                output=output,
                days_to_deadline=int(due["end"]) if "relative_to" in due else 0,
            )
            tasks.append(task)
    return tasks


def _is_weekly_incidence(metadata: Json) -> bool:
    is_weeks_ahead = metadata["is_step_ahead"] and metadata.get("time_unit") == "week"
    return bool(is_weeks_ahead) and "cum" not in metadata["target_id"]


def _tasks_of_series(tasks: list[Task], series: str) -> list[Task]:
    """Return the tasks whose descriptions name the series, since cases must never be sent as admissions."""
    pattern = _SERIES_PATTERNS.get(series, re.escape(series.removesuffix("s")))
    return [task for task in tasks if re.search(pattern, task.description, re.IGNORECASE)]


def _required_and_optional(values: Json) -> list[Any]:
    return [*(values.get("required") or ()), *(values.get("optional") or ())]
