import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

import calibrate
from tests.optional import skip_unless_required

ROOT = Path(__file__).parents[1]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")

# Kernels are shared between tests, but never with the user's own cache.
os.environ.setdefault("CALIBRATE_CACHE", str(ROOT / ".test_cache"))


@pytest.fixture(scope="session")
def shared():
    """The folder of real data, which is not part of the project."""
    folder = ROOT.parent / "shared"
    if not (folder / "data").is_dir():
        skip_unless_required("the real data files are not in ../shared")
    return folder


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Run the command in this process: `cli("data", path, "--csv")`."""
    from calibrate.cli import main

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return Outcome(stopped.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def offline(monkeypatch, tmp_path):
    monkeypatch.setenv("CALIBRATE_OFFLINE", "1")
    monkeypatch.setenv("CALIBRATE_MIRROR", str(tmp_path / "no-mirror"))
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def starter(tmp_path_factory):
    folder = tmp_path_factory.mktemp("starter")
    from calibrate.pipeline.loading.starter import init

    init(folder)
    return folder / "pipeline.toml"


@pytest.fixture(scope="session")
def starter_run(starter):
    return calibrate.run(starter, out=starter.parent / "results", workers=1)
