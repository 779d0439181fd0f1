"""A file's bytes, out of any zip or gzip wrapping and within the size limit."""

import gzip
import hashlib
import io
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from calibrate.common.errors import InputError, suggest
from calibrate.ingest.options import option
from calibrate.ingest.words import printable

MAX_BYTES = 300_000_000
MAX_NESTING = 3

_TABLE_SUFFIXES = {".csv", ".tsv", ".xlsx", ".xls", ".ods", ".json", ".gz", ".zip"}
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, NotImplementedError, ValueError)


@dataclass(frozen=True)
class Content:
    data: bytes
    name: str  # of the innermost file
    sha256: str  # of the file as it is on disk
    is_workbook: bool


def unpack(path: Path, member: str | int | None = None) -> Content:
    """Recognise the wrapping from the first bytes, never from the extension."""
    data, name = _read(path), path.name
    sha256 = hashlib.sha256(data).hexdigest()
    for _ in range(MAX_NESTING + 1):
        try:
            if data.startswith(b"\x1f\x8b"):
                data = _gunzip(path, data)
            elif data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
                archive = zipfile.ZipFile(io.BytesIO(data))
                if {"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(archive.namelist()):
                    check_size(path, sum(entry.file_size for entry in archive.infolist()))
                    return Content(data, name, sha256, is_workbook=True)
                data, name = _unzip(path, archive, member)
            else:
                return Content(data, name, sha256, is_workbook=data.startswith(b"\xd0\xcf\x11\xe0"))
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(
                f"{path}: the compressed file is damaged or cut off ({printable(str(error))}). "
                "Download or save it again."
            ) from None
    raise InputError(f"{path}: archives are nested more than {MAX_NESTING} deep. Unpack the table first.")


def check_size(path: Path, size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{path}: the data are over the limit of {MAX_BYTES / 1e6:g} MB, counted after decompression. "
            "Keep only the regions or columns that you need."
        )


def _read(path: Path) -> bytes:
    try:
        check_size(path, path.stat().st_size)
        with path.open("rb") as file:
            data = file.read() if path.is_file() else file.read(MAX_BYTES + 1)  # a pipe has no size
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the path.") from None
    except IsADirectoryError:
        raise InputError(f"{path}: this is a folder. Name a data file in it.") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path and its permissions.") from None
    check_size(path, len(data))
    return data


def _gunzip(path: Path, data: bytes) -> bytes:
    # The size that gzip declares can be wrong, so count while unpacking.
    unpacked = io.BytesIO()
    with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
        while block := stream.read(1 << 22):
            unpacked.write(block)
            check_size(path, unpacked.tell())
    return unpacked.getvalue()


def _unzip(path: Path, archive: zipfile.ZipFile, member: str | int | None) -> tuple[bytes, str]:
    files = {
        PurePosixPath(entry.filename): entry
        for entry in archive.infolist()
        if not entry.is_dir() and not PurePosixPath(entry.filename).name.startswith(".")
    }
    chosen = (
        [name for name in files if member in (str(name), name.name)]
        or [name for name in files if name.suffix.lower() in _TABLE_SUFFIXES]
        or list(files)
    )
    if not chosen:
        raise InputError(f"{path}: the archive is empty. Download or save it again.")
    if len(chosen) > 1:
        names = suggest("", [printable(str(name)) for name in chosen])
        raise InputError(f"{path}: the archive holds several files. Name one with {option('sheet')}. {names}")
    entry = files[chosen[0]]
    if entry.flag_bits & 1:
        raise InputError(f"{path}: the archive has a password. Unpack it first.")
    check_size(path, entry.file_size)
    with archive.open(entry) as stream:
        return stream.read(entry.file_size + 1), chosen[0].name
