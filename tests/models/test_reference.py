"""Every reference value of the five published models, through the commands."""

import io
import json

import pandas as pd
import pytest

from calibrate import analyze
from calibrate.models.reading import load_model
from tests.helpers import reference_values

pytestmark = pytest.mark.usefixtures("offline")

PRESETS = {
    "sveiqr": ["paper"],
    "sveiiar": ["paper_h0", "paper_h1", "paper_h2", "paper_h3"],
    "seiqrv": ["paper_endemic", "paper_disease_free"],
    "sliqv": ["paper"],
    "siqrv": ["paper_lockdown", "paper_migration"],
}
every_preset = pytest.mark.parametrize(
    ("name", "preset"), [(name, each) for name in PRESETS for each in PRESETS[name]]
)


@pytest.fixture(scope="module")
def reference():
    return reference_values("models")


def close(expected, rel=1e-6):
    return pytest.approx(expected, rel=rel, abs=1e-30)


def test_names_and_values(reference):
    assert {name: list(presets) for name, presets in reference.items()} == PRESETS
    for name, presets in reference.items():
        assert load_model(name).values == next(iter(presets.values()))["parameters"]
        for preset, expected in presets.items():
            model = load_model(name, preset=preset)
            assert model.values == expected["parameters"]
            assert list(model.initial.items()) == list(expected["initial"].items())


@every_preset
def test_analysis(cli, reference, name, preset):
    expected, outcome = reference[name][preset], cli("analyze", name, "--preset", preset, "--json")
    found = json.loads(outcome.out, parse_constant=pytest.fail)
    assert "corrects faults in its source" in outcome.err
    assert found["R_at_initial_state"] == close(expected["R_at_initial_state"], 1e-3)
    if expected["R0"] is None:
        assert found["R0"] is found["disease_free"] is None
        assert "arrive from outside" in found["why_undefined"]
    else:
        assert found["R0"] == close(expected["R0"])
        assert found["disease_free"]["state"] == close(expected["disease_free"])
        assert (
            found["disease_free"]["stable"]
            == found["disease_free"]["routh_hurwitz"]["stable"]
            == (expected["R0"] < 1)
        )
        assert found["elasticity"] == close(dict.fromkeys(expected["parameters"], 0) | expected["elasticity"])
    if expected["endemic"] is None:
        assert found["endemic"] is None
    else:
        assert found["endemic"]["state"] == close(expected["endemic"]["state"])
        assert found["endemic"]["max_real_eigenvalue"] == close(expected["endemic"]["max_real_eigenvalue"])
        assert found["endemic"]["stable"] is found["endemic"]["routh_hurwitz"]["stable"] is True
    assert found["positivity"]["verdict"] == "proved"


@every_preset
def test_trajectory(cli, reference, name, preset):
    expected = pd.DataFrame(reference[name][preset]["trajectory"])
    found = pd.read_csv(io.StringIO(cli("simulate", name, "--preset", preset, "--days", 180, "--csv").out))
    assert list(found) == list(expected)
    assert found.iloc[expected["day"]].to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("name", PRESETS)
def test_every_start_reaches_the_endemic_equilibrium(name):
    assert analyze(name, starts=6).attraction.reached == {"the endemic equilibrium": 6}
