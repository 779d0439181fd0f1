"""The publishers' own files, read in place."""

import io
import json
import pickle
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from calibrate.common.errors import InputError
from calibrate.ingest.download.sources import source_for
from calibrate.series.cleaning import clean
from calibrate.series.dataset import open_dataset
from calibrate.series.fetching import fetch

REFUSED = {
    "who/table_2024-08.csv": "snapshot",
    "who/vaccination-data_2023-12.csv": "snapshot",
    "covid19india/state_wise.csv": "snapshot",
    "as-saved/who_vaccination-data_gzip_named_csv.csv": "snapshot",
    "as-saved/who_weekly_truncated_download.csv": "line 11828: the file is cut off",
    "jhu/UID_ISO_FIPS_LookUp_Table.csv": "not a time series",
}
FORECASTS = {"hub/baseline.csv.gz", "hub/ensemble.csv.gz"}
PUBLISHERS = ("as-saved", "covid19india", "hub", "incovid19", "jhu", "owid", "who")


@pytest.fixture(scope="module")
def who(shared):
    return open_dataset([shared / "data/who/daily_2023-06_whole.zip"])


@pytest.fixture(scope="module")
def states(shared):
    return open_dataset([shared / "data/covid19india/states.csv"])


def dates_of(series, kind):
    return [note.date for note in series.notes if note.kind == kind]


def test_every_reference_value_comes_out_of_the_command(shared, cli):
    for row in json.loads((shared / "reference/data.json").read_text(encoding="utf-8")):
        chosen = (
            "--region",
            row["region"],
            "--series",
            row["series"],
            "--from",
            row["start"],
            "--to",
            row["end"],
        )
        done = cli("data", shared / "data" / row["file"], *chosen, "--csv")
        assert pd.read_csv(io.StringIO(done.out))["value"].sum() == row["value"], row


def test_every_series_file_loads_with_periods_that_do_not_overlap(shared):
    names = {
        f"{folder}/{path.name}" for folder in PUBLISHERS for path in (shared / "data" / folder).iterdir()
    }
    for name in sorted(names - set(REFUSED) - FORECASTS):
        dataset = open_dataset([shared / "data" / name])
        pairs = [(s, region) for region in dataset.regions[::40] for s in dataset.series_names(region)]
        assert pairs, name
        for pair in pairs:
            series = clean(dataset.series(*pair))
            assert (np.diff(series.dates).astype(int) >= series.days[1:]).all(), (name, pair)
            assert series.kind == "level" or series.values.min() >= 0, (name, pair)


@pytest.mark.parametrize(("name", "cause"), REFUSED.items())
def test_a_wrong_download_is_named_for_what_it_is(shared, name, cause):
    with pytest.raises(InputError, match=cause):
        open_dataset([shared / "data" / name])


def test_who_india_keeps_its_correction_and_loses_its_unreported_last_day(who):
    cases = who.series("cases", "India")
    assert cases.between(date(2022, 11, 15), date(2022, 11, 15)).values.tolist() == [-749]
    assert dates_of(cases, "unreported") == [date(2023, 6, 7)]


def test_weekly_totals_under_the_daily_header_cover_a_week(shared):
    cases = open_dataset([shared / "data/who/weekly_2023-12_zeros.csv"]).series("cases", "India")
    assert set(cases.days) == {7}


def test_a_country_that_turned_to_weekly_reports_has_weekly_periods(who):
    assert set(who.series("cases", "Australia").between(date(2023, 4, 15), None).days) == {7}


@pytest.mark.parametrize("region", ["India", "South Africa", "Australia"])
def test_omicron_is_never_a_backlog_even_on_the_day(who, region):
    for days in range(70):
        known = who.series("cases", region, as_of=date(2021, 11, 25) + timedelta(days))
        assert not dates_of(known.between(date(2021, 11, 25), None), "backlog")


def test_madhya_pradeshs_backlog_is_found_on_the_day_and_in_hindsight(states):
    day = date(2021, 7, 12)
    for as_of in (day, None):
        deaths = states.series("deaths", "MP", as_of=as_of)
        assert dates_of(deaths, "backlog") == [day]
        assert clean(deaths).between(day, day).values[0] < 10


def test_every_state_and_country_has_a_population(states, who):
    assert len(states.subregions) == 36
    assert sum(map(states.population, states.subregions)) == pytest.approx(
        states.population("India"), rel=0.02
    )
    assert {r for r in who.subregions if not who.population(r)} == {"Bonaire", "Saba", "Sint Eustatius"}


def test_incovid19s_duplicates_are_not_summed_and_its_conflict_is_noted(shared):
    dataset = open_dataset([shared / "data/incovid19/cowin_vaccine_data_statewise.csv"])
    every = [
        dataset.series(name, region) for region in dataset.regions for name in dataset.series_names(region)
    ]
    assert {day for series in every for day in dates_of(series, "conflict")} <= {date(2021, 10, 31)}
    assert all(dates_of(series, "duplicate") for series in every)


def test_johns_hopkins_files_merge_and_survive_pickling(shared):
    files = sorted((shared / "data/jhu").glob("time_series*"))
    dataset = pickle.loads(pickle.dumps(open_dataset(files)))
    assert dataset.series_names("US") == ["cases", "deaths"]
    assert {"Canada", "Greenland"} <= set(dataset.subregions)
    assert dataset.resolve("Ontario") not in dataset.subregions


def test_one_folder_stands_in_for_the_publishers(shared, monkeypatch, tmp_path):
    monkeypatch.setenv("CALIBRATE_CACHE", str(tmp_path))
    monkeypatch.setenv("CALIBRATE_MIRROR", str(shared / "data"))
    download = fetch(source_for("incovid19-states", "fully_vaccinated"), offline=True)
    assert (
        download.path.read_bytes()
        == (shared / "data/incovid19/cowin_vaccine_data_statewise.csv").read_bytes()
    )
