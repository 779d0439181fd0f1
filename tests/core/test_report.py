import re

import pytest

from calibrate import forecast, words
from tests.core.browser import chromium, measure
from tests.core.helpers import write_table
from tests.core.test_forecast import wave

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
        *(words.span(week, words.count) for week in weeks),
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
