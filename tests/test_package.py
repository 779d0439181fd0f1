import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import calibrate
from tests.helpers import CONTRACT

ROOT = Path(__file__).parents[1]


def imported_by(*arguments):
    command = [sys.executable, "-X", "importtime", "-m", "calibrate", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    return {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


def test_help_imports_nothing_heavy():
    assert not imported_by("--help") & {"numpy", "pandas", "pydantic", "rich.console"}


def test_an_unchanged_update_imports_no_numerics(tmp_path):
    assert "numba" in imported_by("update", "boarding-school", "--out", tmp_path)
    assert not imported_by("update", "boarding-school", "--out", tmp_path) & {
        "numba",
        "sympy",
        "scipy",
        "matplotlib",
    }


def test_every_public_name_is_there_whatever_was_imported_first():
    __import__("calibrate.jobs.running")
    assert all(callable(getattr(calibrate, name)) for name in calibrate.__all__ if name != "__version__")


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The wheel, unpacked outside the checkout."""
    folder = tmp_path_factory.mktemp("wheel")
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    zipfile.ZipFile(next(folder.glob("*.whl"))).extractall(folder / "site")
    return folder / "site"


@pytest.mark.xdist_group("wheel")
def test_the_wheel_holds_every_file_that_the_package_reads(installed):
    own = (path for path in (ROOT / "calibrate").rglob("*.*") if "__pycache__" not in path.parts)
    shipped = (path for folder in ("data", "pipelines") for path in (ROOT / folder).rglob("*.*"))
    assert all((installed / path.relative_to(ROOT)).is_file() for path in own)
    assert all((installed / "calibrate/_bundled" / path.relative_to(ROOT)).is_file() for path in shipped)


@pytest.mark.xdist_group("wheel")
def test_the_notebook_contract_passes_from_a_read_only_install_and_home(installed, tmp_path):
    """A file in a folder's place stops writing even for root."""
    for package in installed.rglob("__init__.py"):
        package.with_name("__pycache__").touch()
    for folder in ("work", "temporary"):
        (tmp_path / folder).mkdir()
    shutil.copy(CONTRACT / "boarding-school.csv", tmp_path / "work")
    (tmp_path / "home").touch()
    environment = {"PYTHONPATH": installed, "HOME": tmp_path / "home", "TMPDIR": tmp_path / "temporary"}
    code = f"exec(open({str(CONTRACT / 'notebook.py')!r}).read()); print(calibrate.__file__)"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path / "work", env=environment, capture_output=True, text=True
    )
    assert done.stdout.startswith(str(installed)), done.stderr
    assert [path.name for path in (tmp_path / "work").iterdir()] == ["boarding-school.csv"]
