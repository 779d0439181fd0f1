"""The files that a command is asked to write."""

from pathlib import Path

from calibrate.common.durable import write_atomically
from calibrate.common.errors import InputError


def check_destination(path: Path | None, suffix: str, *, force: bool) -> None:
    """Refuse a file that should not be written. Commands call this before their work, so that none is wasted."""
    if path is None:
        return
    if path.suffix.lower() != suffix or path.is_dir():
        raise InputError(f"{path}: is not the name of a {suffix} file. Give one that ends in {suffix}.")
    if path.exists() and not force:
        raise InputError(f"{path}: already exists. Give another name, or add --force to replace it.")
    if any(folder.is_file() for folder in path.parents):
        raise InputError(f"{path}: is inside a file, not a folder. Check the path.")


def save(path: Path, content: str | bytes) -> None:
    """Write a file whole or not at all, making its folders if need be."""
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, content)
