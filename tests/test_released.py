"""A program written against a release keeps working, and so does whatever that release stored."""

import html
import json
import shutil

import pytest

import calibrate
from tests.interface import FIXTURES, interface, summary_keys

# The folder of each stored run, and the release that stored it.
STORED_RUNS = {
    "run-format-1": "0.1.0",
    "release-0.3.0/many-features": "0.3.0",
    "release-0.3.0/fitted-start": "0.3.0",
    "release-0.3.0/numeric-time": "0.3.0",
}
GROUPS = ("posterior", "prior", "sample_stats", "observed_data", "posterior_predictive", "log_likelihood")

every_stored_run = pytest.mark.parametrize("name", STORED_RUNS)


def open_copy(name, folder):
    return calibrate.load_run(shutil.copytree(FIXTURES / name, folder / "stored"))


@pytest.fixture(scope="module")
def current_interface():
    return set(interface())


@pytest.mark.xdist_group("interface")
@pytest.mark.parametrize("release", ["0.1.0", "0.3.0"])
def test_every_released_command_flag_argument_member_and_file_key_is_still_there(release, current_interface):
    released = json.loads((FIXTURES / f"interface-{release}.json").read_text())
    assert len(released) > 300
    assert set(released) - current_interface == set()


@every_stored_run
def test_a_released_run_opens_whole(name, tmp_path):
    run = open_copy(name, tmp_path)
    assert run.converged
    assert run.summary == json.loads((run.path / "summary.json").read_text(encoding="utf-8"))
    assert run.tables == sorted(path.stem for path in run.path.glob("*.csv"))
    for table in run.tables:
        header = (run.path / f"{table}.csv").read_text(encoding="utf-8").splitlines()[0]
        assert list(run.table(table)) == header.split(",")
    for group in GROUPS:
        assert run.group(group).data_vars
    for parameter, estimate in run.summary["parameters"].items():
        assert run.posterior[parameter].mean() == pytest.approx(estimate["mean"])


@every_stored_run
def test_a_released_runs_report_is_rebuilt(name, cli, tmp_path):
    run = open_copy(name, tmp_path)
    assert cli("report", run.path).status == 0
    page = html.unescape(run.report.read_text(encoding="utf-8"))
    assert run.summary["findings"][0] in page
    assert f"calibrate {STORED_RUNS[name]}" in page
    assert any((run.path / "figures").iterdir())


@every_stored_run
def test_a_released_run_repeats_with_every_summary_key_and_table_column(name, tmp_path):
    old = open_copy(name, tmp_path)
    # An update's summary has every key of a run's, and more.
    new = calibrate.update(old.path, out=tmp_path, workers=1)
    assert set(summary_keys(old.summary)) - set(summary_keys(new.summary)) == set()
    for table in old.tables:
        old_columns = list(old.table(table))
        assert [column for column in new.table(table) if column in old_columns] == old_columns
    # Other library versions give other draws, so the estimates agree only within Monte Carlo error.
    for parameter, estimate in old.summary["parameters"].items():
        repeated = new.summary["parameters"][parameter]
        assert repeated["mean"] == pytest.approx(estimate["mean"], abs=0.4 * estimate["sd"])


def test_an_update_goes_on_from_the_versions_that_a_release_kept(tmp_path):
    folder = shutil.copytree(FIXTURES / "release-0.3.0/schedule", tmp_path.resolve() / "schedule")
    [(stored_key, earlier)] = json.loads((folder / ".versions.json").read_text()).items()
    # A series' key is itself JSON, and holds the full path of its file, which the fixture leaves out.
    key = stored_key.replace('"data.csv"', json.dumps(str(folder / "data.csv")))
    record = tmp_path / "outbreak/.versions.json"
    record.parent.mkdir()
    record.write_text(json.dumps({key: earlier}))

    run = calibrate.update(folder / "outbreak.toml", out=tmp_path, workers=1)

    *kept, newest = json.loads(record.read_text())[key]
    assert json.dumps(kept) == json.dumps(earlier)  # as text, since the counts hold NaN
    assert newest["day"] == "2021-01-27"
    # Only the earlier versions can show that the made-up cases take four days to arrive.
    assert run.table("data")["complete"].tolist()[-5:] == pytest.approx([1, 0.9, 0.8, 0.6, 0.3], abs=0.01)
    assert run.summary["parameters"]["beta"]["median"] == pytest.approx(0.45, rel=0.003)
