"""A file's bytes, out of any zip or gzip wrapping and within the size limit."""

import gzip
import hashlib
import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from calibrate.common.errors import InputError, suggest
from calibrate.ingest.options import option
from calibrate.ingest.words import printable

# Set by hand, so that a small archive cannot fill the memory or unpack without end. docs/data.md states them.
MAX_BYTES = 300_000_000  # the largest source, Our World in Data's, has 185 MB
MAX_NESTING = 3

_BLOCK_BYTES = 1 << 22

_GZIP_SIGNATURE = b"\x1f\x8b"
_ZIP_SIGNATURES = (b"PK\x03\x04", b"PK\x05\x06")  # the second is an empty archive's
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
# xlsx, xlsb and ods files are themselves zips, and are known by these members.
_WORKBOOK_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_ENCRYPTED_FLAG = 1  # among a zip member's flag bits

_TABLE_SUFFIXES = {".csv", ".tsv", ".xlsx", ".xls", ".ods", ".json", ".gz", ".zip"}
_DAMAGE_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, NotImplementedError, ValueError)


@dataclass(frozen=True)
class Content:
    """What is left of a file when all its wrapping is off."""

    data: bytes
    name: str  # of the innermost file
    sha256: str  # of the file as it is on disk
    is_workbook: bool


def unpack(path: Path, member: str | int | None = None) -> Content:
    """Read a file and take off its wrapping, which is known by its first bytes and never by the extension.

    `member` names the file to take from a zip that holds several.
    """
    data = _read(path)
    name = path.name
    sha256 = hashlib.sha256(data).hexdigest()
    for _ in range(MAX_NESTING + 1):  # once for each wrapping, and once for what is inside
        with _refusing_damage(path):
            if data.startswith(_GZIP_SIGNATURE):
                data = _gunzip(path, data)
            elif data.startswith(_ZIP_SIGNATURES):
                archive = zipfile.ZipFile(io.BytesIO(data))
                if _WORKBOOK_MEMBERS.intersection(archive.namelist()):
                    check_size(path, sum(entry.file_size for entry in archive.infolist()))
                    return Content(data, name, sha256, is_workbook=True)
                data, name = _unzip(path, archive, member)
            else:
                return Content(data, name, sha256, is_workbook=data.startswith(_XLS_SIGNATURE))
    raise InputError(f"{path}: archives are nested more than {MAX_NESTING} deep. Unpack the table first.")


def check_size(path: Path, size: int) -> None:
    """Refuse data of more than `MAX_BYTES`."""
    if size > MAX_BYTES:
        raise InputError(
            f"{path}: the data are over the limit of {MAX_BYTES / 1e6:g} MB, counted after decompression. "
            "Keep only the regions or columns that you need."
        )


@contextmanager
def _refusing_damage(path: Path) -> Iterator[None]:
    """Turn the many errors that a damaged archive can raise into one that gives the remedy."""
    try:
        yield
    except InputError:  # it is a ValueError too, but already says what is wrong
        raise
    except _DAMAGE_ERRORS as error:
        raise InputError(
            f"{path}: the compressed file is damaged or cut off ({printable(str(error))}). "
            "Download or save it again."
        ) from None


def _read(path: Path) -> bytes:
    """Return the bytes of a file or a pipe, within the size limit."""
    try:
        check_size(path, path.stat().st_size)
        # A pipe has no size, so read just enough to tell whether it is over the limit.
        most_bytes = None if path.is_file() else MAX_BYTES + 1
        with path.open("rb") as file:
            data = file.read(most_bytes)
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the path.") from None
    except IsADirectoryError:
        raise InputError(f"{path}: this is a folder. Name a data file in it.") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path and its permissions.") from None
    check_size(path, len(data))
    return data


def _gunzip(path: Path, data: bytes) -> bytes:
    """Return the decompressed bytes, within the size limit."""
    # The size that gzip declares can be wrong, so count while unpacking.
    unpacked = io.BytesIO()
    with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
        while block := stream.read(_BLOCK_BYTES):
            unpacked.write(block)
            check_size(path, unpacked.tell())
    return unpacked.getvalue()


def _unzip(path: Path, archive: zipfile.ZipFile, member: str | int | None) -> tuple[bytes, str]:
    """Return the bytes and the name of the archive's data file."""
    entries = {}
    for entry in archive.infolist():
        inner_path = PurePosixPath(entry.filename)
        is_hidden = inner_path.name.startswith(".")  # as are the files that macOS adds
        if not entry.is_dir() and not is_hidden:
            entries[inner_path] = entry
    chosen = _choose_file(path, list(entries), member)
    entry = entries[chosen]
    if entry.flag_bits & _ENCRYPTED_FLAG:
        raise InputError(f"{path}: the archive has a password. Unpack it first.")
    check_size(path, entry.file_size)
    with archive.open(entry) as stream:
        return stream.read(entry.file_size + 1), chosen.name


def _choose_file(path: Path, files: list[PurePosixPath], member: str | int | None) -> PurePosixPath:
    """Return the file that the user named, or else the only table, or else the only file of any kind."""
    named = [file for file in files if member in (str(file), file.name)]
    tables = [file for file in files if file.suffix.lower() in _TABLE_SUFFIXES]
    candidates = named or tables or files
    if not candidates:
        raise InputError(f"{path}: the archive is empty. Download or save it again.")
    if len(candidates) > 1:
        choices = suggest("", [printable(str(file)) for file in candidates])
        raise InputError(
            f"{path}: the archive holds several files. Name one with {option('sheet')}. {choices}"
        )
    return candidates[0]
