"""A pipeline's files and downloads, each opened once however many series, regions and dates are taken from it."""

from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from calibrate.ingest.download.retrieve import Download
from calibrate.ingest.download.sources import source_for
from calibrate.ingest.files.frames import Frame, as_files
from calibrate.ingest.layouts import Origin
from calibrate.ingest.options import ReadOptions
from calibrate.pipeline.spec import Source
from calibrate.series.dataset import open_dataset
from calibrate.series.fetching import fetch
from calibrate.series.versions import Versions

Files = tuple[Path | Frame, ...]


def read_options(source: Source) -> ReadOptions:
    return ReadOptions(**{option.name: getattr(source, option.name) for option in fields(ReadOptions)})


@dataclass
class OpenSources:
    """In its methods, `series` is a series' name, since a publisher may keep each in a file of its own."""

    _opened: dict[tuple[Files, ReadOptions], Versions] = field(default_factory=dict)
    _downloads: dict[tuple[str, str | None], Download] = field(default_factory=dict)

    def files(self, source: Source, series: str) -> Files:
        if not source.source:
            return tuple(as_files(source.file or []))
        name = source_for(source.source, series)
        if (name, source.url) not in self._downloads:
            download = fetch(name, url=source.url, options=read_options(source), progress=True)
            self._downloads[name, source.url] = download
        return (self._downloads[name, source.url].path,)

    def versions(self, source: Source, series: str) -> Versions:
        files = self.files(source, series)
        options = read_options(source)
        if (files, options) not in self._opened:
            self._opened[files, options] = Versions(open_dataset(files, options))
        return self._opened[files, options]

    def warnings(self, origin: Origin) -> list[str]:
        """Those of the file's download, such as that it is an old copy."""
        download = self._download_of(origin)
        return list(download.warnings) if download else []

    def provenance(self, origin: Origin) -> dict[str, Any]:
        """The file, as a summary describes it."""
        described: dict[str, Any] = {
            "file": str(origin.path),
            "sha256": origin.sha256,
            "layout": origin.layout,
        }
        if download := self._download_of(origin):
            described["address"] = download.address
            described["retrieved"] = download.retrieved.isoformat(timespec="seconds")
            described["fresh"] = download.fresh
        return described

    def _download_of(self, origin: Origin) -> Download | None:
        return {download.path: download for download in self._downloads.values()}.get(origin.path)
