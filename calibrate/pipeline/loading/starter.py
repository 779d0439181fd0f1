"""A model, a pipeline and data to start from."""

from pathlib import Path

from calibrate.common.errors import InputError
from calibrate.common.paths import bundled

_TEMPLATES = Path(__file__).parent / "templates"


def init(folder: Path, *, force: bool = False) -> list[Path]:
    """Write the files into `folder`, or none if one is already there."""
    originals = {
        folder / "model.toml": _TEMPLATES / "model.toml",
        folder / "pipeline.toml": _TEMPLATES / "pipeline.toml",
        folder / "data.csv": bundled("data") / "boarding-school.csv",
    }
    if any(path.is_file() for path in (folder, *folder.parents)):
        raise InputError(f"{folder}: is a file, or inside one. Name a folder.")
    for path in originals:
        if path.is_dir():
            raise InputError(f"{path}: already exists. Name another folder.")
        if (path.exists() or path.is_symlink()) and not force:
            raise InputError(f"{path}: already exists. Name another folder, or add --force to replace it.")
    folder.mkdir(parents=True, exist_ok=True)
    for path, original in originals.items():
        path.write_bytes(original.read_bytes())
    return list(originals)
