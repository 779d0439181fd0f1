"""`calibrate data`."""

import subprocess
import sys

import pytest

from tests.ingest.samples import SAMPLES, as_csv

CORRECTED = "date,cases\n2021-03-01,50\n2021-03-02,-7\n2021-03-03,60\n"


def test_a_file_alone_is_described(cli, write):
    out = cli("data", write(as_csv(SAMPLES["who"].rows))).out
    for fact in (
        "WHO cases and deaths",
        "2: Namibia; Türkiye",
        "2021-03-08 to 2021-03-15, daily",
        "cases, deaths",
        "on cases, over all regions: none",
    ):
        assert fact in out


def test_a_region_is_described_with_its_population_and_notes(cli, write):
    out = cli("data", write(CORRECTED), "--region", "Goa").out
    for fact in ("1,586,250 (projection", "counts, 103 in all", "Goa cases, 2021-03-02: -7 is a negative"):
        assert fact in out


def test_csv_is_as_published_with_notes_on_standard_error(cli, write):
    done = cli("data", write(CORRECTED), "--from", "2021-03-02", "--csv")
    assert done.out == "date,region,series,value,days\n2021-03-02,,cases,-7,1\n2021-03-03,,cases,60,1\n"
    assert done.err == "note: cases, 2021-03-02: -7 is a negative correction\n"


@pytest.mark.parametrize(("flags", "value"), [(["--clean"], 55), (["--negatives", "zero"], 0)])
def test_cleaned_values_can_be_printed_and_described(cli, write, flags, value):
    assert f"2021-03-02,,cases,{value},1" in cli("data", write(CORRECTED), "--csv", *flags).out
    assert f"replaced by {value}" in cli("data", write(CORRECTED), *flags).out


def test_text_from_a_file_becomes_neither_a_formula_nor_a_terminal_code(cli, write):
    path = write("date,region,@SUM(A1)\n2021-03-01,=1+1\x1b[31m,5\n2021-03-02,=1+1\x1b[31m,6\n")
    assert "2021-03-01,'=1+1,'@SUM(A1),5,1" in cli("data", path, "--csv").out
    assert "\x1b" not in cli("data", path).out + cli("data", path, "--region", "\x1b[2Jx").err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--from", "03/01/2021"], "Write it as 2021-03-31"),
        (["--from", "2021-03-02", "--to", "2021-03-01"], "Swap them"),
        (["--value-column", "csaes"], "Did you mean 'cases'"),
        (["--plot", "absent/picture.png", "--from", "2030-01-01"], "no reports to draw"),
        (["--plot", "picture.txt"], "End it in .png"),
        (["--plot", "absent/picture.png"], "cannot be written"),
    ],
)
def test_bad_arguments_exit_with_2(cli, write, flags, cause):
    done = cli("data", write(CORRECTED), *flags)
    assert (done.status, cause in done.err) == (2, True)


def test_an_empty_range_is_said_to_be_empty(cli, write):
    done = cli("data", write(CORRECTED), "--from", "2022-01-01", "--csv")
    assert (done.out, "No reports" in done.err) == ("date,region,series,value,days\n", True)


def test_the_plot_marks_corrections(cli, write, tmp_path):
    assert cli("data", write(CORRECTED), "--region", "$x^$", "--plot", tmp_path / "p.svg").status == 0
    assert "negative correction" in (tmp_path / "p.svg").read_text()


def test_importing_ingestion_loads_no_optional_library():
    heavy = "{'requests', 'pycountry', 'python_calamine', 'charset_normalizer', 'matplotlib'}"
    code = f"import sys, calibrate.ingest; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
