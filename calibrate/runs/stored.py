"""A run is its files, whether they are in a folder or in memory."""

from __future__ import annotations

import io
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from pydantic import ValidationError

from calibrate.common.errors import InputError, suggest
from calibrate.common.jsonfile import read_json
from calibrate.common.tomlfile import parse_toml
from calibrate.models.description import ModelDescription
from calibrate.pipeline.loading import Pipeline, bundled_pipelines, pipeline_from
from calibrate.runs.folders import LATEST, latest_run
from calibrate.runs.summary import Regions, Summary

if TYPE_CHECKING:
    import xarray as xr

_TEXT_COLUMNS = ("observation", "name", "parameter", "scenario", "region", "location", "series", "prior")
_NAMES_OF_A_RUN = ("summary.json", "report.html", LATEST)


@dataclass(frozen=True, eq=False)
class StoredRun:
    path: Path | None  # None while it is only in memory
    summary: dict[str, Any]
    files: Mapping[str, bytes] = field(default_factory=dict, repr=False)  # those that need no reading

    def __repr__(self) -> str:
        return f"Run({str(self.path) if self.path else None!r}, converged={self.converged})"

    @property
    def place(self) -> str:
        """For messages."""
        return str(self.path or f"the run of {self.summary['pipeline']}")

    @property
    def converged(self) -> bool:
        return bool(self.summary["converged"])

    @cached_property
    def outcome(self) -> Summary | Regions:
        try:
            return (Regions if "regions" in self.summary else Summary).model_validate(self.summary)
        except ValidationError:
            raise InputError(f"{self.place}: is not a pipeline's run. Name a run's folder.") from None

    @property
    def results(self) -> Summary:
        if isinstance(self.outcome, Regions):
            raise InputError(
                f"{self.place}: holds many regions, so it is not one run. Name the folder of one."
            )
        return self.outcome

    @property
    def report(self) -> Path:
        if self.path is None:
            raise InputError(
                f"{self.place} is only in memory, so it has no report. Store it with .save(folder)."
            )
        return self.path / ("index.html" if "regions" in self.summary else "report.html")

    @property
    def file_names(self) -> list[str]:
        return (
            [each.name for each in self.path.iterdir() if each.is_file()] if self.path else list(self.files)
        )

    @property
    def tables(self) -> list[str]:
        return sorted(name.removesuffix(".csv") for name in self.file_names if name.endswith(".csv"))

    @cached_property
    def posterior(self) -> xr.Dataset:
        """Draws of every unknown and reproduction number, by chain and draw."""
        return self.group("posterior")

    def group(self, name: str) -> xr.Dataset:
        """A group of posterior.nc, such as `prior` or `log_likelihood`."""
        import xarray as xr

        if name not in self._draws:
            raise InputError(f"{self.place}: there is no group {name!r}. {suggest(str(name), self._draws)}")
        return xr.load_dataset(io.BytesIO(self.read("posterior.nc")), group=name, engine="h5netcdf")

    def draws(self, variable: str, group: str = "posterior") -> Any:
        """One variable of posterior.nc as an array, which is far quicker than its whole group."""
        if variable not in (found := self._draws.get(group, ())):
            raise InputError(f"{self.place}: there are no draws of {variable!r}. {suggest(variable, found)}")
        return found[variable][...]

    def table(self, name: str, /, **where: Any) -> pd.DataFrame:
        """One of `tables`, such as `parameters`, `fit` or `forecast`: the rows with these columns' values."""
        if name not in self.tables:
            raise InputError(f"{self.place}: there is no table '{name}'. {suggest(str(name), self.tables)}")
        content, as_text = io.BytesIO(self.read(f"{name}.csv")), dict.fromkeys(_TEXT_COLUMNS, str)
        table = pd.read_csv(content, keep_default_na=False, na_values=[""], dtype=as_text)
        for column, value in where.items():
            if column not in table:
                raise InputError(f"the table '{name}' has no column '{column}'. {suggest(column, table)}")
            table = table[table[column] == value]
        dates = (key for key in table if key.endswith("date"))
        return table.assign(**{key: pd.to_datetime(table[key], format="%Y-%m-%d") for key in dates})

    def text(self, name: str) -> str:
        return self.read(name).decode()

    def read(self, name: str) -> bytes:
        if name in self.files:
            return self.files[name]
        if self.path and (self.path / name).is_file():
            return (self.path / name).read_bytes()
        raise InputError(f"{self.place}: has no file {name!r}. Run the pipeline again.")

    def pipeline(self, overrides: Mapping[str, Any] | None = None) -> Pipeline:
        """What repeats the run, from its own model and data."""
        origin, text = f"{self.place}: pipeline.toml", self.text("pipeline.toml")
        document = parse_toml(text, origin) | {"model": self.model_description}
        loaded = pipeline_from(document, overrides, name=self.results.pipeline, origin=origin, text=text)
        return replace(loaded, stored_inputs=self.text("inputs.json"))

    @cached_property
    def model_description(self) -> ModelDescription:
        return ModelDescription.from_text(self.text("model.toml"), "model", f"{self.place}: model.toml")

    @cached_property
    def _draws(self) -> Any:
        import h5py

        try:
            return h5py.File(io.BytesIO(self.read("posterior.nc")))
        except OSError as error:
            raise InputError(f"{self.place}: posterior.nc cannot be read: {error}") from None

    def __getstate__(self) -> dict[str, Any]:
        return {"path": self.path, "summary": self.summary, "files": self.files}


def open_run(path: str | Path) -> StoredRun:
    """A pipeline's folder, or its `latest`, gives its latest converged run."""
    folder = Path(path)
    if folder.name in ("summary.json", "report.html"):
        folder = folder.parent
    if folder.name == LATEST or not (folder / "summary.json").exists():
        folder = latest_run(folder.parent if folder.name == LATEST else folder) or folder
    return StoredRun(folder, read_json(folder / "summary.json"))


def run_named(reference: object, bundled: list[str] | None = None) -> StoredRun | None:
    """The run that this is or names, if any. A bundled name wins over a folder that holds no run."""
    if isinstance(reference, StoredRun):
        return reference
    if not isinstance(reference, str | Path):
        return None
    path = Path(reference)
    if str(reference) in (bundled or bundled_pipelines()) and not (path / "summary.json").exists():
        return None
    return open_run(path) if path.is_dir() or path.name in _NAMES_OF_A_RUN else None
