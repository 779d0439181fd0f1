import pytest

from calibrate.api import run
from calibrate.studies.starter import init


@pytest.fixture(autouse=True)
def offline(monkeypatch, tmp_path):
    monkeypatch.setenv("CALIBRATE_OFFLINE", "1")
    monkeypatch.setenv("CALIBRATE_MIRROR", str(tmp_path / "no-mirror"))
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def starter(tmp_path_factory):
    folder = tmp_path_factory.mktemp("starter")
    init(folder)
    return folder / "pipeline.toml"


@pytest.fixture(scope="session")
def starter_run(starter):
    return run(starter, out=starter.parent / "results", workers=1)
