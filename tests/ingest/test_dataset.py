"""Regions, populations, names of series, several files and plain tables."""

import pickle
from datetime import date

import pycountry
import pytest

from calibrate.common.errors import InputError
from calibrate.series.dataset import open_dataset
from calibrate.series.selection import read_series
from tests.ingest.samples import DEATHS, NEW, SAMPLES, as_csv


def by_region(heading, *labels):
    return f"date,{heading},cases\n" + "".join(
        f'2021-03-0{d},"{label}",5\n' for label in labels for d in "12"
    )


@pytest.mark.parametrize(
    ("heading", "labels", "asked", "name"),
    [
        ("location", ["NA", "AT"], "Namibia", "Namibia"),
        ("location", ["NA"], "nam", "Namibia"),
        ("country", ["Turkey", "Kosovo[1]"], "turkiye", "Türkiye"),
        ("country", ["T\ufffdrkiye"], "TR", "Türkiye"),
        ("country", ["The United Kingdom"], "UK", "United Kingdom"),
        ("country", ["TN", "GA"], "TN", "Tunisia"),
        ("state", ["TN", "GA", "KL"], "TN", "Tamil Nadu"),
        ("state", ["TN", "GA"], "Tennessee", "TN"),
        ("region", ["CA", "GA", "NY", "TX"], "13", "Georgia"),
        ("region", ["Orissa", "Jammu & Kashmir"], "IN-OD", "Odisha"),
        ("region", ["North", "north ", "North", "South"], "NORTH", "North"),
    ],
)
def test_regions_by_name_alias_or_code(opened, heading, labels, asked, name):
    assert opened(by_region(heading, *labels)).resolve(asked) == name


@pytest.mark.parametrize("labels", [["CA", "Q1", "Q2", "Q3"], ["Georgia", "Leeds", "York"], ["TN", "GA"]])
def test_other_places_are_not_taken_for_countries(opened, labels):
    dataset = opened(by_region("region", *labels))
    assert dataset.regions == sorted(labels)
    assert not any(map(dataset.population, labels))


def test_unknown_names_get_a_suggestion(opened):
    dataset = opened(by_region("country", "India", "Nepal"))
    with pytest.raises(InputError, match=r"no region 'Indai'. Did you mean 'India'"):
        dataset.resolve("Indai")
    with pytest.raises(InputError, match=r"2 regions.*--region"):
        dataset.resolve(None)
    with pytest.raises(InputError, match=r"no series 'csaes' for India. Did you mean 'cases'"):
        dataset.series("csaes", "India")


def test_subregions_leave_out_sums_and_leftovers(opened):
    states = opened(by_region("state", "India", "Goa", "Kerala", "State Unassigned", "Total"))
    assert states.subregions == ["Goa", "Kerala"]
    assert opened(by_region("location", "World", "Asia", "India", "Nepal")).subregions == ["India", "Nepal"]


def test_a_file_without_regions_takes_any_label(daily):
    dataset = daily([5, 6])
    assert (dataset.regions, dataset.resolve(None), dataset.population(None)) == ([], "", None)
    assert dataset.series("cases", "Ward 7").region == "Ward 7"
    assert dataset.population("Madhya Pradesh") == pytest.approx(85e6, rel=0.01)


def test_every_inhabited_country_has_a_population(daily):
    dataset = daily([5, 6])
    unknown = {country.alpha_2 for country in pycountry.countries if not dataset.population(country.alpha_3)}
    assert unknown == {"AQ", "BV", "GS", "HM", "IO", "TF", "UM"}


def test_the_files_own_population_wins(opened):
    dataset = opened("date,country,cases,population\n2021-03-01,India,5,1000\n2021-03-02,India,6,1000\n")
    assert (dataset.population("India"), dataset.series_names("India")) == (1000, ["cases"])


def test_active_cases_follow_the_publishers_definition(opened):
    dataset = opened(as_csv(SAMPLES["states"].rows))
    assert dataset.series("active", "MP").values[0] == 5000 - 2009 - 7


def test_files_merge_by_series_and_by_date(write):
    files = [
        write("date,country,cases\n2021-03-01,Turkey,5\n2021-03-02,Turkey,6\n", "a.csv"),
        write("date,iso3,cases,deaths\n2021-03-02,TUR,6,1\n2021-03-03,TUR,8,2\n", "b.csv"),
    ]
    dataset = pickle.loads(pickle.dumps(open_dataset(files)))
    assert dataset.series("cases").values.tolist() == [5, 6, 8]
    assert dataset.series("deaths", "TR").values.tolist() == [1, 2]
    assert [origin.path for origin in dataset.origins] == files


def test_a_johns_hopkins_file_is_named_by_its_file_name_or_by_the_user(write):
    text = as_csv(SAMPLES["jhu"].rows)
    assert open_dataset([write(text, "time_series_covid19_deaths_global.csv")]).series_names("FR") == [
        "deaths"
    ]
    renamed = open_dataset([write(text, "download.csv")]).series("deaths", "France")
    assert renamed.values.tolist() == NEW[1:]
    assert "does not say what it counts" in renamed.notes[0].text


def test_johns_hopkins_counties_add_up_to_states(write):
    header = "UID,Admin2,Province_State,Country_Region,Population,3/13/21,3/14/21\n"
    dataset = open_dataset(
        [write(header + "1,Ash,Georgia,US,100,5,7\n2,Elm,Georgia,US,50,1,4\n", "deaths_US.csv")]
    )
    assert dataset.series("deaths", "Georgia").values.tolist() == [5]
    assert (dataset.population("Georgia"), dataset.subregions) == (150, ["Georgia"])


def test_columns_can_be_named(write):
    rows = "".join(f"2021-03-0{d},2021-04-0{d},{w},{10 * d * w},{d}\n" for d in (1, 2, 3) for w in (1, 2))
    named = {"date_column": "Onset", "region_column": "ward", "value_column": "sick", "cumulative": True}
    table = read_series(
        write("onset,entered,ward,sick,staff\n" + rows), "2", "cases", start="2021-03-03", **named
    )
    assert table.astype(str).values.tolist() == [["2021-03-03", "2", "cases", "20.0", "1"]]
    with pytest.raises(InputError, match="Did you mean 'date_column'"):
        read_series("any.csv", date_colum="onset")


def test_a_column_can_be_asked_for_as_a_region(write):
    table = read_series(write("date,North,South\n2021-03-01,1,2\n2021-03-02,3,4\n"), "South", "cases")
    assert table["value"].tolist() == [2, 4]


def test_a_week_that_is_dated_by_its_start_is_moved_to_its_end(opened):
    series = opened("week_start,cases\n2021-03-01,70\n2021-03-08,80\n").series("cases")
    assert (series.dates[0], series.days[0]) == (date(2021, 3, 7), 7)


def test_a_bare_heading_beside_a_cumulative_one_is_the_new_count(daily):
    assert daily(["5,105", "7,112"], "cases,cum_cases").series("cases").values.tolist() == [5, 7]
    assert daily(["5,105", "7,112"], "new cases,confirmed").series("cases").values.tolist() == [5, 7]


def test_read_series_returns_everything_unless_told(write):
    table = read_series(write(as_csv(SAMPLES["plain"].rows)))
    assert list(table.columns) == ["date", "region", "series", "value", "days"]
    assert table.groupby("series")["value"].sum().to_dict() == {"cases": sum(NEW), "deaths": sum(DEATHS)}
    assert table.attrs["notes"] == []
