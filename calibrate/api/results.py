"""A run, as a notebook or a script holds it."""

from __future__ import annotations

import io
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from calibrate.common.arguments import checked
from calibrate.common.errors import InputError, suggest
from calibrate.common.jsonfile import to_json
from calibrate.pipeline.loading import Pipeline, Reference, load_pipeline
from calibrate.runs.folders import folder_for_copy, point_latest, publish
from calibrate.runs.stored import StoredRun, open_run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ALSO_CALLED = {"pairs": "corner", "trace": "traces", "posterior": "prior-posterior"}


class Run(StoredRun):
    @classmethod
    def of(cls, run: StoredRun) -> Run:
        return cls(run.path, run.summary, run.files)

    @property
    def figures(self) -> list[str]:
        """The names that `plot` takes."""
        from calibrate.report.figures import pictures_of

        return [each.name for each in pictures_of(self)]

    @checked
    def plot(self, name: str = "fit") -> Figure:
        """One of the report's figures, drawn afresh. `fit` is short for `fit-1`, the first series."""
        from calibrate.report.figures import pictures_of

        wanted, names = name.lower().replace("_", "-"), []
        for each in pictures_of(self):
            if each.name in (wanted, f"{wanted}-1", _ALSO_CALLED.get(wanted)):
                return each.figure
            names.append(each.name)
        raise InputError(f"{self.place}: there is no figure '{name}'. {suggest(name, names)}")

    def to_arviz(self) -> Any:
        """The draws as ArviZ wants them: a DataTree, or InferenceData if an ArviZ before 1.0 is installed."""
        import xarray as xr

        with xr.open_datatree(io.BytesIO(self.read("posterior.nc")), engine="h5netcdf") as stored:
            tree = stored.load()
        if not _has_old_arviz():
            return tree
        import arviz

        return arviz.InferenceData(**{name: group.to_dataset() for name, group in tree.children.items()})

    @checked
    def save(self, folder: str | Path) -> Run:
        """Store the run with its report, and return the stored one.

        A new or empty folder becomes the run's own. In any other it gets a new folder, and nothing is replaced.
        """
        from calibrate.report.page import report_files

        path = folder_for_copy(Path(folder).expanduser().absolute())
        files = {name: self.read(name) for name in self.file_names}
        moved = StoredRun(None, self.summary | {"run_dir": str(path)}, files)
        publish(path, files | report_files(moved) | {"summary.json": to_json(moved.summary).encode()})
        if self.converged and path != Path(folder).expanduser().absolute():
            point_latest(path)
        return Run(path, moved.summary)

    def _repr_html_(self) -> str:
        if "regions" in self.summary:
            return str(self.table("regions")._repr_html_())
        from calibrate.report.page import notebook_view

        return notebook_view(self)


@checked
def load_run(path: str | Path | Run) -> Run:
    """A run, from its folder. A pipeline's folder, or its `latest`, gives its latest converged run."""
    return path if isinstance(path, Run) else Run.of(open_run(path))


def pipeline_of(given: Reference | Run, overrides: Mapping[str, Any] | None) -> Pipeline:
    return given.pipeline(overrides) if isinstance(given, Run) else load_pipeline(given, overrides)


def _has_old_arviz() -> bool:
    from importlib.metadata import PackageNotFoundError, version

    try:
        return version("arviz").startswith("0.")
    except PackageNotFoundError:
        return False
