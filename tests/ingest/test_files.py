"""Packing, encodings, ragged rows, dates, numbers and limits."""

import gzip
import io
import itertools
import zipfile
from datetime import date

import openpyxl
import pytest

from calibrate.common.errors import InputError
from calibrate.ingest.files import unpack
from calibrate.ingest.options import ReadOptions
from calibrate.series.dataset import open_dataset

GOOD = "date,cases\n2021-03-01,5\n2021-03-02,7\n2021-03-03,6\n"


def archive(**files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as zipped:
        for name, text in files.items():
            zipped.writestr(name.replace("_", "."), text)
    return packed.getvalue()


def book(**sheets):
    workbook, saved = openpyxl.Workbook(), io.BytesIO()
    for name, cells in sheets.items():
        sheet = workbook.create_sheet(name)
        for address, value in cells.items():
            sheet[address] = value
    workbook.save(saved)
    return saved.getvalue()


def sheet_of(value):
    return {"B3": "date", "C3": "cases", "B4": date(2021, 3, 1), "C4": value}


def column(cells, heading="cases", separator=","):
    rows = (f'2021-03-{day:02}{separator}"{cell}"\n' for day, cell in enumerate(cells, 1))
    return f"date{separator}{heading}\n" + "".join(rows)


def dated(*cells):
    return "date,cases\n" + "".join(f'"{cell}",5\n' for cell in cells)


REFUSALS = {
    "empty": ("", "the file is empty"),
    "header only": ("date,cases\n", "a header but no rows"),
    "no header": ("2021-03-01,5\n2021-03-02,7\n", "found no header"),
    "html": ("<!DOCTYPE html><html></html>", "an HTML page"),
    "picture": (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR\x01\x02", "not a table"),
    "cut gzip": (gzip.compress(GOOD.encode())[:-12], "damaged or cut off"),
    "cut zip": (archive(a_csv=GOOD)[:-30], "damaged or cut off"),
    "cut json": ('[{"date": "2021-03-01", "ca', "line 1: the JSON is damaged or cut off"),
    "cut row": (GOOD + "2021-03-04", "line 5: the file is cut off"),
    "cut date": (GOOD + "2021-0", "line 5: the file is cut off"),
    "short row": ("date,cases,deaths\n2021-03-01,5\n2021-03-02,7,1\n", "line 2: the row has 2 cells"),
    "bare thousands": (GOOD + "2021-03-04,1,234\n", "line 5: the row has 3 cells"),
    "open quote": (GOOD.replace(",7", ',"7'), "line 3: a quotation mark is never closed"),
    "word": (GOOD.replace(",7", ",about 7"), "line 3, column 'cases': 'about 7' is not a number"),
    "infinite": (GOOD.replace(",7", ",1e999"), "'1e999' is not a number below"),
    "no such day": (GOOD.replace("03-02", "02-30"), "line 3, column 'date': '2021-02-30' is not a date"),
    "undated row": (GOOD + ",18\n", "line 5, column 'date': the row has values but no date"),
    "twin headings": ("date,cases,cases\n2021-03-01,5,6\n", "columns 2 and 3 are both headed"),
    "two date columns": ("onset,report,cases\n2021-03-01,2021-03-04,5\n", "--date-column"),
    "one date": ("date,state,cases\n" + "".join(f"2021-03-01,{s},5\n" for s in "ABC"), "snapshot"),
    "two tables in a zip": (archive(a_csv=GOOD, b_csv=GOOD), "several files.*a.csv, b.csv"),
    "two sheets": (book(One=sheet_of(1), Two=sheet_of(2)), "several sheets.*One, Two"),
    "far cell": (book(One={**sheet_of(1), "XFD1048576": 1}), "over the limit"),
    "deep gzip": (gzip.compress(gzip.compress(gzip.compress(gzip.compress(b"x")))), "nested more than 3"),
    "deep json": ("[" * 100_000, "nested too deeply"),
    "too wide": (",".join(f"c{i}" for i in range(20_001)) + "\n1,2\n", "20,000 columns"),
    "date order": (dated("01/03/2021", "02/03/2021"), "ambiguous.*--date-order dmy or mdy .date_order ="),
    "year order": (dated("21-03-13", "21-03-14"), "ambiguous.*ymd"),
    "mixed orders": (
        dated("13/03/2021", "14/03/2021", "03/15/2021"),
        "line 4: '03/15/2021' is not a day-first",
    ),
    "half converted": (dated("2021-11-03", "2021-12-03", "13/03/2021"), "day and month swapped"),
    "point": (column(["5", "5.143", "4.857"]), "'5.143' is ambiguous.*--decimal"),
    "both marks": (column(["1,234", "2.5", "3,5"]), "ambiguous"),
    "slip": (column(["12,34", *(f"12,34{i}" for i in range(9))]), "ambiguous.*'12,34'"),
    "code page": ("date,city,cases\n2021-03-01,Тверь,5\n".encode("cp1251"), "line 2: .*--encoding"),
}


@pytest.mark.parametrize("case", REFUSALS)
def test_bad_input_is_refused_with_its_cause(opened, case):
    content, cause = REFUSALS[case]
    with pytest.raises(InputError, match=cause) as refusal:
        opened(content).series("cases")
    assert "data.csv" in str(refusal.value)


def test_a_missing_file_and_a_folder_are_told_apart(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        open_dataset([tmp_path / "absent.csv"])
    with pytest.raises(InputError, match="is a folder"):
        open_dataset([tmp_path])


@pytest.mark.parametrize(
    "pack", [str.encode, lambda t: gzip.compress(t.encode()), lambda t: archive(a_csv=t)]
)
def test_the_size_limit_counts_unpacked_bytes(opened, monkeypatch, pack):
    assert unpack.MAX_BYTES > 185e6
    monkeypatch.setattr(unpack, "MAX_BYTES", 10_000)
    with pytest.raises(InputError, match="over the limit"):
        opened(pack(GOOD + "\n" * 10_000))


@pytest.mark.parametrize(
    ("content", "options", "values"),
    [
        (column(["1,234", "1,17,100", "12"]), {}, [1234, 117100, 12]),
        (column(["950", "1.020"]), {}, [950, 1020]),
        (column(["1.234", "2.345"], separator=";"), {}, [1234, 2345]),
        (column(["1,234", "2,5"], separator=";"), {}, [1.234, 2.5]),
        (column(["1.130E+03", "2.000E+00"]), {}, [1130, 2]),
        (column(["1.234", "0.143"]), {}, [1.234, 0.143]),
        (column(["1.234", "2.345"], "rate"), {}, [1.234, 2.345]),
        (column(["5", "5.143"]), {"decimal": "."}, [5, 5.143]),
        (column(["5", "5.143"]), {"decimal": ","}, [5, 5143]),
        (column(["−3", "(4)", "5-", "１２", "1e3", "n/a"]), {}, [-3, -4, -5, 12, 1000]),
        (book(Notes={"A1": "Read me"}, Data=sheet_of(1.234)), {}, [1.234]),
        (book(One=sheet_of(1), Two=sheet_of(2)), {"sheet": "two"}, [2]),
        (book(One=sheet_of(1), Two=sheet_of(2)), {"sheet": 2}, [1]),
        (archive(README_txt="About", a_csv=GOOD), {}, [5, 7, 6]),
        (archive(a_csv=column([1]), b_csv=GOOD), {"sheet": "b.csv"}, [5, 7, 6]),
        ("Period,2021-03-01,2021-03-03\n" + GOOD + "Total,18\nSource: the ward book", {}, [5, 7, 6]),
        (GOOD.replace("cases\n", "cases\n(day),(people)\n") + GOOD, {}, [5, 7, 6]),
        ("date,2021\n2021-03-01,5\n2021-03-02,7\n", {}, [5, 7]),
        ("Days,2\ndate,cases\n2021-03-01,5\n2021-03-02,7\n", {}, [5, 7]),
        (",cases\n2021-03-01,5\n2021-03-02,7\n", {}, [5, 7]),
        (",date,cases\n0,2021-03-01,5\n1,2021-03-02,7\n", {}, [5, 7]),
        ('date,cases,remark\n2021-03-01,5,"two\nlines"\n2021-03-02,7,6" of snow\n', {}, [5, 7]),
    ],
    ids=itertools.count(),
)
def test_values_are_read(opened, content, options, values):
    assert opened(content, **options).series(None).values.tolist() == values


@pytest.mark.parametrize(
    ("cells", "order", "first"),
    [
        (["01/03/2021", "13/03/2021"], None, "2021-03-01"),
        (["01/03/2021", "01/13/2021"], None, "2021-01-03"),
        (["01/03/2021", "02/03/2021"], "mdy", "2021-01-03"),
        (["21-03-13", "21-03-14"], "ymd", "2021-03-13"),
        (["09-Sep-21", "10-Sept-2021"], None, "2021-09-09"),
        (["Sunday, 22nd January 1978"], None, "1978-01-22"),
        (["22-Jan-78"], None, "1978-01-22"),
        (["44448"], None, "2021-09-09"),
        (["20210909"], None, "2021-09-09"),
        (["2021-09-09 23:30:00+05:30"], None, "2021-09-09"),
        (["2021-W01"], None, "2021-01-10"),
        (["2020-02", "Mar 2020"], None, "2020-02-29"),
    ],
)
def test_dates_are_read(opened, cells, order, first):
    assert str(opened(dated(*cells), date_order=order).series("cases").dates[0]) == first


def test_a_guessed_encoding_is_noted_and_can_be_named(opened):
    western = opened("date,city,cases\n2021-03-01,São Tomé Norte,5\n".encode("cp1252"))
    assert western.regions == ["São Tomé Norte"]
    assert "read as cp1252" in str(western.series("cases").notes[0])
    assert opened(REFUSALS["code page"][0], encoding="cp1251").regions == ["Тверь"]


def test_a_code_page_is_recognised_from_enough_text(opened):
    names = "Московская Тверская Ростовская Самарская Новосибирская Свердловская Воронежская Иркутская"
    names += " Калининградская Ленинградская"
    text = "date,region,cases\n" + "".join(
        f"2021-03-0{d},{n} область,5\n" for n in names.split() for d in "12"
    )
    assert "Тверская область" in opened(text.encode("cp1251")).regions


@pytest.mark.parametrize(
    "bad", [{"date_order": "uk"}, {"decimal": ";"}, {"encoding": "zip"}, {"cumulative": "no"}]
)
def test_options_are_validated(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        ReadOptions(**bad)


def test_a_long_file_with_serial_dates_and_a_total_row(opened):
    rows = "".join(f"{44000 + day},X{k},Place {k},1\n" for k in range(300) for day in range(1000))
    dataset = opened(f"Date_reported,Country_code,Country,New_cases\n{rows}Total,,,300000\n")
    cases = dataset.series("cases", "Place 299")
    assert (cases.values.sum(), cases.dates[0]) == (1000, date(2020, 6, 18))
