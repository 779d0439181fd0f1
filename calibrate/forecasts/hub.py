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

_WORDS = {"cases": "case", "deaths": "death", "admissions": "hosp|admi", "hospitalised": "hosp|admi"}


@dataclass(frozen=True)
class Task:
    """One target of weekly quantiles."""

    target: str
    about: str
    keys: Mapping[str, Any]  # the task ids that name it
    ids: Mapping[str, Mapping[str, Any]]  # each column's required and optional values
    round_column: str
    output: Mapping[str, Any]
    closes: int  # days from the reference date to the deadline

    def allowed(self, column: str) -> list[Any]:
        return _listed(self.ids.get(column, {}))

    @property
    def weekday(self) -> int:
        """On which its weeks end."""
        return date.fromisoformat(
            (self.allowed("target_end_date") or self.allowed(self.round_column))[0]
        ).weekday()

    def round_after(self, last_day: date) -> date:
        """The first that is still open when these data are known."""
        rounds = sorted(map(date.fromisoformat, self.allowed(self.round_column)))
        for each in rounds:
            if 0 < (each - last_day).days + self.closes <= 7 or (not self.closes and each == last_day):
                return each
        raise InputError(
            f"the hub has no round for data to {last_day}. Its rounds run from {rounds[0]} to {rounds[-1]}."
        )

    def submission(self, rows: pd.DataFrame, last_day: date) -> tuple[date, pd.DataFrame]:
        """`rows` are ours, of one target and reference date, with the hub's codes as locations."""
        reference = self.round_after(last_day)
        first_end = reference - timedelta((reference.weekday() - self.weekday) % 7)  # of horizon 0
        levels, limits = _listed(self.output["output_type_id"]), self.output.get("value", {})
        if outside := [each for each in levels if not LEVELS[0] <= each <= LEVELS[-1]]:
            raise InputError(
                f"the hub asks for the quantile {outside[0]}, and forecasts reach from 0.01 to 0.99."
            )
        made = []
        for (location, end), each in rows.groupby(["location", "target_end_date"]):
            ids = {**self.keys, self.round_column: str(reference), "location": location}
            ids |= {"horizon": (end.date() - first_end).days / 7, "target_end_date": str(end.date())}
            if all(ids[key] in self.allowed(key) for key in ids.keys() & self.ids.keys()):
                values = np.interp(levels, LEVELS, each["value"]).clip(
                    limits.get("minimum"), limits.get("maximum")
                )
                values = values.round().astype(int) if limits.get("type") == "integer" else values
                ids["horizon"] = int(ids["horizon"])
                columns = {key: ids[key] if key in ids else self._only(key) for key in self.ids}
                made.append(
                    pd.DataFrame(
                        columns | {"output_type": "quantile", "output_type_id": levels, "value": values}
                    )
                )
        if not made:
            raise InputError(
                f"the hub's round of {reference} takes none of the weeks that were forecast from {last_day}."
            )
        table = pd.concat(made, ignore_index=True)
        for key in self.ids.keys() - {self.round_column, "target_end_date"}:
            for absent in set(self.ids[key].get("required") or ()) - set(table[key]):
                raise InputError(f"the hub requires the {key} {absent!r}, which this forecast lacks.")
        return reference, table

    def _only(self, column: str) -> Any:
        """A column that forecasts know nothing of, such as an age group, must have an obvious value."""
        values = self.allowed(column)
        whole = [each for each in values if str(each).lower() in ("all", "total", "overall", "0-130")]
        if len(values) > 1 and len(whole) != 1:
            raise InputError(f"the hub asks for a `{column}`, which a forecast cannot choose.")
        return (whole or values or ["NA"])[0]


def read_task(path: Path, series: str, target: str | None = None) -> Task:
    text = read_text(path)
    with located(str(path)):
        try:
            tasks = [each for hub_round in json.loads(text)["rounds"] for each in _tasks(hub_round)]
            for each in tasks:
                _ = each.weekday, sum(_listed(each.output["output_type_id"]))  # they are dates and numbers
        except (ValueError, KeyError, TypeError, IndexError, AttributeError, RecursionError):
            raise InputError("is not a hub's tasks.json. It is in the hub's hub-config folder.") from None
        if not tasks:
            raise InputError("has no target of weekly counts as quantiles, which is what a forecast gives.")
        fitting = [each for each in tasks if each.target == target] if target else _matching(tasks, series)
        if len({each.target for each in fitting}) != 1:
            hint = suggest(target or "", dict.fromkeys(each.target for each in tasks))
            raise InputError(f"no one target is plainly of {series}. Name it with --hub-target. {hint}")
        return fitting[-1]


def file_name(reference: date, model: str) -> Path:
    if not re.fullmatch(r"[A-Za-z0-9_+]{1,40}-[A-Za-z0-9_+]{1,40}", model):
        raise InputError(
            f"--model-id {model!r:.60} is not a team and a model, with one hyphen, like ours-seir."
        )
    return Path(model) / f"{reference}-{model}.csv"


def _tasks(hub_round: Mapping[str, Any]) -> list[Task]:
    found, due = [], hub_round.get("submissions_due", {})
    for task in hub_round["model_tasks"] if hub_round["round_id_from_variable"] else ():
        output = task["output_type"].get("quantile")
        if not output or output.get("value", {}).get("maximum", np.inf) <= 100:  # a share is no count
            continue
        for about in task["target_metadata"]:
            if (
                about["is_step_ahead"]
                and about.get("time_unit") == "week"
                and "cum" not in about["target_id"]
            ):
                words = " ".join(about.get(key, "") for key in ("target_id", "target_name", "target_units"))
                closes = int(due["end"]) if "relative_to" in due else 0
                ids, keys = task["task_ids"], about.get("target_keys") or {}
                found.append(
                    Task(about["target_id"], words, keys, ids, hub_round["round_id"], output, closes)
                )
    return found


def _matching(tasks: list[Task], series: str) -> list[Task]:
    """Cases must never be sent as admissions, so the names have to agree."""
    word = _WORDS.get(series, re.escape(series.removesuffix("s")))
    return [each for each in tasks if re.search(word, each.about, re.IGNORECASE)]


def _listed(values: Mapping[str, Any]) -> list[Any]:
    return [*(values.get("required") or ()), *(values.get("optional") or ())]
