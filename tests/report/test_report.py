import re

import pytest

from calibrate import forecast
from calibrate.common import words
from calibrate.common.records import Range
from calibrate.report.page import report_files
from calibrate.runs.stored import StoredRun
from tests.forecasts.test_forecast import wave
from tests.helpers import write_table
from tests.report.browser import chromium, measure

pytestmark = pytest.mark.xdist_group("report")

LAYOUT = """{
    overflow: view.document.documentElement.scrollWidth - view.innerWidth,
    outlook: view.document.querySelector('#outlook table').getBoundingClientRect().bottom,
    text: view.document.querySelector('#outlook').innerText,
    widths: [...view.document.images].map(image => image.naturalWidth),
    requests: view.performance.getEntriesByType('resource').length,
}"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    overrides = {"fit.method": "laplace", "forecast.track_record": 3, "scenarios.less.multiply.beta": 0.7}
    return forecast(write_table(folder / "data.csv", **wave()), "Kerala", out=folder, overrides=overrides)


@pytest.mark.parametrize(("width", "screen"), [(360, 700), (1280, 720)])
def test_the_first_screen_has_the_answer_and_nothing_overflows(run, tmp_path, width, screen):
    found = measure(run.report, tmp_path, width, LAYOUT)
    assert (found["overflow"], found["requests"]) == (0, 0)
    assert found["outlook"] < screen
    assert len(found["widths"]) == len(list((run.path / "figures").iterdir())) > 12
    assert min(found["widths"]) > 0
    weeks = run.summary["forecast"]["targets"]["inc case"]["weeks"]
    for shown in (
        "rising",
        words.number(run.summary["Rt"]["median"]),
        *(words.span(Range(**week), words.count) for week in weeks),
    ):
        assert shown in found["text"]


def test_it_prints(run, tmp_path):
    chromium(tmp_path, f"--print-to-pdf={tmp_path / 'report.pdf'}", run.report.as_uri())
    assert 4 <= len(re.findall(rb"/Type /Page\b", (tmp_path / "report.pdf").read_bytes())) <= 12


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0, "0"),
        (0.012345, "0.0123"),
        (9.996, "10.0"),
        (999_700, "1.00 million"),
        (-12345, "-12,300"),
        (2e-7, "2e-07"),
        (None, "n/a"),
    ],
)
def test_numbers_are_rounded_for_people(value, text):
    assert words.number(value) == text


@pytest.mark.parametrize(
    ("ends", "text"),
    [
        ((1.9981, 2.0, 2.0023), "2.000 (95% interval 1.998 to 2.002)"),
        ((1.52, 2.0, 2.61), "2.00 (95% interval 1.52 to 2.61)"),
        ((1_234_100, 1_234_500, 1_234_900), "1.2345 million (95% interval 1.2341 million to 1.2349 million)"),
        ((2.0, 2.0, 2.0 + 1e-15), "2.00"),
    ],
)
def test_an_interval_has_enough_digits(ends, text):
    assert words.with_interval(Range(lower=ends[0], median=ends[1], upper=ends[2])) == text


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("/home/a b/cases.csv and /srv/deaths.csv: cut off", "cases.csv and deaths.csv: cut off"),
        (r"from C:\Users\me\who.zip: no such file", "from who.zip: no such file"),
        ("https://example.org/a/who.csv, S / N, 1/day", "https://example.org/a/who.csv, S / N, 1/day"),
    ],
)
def test_pages_name_files_but_not_their_folders(text, shown):
    assert words.without_folders(text) == shown


def test_a_forecast_leads_with_the_forecast_and_dates_it(run):
    assert run.summary["findings"][0].startswith("Cases: probably rising. The forecast is ")
    page = re.sub(r"<style>.*</style>|<img[^>]*>", "", run.report.read_text(), flags=re.DOTALL)
    assert not re.search(r"\b(now|next week|last week)\b", page)


def test_a_run_that_was_stored_in_other_words_says_nothing_twice(run):
    stored = run.summary | {"purpose": "calibration"}
    findings = [f"Finding {number}." for number in range(len(stored["findings"]))]
    files = {name: run.read(name) for name in run.file_names}
    page = report_files(StoredRun(None, stored | {"findings": findings}, files))["report.html"].decode()
    assert re.findall(r"Finding \d+\.", page) == findings
    assert "R0 is " + words.median(run.results.R0) not in page
