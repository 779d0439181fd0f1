"""A run, as a notebook or a script holds it."""

from __future__ import annotations

import io
from pathlib import Path
from typing import TYPE_CHECKING, Any

from calibrate.common.arguments import checked
from calibrate.common.errors import InputError, suggest
from calibrate.common.jsonfile import to_json
from calibrate.runs.folders import folder_for_copy, point_latest, publish
from calibrate.runs.stored import StoredRun, open_run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# What ArviZ users may call some of the figures.
_FIGURE_ALIASES = {"pairs": "corner", "trace": "traces", "posterior": "prior-posterior"}


class Run(StoredRun):
    """A fitted pipeline: its summary, tables, posterior draws and figures.

    `run`, `update`, `forecast` and `load_run` return one. It is the same whether its files are in a folder or in
    memory. In a notebook it shows its findings, its estimates and its first figure.

    Attributes:
        summary: The results as a dictionary, with the keys of `summary.json`, such as "R0", "parameters",
            "diagnostics" and "warnings".
        path: The run's folder, or None if it is only in memory.

    Example:
        >>> run = calibrate.run("boarding-school", out=None)
        >>> run
        Run(None, converged=True)
        >>> list(run.summary["parameters"])
        ['beta', 'gamma', 'inverse_size']
    """

    @classmethod
    def of(cls, run: StoredRun) -> Run:
        """Return a stored run with the methods that users have."""
        return cls(run.path, run.summary, run.files)

    @property
    def figures(self) -> list[str]:
        """The names of the report's figures, which `plot` takes. Finding them draws every figure.

        Example:
            >>> run = calibrate.run("boarding-school", out=None)
            >>> {"fit-1", "r0", "corner", "traces"} <= set(run.figures)
            True
        """
        from calibrate.report.figures import pictures_of

        return [picture.name for picture in pictures_of(self)]

    @checked
    def plot(self, name: str = "fit") -> Figure:
        """Draw one of the report's figures afresh.

        Args:
            name: One of `figures`, such as "r0", "corner" or "traces". "fit" is short for "fit-1", which is the
                fit to the first series.

        Returns:
            A matplotlib Figure, which can be changed or saved. A notebook shows it.

        Raises:
            InputError: If the run has no such figure.

        Example:
            >>> run = calibrate.run("boarding-school", out=None)
            >>> figure = run.plot("fit")
            >>> title = figure.axes[0].set_title("Influenza in a boarding school")
        """
        from calibrate.report.figures import pictures_of

        wanted = name.lower().replace("_", "-")
        spellings = (wanted, f"{wanted}-1", _FIGURE_ALIASES.get(wanted))
        names = []
        for picture in pictures_of(self):  # each is drawn as it is reached, so stop at the first match
            if picture.name in spellings:
                return picture.figure
            names.append(picture.name)
        raise InputError(f"{self.place}: there is no figure '{name}'. {suggest(name, names)}")

    def to_arviz(self) -> Any:
        """Return the draws in the form that ArviZ takes. ArviZ need not be installed.

        Returns:
            An xarray DataTree, or InferenceData if an ArviZ before 1.0 is installed. It has every stored group,
            such as `posterior`, `prior`, `posterior_predictive` and `log_likelihood`. A chain is an ensemble.

        Raises:
            InputError: If the run has no draws of its own, as one of many regions has not.

        Example:
            >>> run = calibrate.run("boarding-school", out=None)
            >>> run.to_arviz().posterior["beta"].dims
            ('chain', 'draw')
        """
        import xarray as xr

        with xr.open_datatree(io.BytesIO(self.read("posterior.nc")), engine="h5netcdf") as stored:
            tree = stored.load()
        if not _has_old_arviz():
            return tree

        import arviz

        groups = {name: group.to_dataset() for name, group in tree.children.items()}
        return arviz.InferenceData(**groups)

    @checked
    def save(self, folder: str | Path) -> Run:
        """Store the run with its report. Nothing is ever replaced.

        Args:
            folder: Where to store it. A new or empty folder becomes the run's own. In any other, the run gets
                a new folder.

        Returns:
            The stored `Run`, which has a `path` and a `report`.

        Raises:
            InputError: If the folder is itself a run, or is a file.

        Example:
            >>> import tempfile
            >>> run = calibrate.run("boarding-school", out=None)
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     run.save(folder).report.name
            'report.html'
        """
        from calibrate.report.page import report_files

        requested = Path(folder).expanduser().absolute()
        path = folder_for_copy(requested)
        summary = self.summary | {"run_dir": str(path)}

        files = {name: self.read(name) for name in self.file_names}
        report = report_files(StoredRun(None, summary, files))
        publish(path, files | report | {"summary.json": to_json(summary).encode()})

        is_one_of_many = path != requested
        if self.converged and is_one_of_many:
            point_latest(path)
        return Run(path, summary)

    def _repr_html_(self) -> str:
        """Return what a notebook shows: the findings of one run, or the table of many regions."""
        if "regions" in self.summary:
            return str(self.table("regions")._repr_html_())

        from calibrate.report.page import notebook_view

        return notebook_view(self)


@checked
def load_run(path: str | Path | Run) -> Run:
    """Open a stored run.

    Args:
        path: A run's folder. A pipeline's folder, such as "results/boarding-school", or the `latest` in it,
            gives its latest converged run. A `Run` is returned as it is.

    Returns:
        The `Run`. Its tables and draws are read when they are asked for.

    Raises:
        InputError: If there is no run there, its summary is damaged, or a newer release stored it in a format
            that this one cannot read.

    Example:
        >>> import tempfile
        >>> run = calibrate.run("boarding-school", out=None)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     stored = run.save(folder)
        ...     calibrate.load_run(folder).summary["R0"] == run.summary["R0"]
        True
    """
    if isinstance(path, Run):
        return path
    return Run.of(open_run(path))


def _has_old_arviz() -> bool:
    """Say whether an ArviZ before 1.0 is installed, without the cost of importing it."""
    from importlib.metadata import PackageNotFoundError, version

    try:
        return version("arviz").startswith("0.")
    except PackageNotFoundError:
        return False
