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
from calibrate.runs.folders import LATEST, SUMMARY, latest_run
from calibrate.runs.summary import Regions, Summary

if TYPE_CHECKING:
    import h5py
    import xarray as xr

# These stay text even where they look like numbers, as a location's code "01" does.
_TEXT_COLUMNS = ("observation", "name", "parameter", "scenario", "region", "location", "series", "prior")
_FILES_THAT_NAME_A_RUN = (SUMMARY, "report.html")


@dataclass(frozen=True, eq=False)
class StoredRun:
    """The results of one run of a pipeline, read from its files as they are asked for.

    Attributes:
        path: The run's folder, or None while it is only in memory.
        summary: The content of summary.json, as a dictionary. docs/runs.md lists its keys.
        files: The content of the files that are held in memory, by name. Any other is read from `path`.
    """

    path: Path | None
    summary: dict[str, Any]
    files: Mapping[str, bytes] = field(default_factory=dict, repr=False)

    def __repr__(self) -> str:
        folder = str(self.path) if self.path else None
        return f"Run({folder!r}, converged={self.converged})"

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what is cached, since an open HDF5 file cannot be pickled."""
        return {"path": self.path, "summary": self.summary, "files": self.files}

    @property
    def place(self) -> str:
        """What a message calls the run: its folder, or its pipeline if it is only in memory."""
        return str(self.path or f"the run of {self.summary['pipeline']}")

    @property
    def converged(self) -> bool:
        """Whether the fit met its criteria of convergence.

        If it did not, its intervals are unreliable, and `summary["warnings"]` says why.

        Example:
            >>> run = calibrate.load_run("tests/fixtures/run-format-1")
            >>> run.converged
            True
        """
        return bool(self.summary["converged"])

    @property
    def has_regions(self) -> bool:
        """Whether this is the index of a pipeline's many regions, each of which has a run of its own."""
        return "regions" in self.summary

    @cached_property
    def outcome(self) -> Summary | Regions:
        """The summary as a typed value, whether it is of one run or of many regions."""
        kind = Regions if self.has_regions else Summary
        try:
            return kind.model_validate(self.summary)
        except ValidationError:
            raise InputError(f"{self.place}: is not a pipeline's run. Name a run's folder.") from None

    @property
    def results(self) -> Summary:
        """The summary as a typed value. The index of many regions is refused."""
        if isinstance(self.outcome, Regions):
            raise InputError(
                f"{self.place}: holds many regions, so it is not one run. Name the folder of one."
            )
        return self.outcome

    @property
    def report(self) -> Path:
        """The path of the report, a page of HTML. For many regions it is the page that lists them.

        Raises:
            InputError: If the run is only in memory. `save` stores it, with a report.

        Example:
            >>> run = calibrate.load_run("tests/fixtures/run-format-1")
            >>> run.report.name
            'report.html'
        """
        if self.path is None:
            raise InputError(
                f"{self.place} is only in memory, so it has no report. Store it with .save(folder)."
            )
        return self.path / ("index.html" if self.has_regions else "report.html")

    @property
    def file_names(self) -> list[str]:
        """The names of the run's files. Those in a stored run's subfolders, its figures, are not listed."""
        if self.path is None:
            return list(self.files)
        return [path.name for path in self.path.iterdir() if path.is_file()]

    @property
    def tables(self) -> list[str]:
        """The names that `table` takes, in alphabetical order.

        Example:
            >>> run = calibrate.load_run("tests/fixtures/run-format-1")
            >>> "parameters" in run.tables
            True
        """
        return sorted(name.removesuffix(".csv") for name in self.file_names if name.endswith(".csv"))

    @cached_property
    def posterior(self) -> xr.Dataset:
        """The draws of every free parameter and reproduction number, as an xarray Dataset.

        Each variable has the dimensions `chain` and `draw`. A chain is one of the sampler's ensembles.

        Raises:
            InputError: If the run has no posterior.nc, or that cannot be read.

        Example:
            >>> run = calibrate.load_run("tests/fixtures/run-format-1")
            >>> run.posterior["R0"].dims
            ('chain', 'draw')
        """
        return self.group("posterior")

    def group(self, name: str) -> xr.Dataset:
        """Read one group of draws from the run's posterior.nc.

        Args:
            name: "posterior", "prior", "sample_stats", "observed_data", "posterior_predictive" or
                "log_likelihood", which mean what they do in ArviZ. A run that was sampled also has "trace",
                with the paths of a few walkers.

        Returns:
            An xarray Dataset, which is wholly in memory.

        Raises:
            InputError: If there is no such group, or posterior.nc is missing or cannot be read.

        Example:
            >>> run = calibrate.load_run("tests/fixtures/run-format-1")
            >>> run.group("prior")["R0"].shape
            (1, 1000)
        """
        import xarray as xr

        if name not in self._netcdf:
            raise InputError(f"{self.place}: there is no group {name!r}. {suggest(str(name), self._netcdf)}")
        return xr.load_dataset(io.BytesIO(self.read("posterior.nc")), group=name, engine="h5netcdf")

    def draws(self, variable: str, group: str = "posterior") -> Any:
        """Return one variable of posterior.nc as an array, which is far quicker than reading its whole group."""
        variables = self._netcdf.get(group, ())
        if variable not in variables:
            raise InputError(
                f"{self.place}: there are no draws of {variable!r}. {suggest(variable, variables)}"
            )
        return variables[variable][...]

    def table(self, name: str, /, **where: Any) -> pd.DataFrame:
        """Read one of the run's tables.

        Args:
            name: One of `tables`, such as "parameters", "fit", "trajectories" or "forecast". docs/runs.md
                says what each holds.
            **where: Keep only the rows in which each of these columns has this value. Give a date as text,
                such as "2021-03-31".

        Returns:
            A new DataFrame. Its columns of dates are pandas datetimes.

        Raises:
            InputError: If the run has no such table, or the table has no such column.

        Example:
            >>> run = calibrate.load_run("tests/fixtures/run-format-1")
            >>> rt = run.table("trajectories", name="Rt")
            >>> list(rt.columns)
            ['kind', 'name', 'date', 'lower_95', 'lower_50', 'median', 'upper_50', 'upper_95']
        """
        if name not in self.tables:
            raise InputError(f"{self.place}: there is no table '{name}'. {suggest(str(name), self.tables)}")
        table = pd.read_csv(
            io.BytesIO(self.read(f"{name}.csv")),
            # Only an empty cell is missing: "NA" may be a name, as it is Namibia's code.
            keep_default_na=False,
            na_values=[""],
            dtype=dict.fromkeys(_TEXT_COLUMNS, str),
        )
        for column, value in where.items():
            if column not in table:
                raise InputError(f"the table '{name}' has no column '{column}'. {suggest(column, table)}")
            table = table[table[column] == value]
        dates = {
            column: pd.to_datetime(table[column], format="%Y-%m-%d")
            for column in table
            if column.endswith("date")
        }
        return table.assign(**dates)

    def text(self, name: str) -> str:
        """Read one of the run's text files.

        Args:
            name: The file's name, such as "model.toml", "pipeline.toml" or "as-written.toml".

        Returns:
            The file's content.

        Raises:
            InputError: If the run has no such file.

        Example:
            >>> run = calibrate.load_run("tests/fixtures/run-format-1")
            >>> "[flows" in run.text("model.toml")
            True
        """
        return self.read(name).decode()

    def read(self, name: str) -> bytes:
        """Return the bytes of one of the run's files, from memory or else from its folder."""
        if name in self.files:
            return self.files[name]
        if self.path and (self.path / name).is_file():
            return (self.path / name).read_bytes()
        raise InputError(f"{self.place}: has no file {name!r}. Run the pipeline again.")

    def pipeline(self, overrides: Mapping[str, Any] | None = None) -> Pipeline:
        """Return the pipeline that repeats the run from its own model and data, with any overrides applied."""
        origin = f"{self.place}: pipeline.toml"
        text = self.text("pipeline.toml")
        document = parse_toml(text, origin) | {"model": self.model_description}
        loaded = pipeline_from(document, overrides, name=self.results.pipeline, origin=origin, text=text)
        return replace(loaded, stored_inputs=self.text("inputs.json"))

    @cached_property
    def model_description(self) -> ModelDescription:
        """The model that the run stored."""
        return ModelDescription.from_text(self.text("model.toml"), "model", f"{self.place}: model.toml")

    @cached_property
    def _netcdf(self) -> h5py.File:
        """posterior.nc, opened as the HDF5 file that it is, from which one variable can be read alone."""
        import h5py

        try:
            return h5py.File(io.BytesIO(self.read("posterior.nc")))
        except OSError as error:
            raise InputError(f"{self.place}: posterior.nc cannot be read: {error}") from None


def open_run(path: str | Path) -> StoredRun:
    """Open a run from its folder, summary or report. A pipeline's folder, or its `latest`, gives its latest run."""
    folder = Path(path)
    if folder.name in _FILES_THAT_NAME_A_RUN:
        folder = folder.parent
    if folder.name == LATEST:  # the link may not exist, but latest.txt beside it does
        folder = latest_run(folder.parent) or folder
    elif not (folder / SUMMARY).exists():
        folder = latest_run(folder) or folder
    return StoredRun(folder, read_json(folder / SUMMARY))


def run_named(reference: object, bundled: list[str] | None = None) -> StoredRun | None:
    """Return the run that `reference` is or names, or None if it is something else.

    A name in `bundled`, which by default holds the bundled pipelines, wins over a folder that holds no run.
    """
    if isinstance(reference, StoredRun):
        return reference
    if not isinstance(reference, str | Path):
        return None
    path = Path(reference)
    is_bundled = str(reference) in (bundled or bundled_pipelines())
    if is_bundled and not (path / SUMMARY).exists():
        return None
    if path.is_dir() or path.name in (*_FILES_THAT_NAME_A_RUN, LATEST):
        return open_run(path)
    return None
