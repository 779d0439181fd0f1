"""Each layout, saved in any mixture of the ways that people save files, gives the same series."""

import gzip
import io
import zipfile
from contextlib import suppress
from datetime import date, timedelta

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from calibrate.common.errors import InputError
from calibrate.common.spreadsheet import to_csv
from calibrate.ingest.options import ReadOptions
from calibrate.series.cleaning import Policy, clean
from calibrate.series.dataset import open_dataset
from calibrate.series.selection import read_series
from tests.ingest.samples import DAYS, JSON_SAMPLES, NEW, SAMPLES, as_csv


def lakhs(number):
    digits = str(abs(number))
    pairs = [digits[:-3][max(end - 2, 0) : end] for end in range(len(digits) - 3, 0, -2)]
    return "-" * (number < 0) + ",".join([*reversed(pairs), digits[-3:]])


def zipped(data):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("export/table.csv", data)
    return packed.getvalue()


def workbook(rows):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(saved)
    return saved.getvalue()


DATES = {
    "iso": str,
    "day-first": lambda d: f"{d:%d/%m/%Y}",
    "dots": lambda d: f"{d:%d.%m.%y}",
    "month-first": lambda d: f"{d.month}/{d.day}/{d:%y}",
    "named": lambda d: f"{d:%d-%b-%y}",
    "long": lambda d: f"{d:%B} {d.day}, {d.year}",
    "serial": lambda d: str((d - date(1899, 12, 30)).days),
    "timed": lambda d: f"{d}T00:00:00Z",
}
NUMBERS = {
    "plain": str,
    "float": lambda n: f"{n}.0",
    "commas": lambda n: f"{n:,}",
    "lakhs": lakhs,
    "points": lambda n: f"{n:,}".replace(",", "."),
    "spaces": lambda n: f"{n:,}".replace(",", "\xa0"),
}
WAYS = st.fixed_dictionaries(
    {
        "dates": st.sampled_from(sorted(DATES)),
        "numbers": st.sampled_from(sorted(NUMBERS)),
        "case": st.sampled_from([str, str.upper, str.lower]),
        "pad": st.sampled_from(["", " "]),
        "title": st.sampled_from(
            [[], [["Daily report"], []], [["Exported", "2024-05-06"], ["By", "the unit"]]]
        ),
        "blank": st.booleans(),
        "total": st.booleans(),
        "separator": st.sampled_from([",", ";", "\t", "xlsx"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
        "newline": st.sampled_from(["\n", "\r\n", "\r"]),
        "pack": st.sampled_from([bytes, gzip.compress, zipped]),
    }
)


def saved(rows, way):
    def cell(value):
        if isinstance(value, str):
            return way["pad"] + way["case"](value) + way["pad"] if value else ""
        if way["separator"] == "xlsx" and way["numbers"] == "plain":
            return value
        return DATES[way["dates"]](value) if isinstance(value, date) else NUMBERS[way["numbers"]](value)

    header, *body = [[cell(value) for value in row] for row in rows]
    if way["total"] and not isinstance(rows[0][-1], date):
        body.append(["Total", *("999" if isinstance(value, int) else "" for value in rows[1][1:])])
    table = [*way["title"], header, body[0], *([[]] if way["blank"] else []), *body[1:]]
    if way["separator"] == "xlsx":
        return way["pack"](workbook(table))
    return way["pack"](as_csv(table, way["separator"]).replace("\n", way["newline"]).encode(way["encoding"]))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("saved")


@pytest.mark.parametrize("name", SAMPLES)
@settings(max_examples=25)
@given(way=WAYS)
def test_a_sample_is_the_same_however_it_is_saved(folder, name, way):
    sample = SAMPLES[name]
    path = folder / sample.file_name
    path.write_bytes(saved(sample.rows, way))
    dataset = open_dataset([path])
    assert dataset.origins[0].layout == sample.layout
    try:
        series = dataset.series(sample.series, sample.region)
    except InputError as error:
        assert way["numbers"] == "points"
        assert "--decimal" in str(error)
        series = open_dataset([path], ReadOptions(decimal=",")).series(sample.series, sample.region)
    assert series.values.tolist() == sample.values
    assert series.dates.tolist() == DAYS[-len(sample.values) :]
    assert set(series.days) == {1}


@pytest.mark.parametrize("name", JSON_SAMPLES)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_json_layouts(write, name, encoding):
    table = read_series(write(gzip.compress(JSON_SAMPLES[name].encode(encoding))), "IND", "cases")
    assert table["value"].tolist() == (NEW[1:] if name == "v4" else NEW)


COUNTS = st.lists(
    st.one_of(st.just(0), st.integers(-50, 300), st.integers(0, 10**7)), min_size=2, max_size=60
)


def counts_file(folder, counts, heading="new_cases", gaps=None):
    days = [date(2021, 3, 1) + timedelta(int(i)) for i in np.cumsum(gaps or [1] * len(counts))]
    path = folder / f"{heading}.csv"
    path.write_text(as_csv([["date", heading], *zip(days, counts, strict=False)]))
    return open_dataset([path])


@given(counts=COUNTS, gaps=st.lists(st.sampled_from([1, 1, 1, 1, 2, 7]), min_size=60, max_size=60))
def test_reading_keeps_the_total_and_periods_never_overlap(folder, counts, gaps):
    series = counts_file(folder, counts, gaps=gaps).series("cases")
    assert series.values.sum() == sum(counts)
    assert (np.diff(series.dates).astype(int) >= series.days[1:]).all()


@given(counts=COUNTS, cut=st.integers(1, 60))
def test_as_of_gives_what_a_file_that_ended_then_would(folder, counts, cut):
    early = counts_file(folder, counts).series("cases", as_of=date(2021, 3, 1) + timedelta(cut))
    short = counts_file(folder, counts[:cut]).series("cases")
    assert clean(early).to_frame().equals(clean(short).to_frame())
    assert early.notes == short.notes


@given(counts=st.lists(st.integers(1, 10**6), min_size=3, max_size=40))
def test_totals_become_counts_and_back(folder, counts):
    totals = np.cumsum(counts).tolist()
    series = counts_file(folder, totals, "cumulative_cases").series("cases")
    assert series.values.tolist() == counts[1:]
    assert series.cumulative().values.tolist() == totals[1:]
    assert series.cumulative().increments().values.tolist() == counts[2:]


@given(counts=COUNTS, action=st.sampled_from(["replace", "spread", "drop"]))
def test_cleaning_leaves_no_negative_count_and_notes_any_change(folder, counts, action):
    series = counts_file(folder, counts).series("cases")
    cleaned = clean(series, Policy(action, action))
    assert (cleaned.values >= 0).all()
    assert np.array_equal(cleaned.values, series.values) or any(action in note.text for note in cleaned.notes)


@given(counts=COUNTS, gaps=st.lists(st.sampled_from([1, 1, 3, 7]), min_size=60, max_size=60))
def test_the_commands_own_csv_reads_back(folder, counts, gaps):
    table = counts_file(folder, counts, gaps=gaps).series("cases", "Goa").to_frame()
    (folder / "out.csv").write_text(to_csv(table))
    assert read_series(folder / "out.csv").equals(table)


@settings(max_examples=300)
@given(name=st.sampled_from(sorted(SAMPLES)), edits=st.data())
def test_a_damaged_file_gives_values_or_a_message(folder, name, edits):
    data = as_csv(SAMPLES[name].rows).encode()
    for _ in range(edits.draw(st.integers(1, 3))):
        at, lost = edits.draw(st.integers(0, len(data))), edits.draw(st.sampled_from([0, 1, 9, 10**6]))
        data = (
            data[:at]
            + edits.draw(st.sampled_from([b"", b'"', b",", b"\n", b"\xe9", b"-", b"x"]))
            + data[at + lost :]
        )
    (folder / "damaged.csv").write_bytes(data)
    with suppress(InputError):
        assert np.isfinite(read_series(folder / "damaged.csv")["value"]).all()
