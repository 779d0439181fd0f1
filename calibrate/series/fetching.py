"""Download a publisher's file, and accept it only if it can be read as series."""

from functools import partial
from pathlib import Path

from calibrate.common.errors import InputError
from calibrate.ingest.download.retrieve import Download, retrieve
from calibrate.ingest.options import ReadOptions
from calibrate.series.dataset import open_dataset

_DEFAULT_OPTIONS = ReadOptions()


def fetch(
    source: str,
    *,
    url: str | None = None,
    offline: bool = False,
    progress: bool = False,
    options: ReadOptions = _DEFAULT_OPTIONS,
) -> Download:
    """Return a source's current file, or the last good copy if that cannot be had or read with `options`.

    `url` overrides the source's address, and may be a web address, a local file or a folder. `offline` keeps
    to local files and the cache, and `progress` shows a bar on a terminal. `InputError` is raised if there is
    no copy to return.
    """
    check = partial(_check_readable, options=options)
    return retrieve(source, check, url=url, offline=offline, progress=progress)


def _check_readable(file: Path, options: ReadOptions) -> None:
    """Raise `InputError` unless the file can be read as series, and holds at least one."""
    dataset = open_dataset([file], options)
    regions = dataset.regions or [""]
    # Reading every region would be slow. Damage such as a cut tends to show in the first or the last.
    for region in dict.fromkeys([regions[0], regions[-1]]):
        for series in dataset.series_names(region):
            dataset.series(series, region)
    if not any(dataset.series_names(region) for region in regions):
        raise InputError(f"{file}: the file holds no values.")
