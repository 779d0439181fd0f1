"""Find a model file by path or bundled name."""

from pathlib import Path

from calibrate.errors import InputError, suggest

BUNDLED = Path(__file__).parent / "bundled"


def bundled_models() -> list[str]:
    return sorted(path.stem for path in BUNDLED.glob("*.toml"))


def model_path(reference: str | Path, folder: Path = Path()) -> Path:
    """A file relative to `folder`, or else a bundled model."""
    path = folder / Path(reference).expanduser()
    if path.is_file():
        return path
    if str(reference).lower() in bundled_models():
        return BUNDLED / f"{str(reference).lower()}.toml"
    if path.suffix or len(Path(reference).parts) > 1:
        raise InputError(f"the model file {path} does not exist. Check the path.")
    raise InputError(f"there is no bundled model '{reference}'. {suggest(str(reference), bundled_models())}")
