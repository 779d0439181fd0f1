"""A model, a pipeline and data to start from."""

from pathlib import Path

from calibrate.common.errors import InputError
from calibrate.common.paths import bundled

_TEMPLATES = Path(__file__).parent / "templates"


def init(folder: Path, *, force: bool = False) -> list[Path]:
    """Write the files into `folder`, or none if one is already there."""
    sources = {name: _TEMPLATES / name for name in ("model.toml", "pipeline.toml")}
    sources["data.csv"] = bundled("data") / "boarding-school.csv"
    if any(each.is_file() for each in (folder, *folder.parents)):
        raise InputError(f"{folder}: is a file, or inside one. Name a folder.")
    for path in (folder / name for name in sources):
        if path.is_dir() or ((path.exists() or path.is_symlink()) and not force):
            remedy = "Name another folder" + ", or add --force to replace it" * (not path.is_dir())
            raise InputError(f"{path}: already exists. {remedy}.")
    folder.mkdir(parents=True, exist_ok=True)
    for name, source in sources.items():
        (folder / name).write_bytes(source.read_bytes())
    return [folder / name for name in sources]
