"""Periods, zeros, duplicates, corrections and backlogs."""

from datetime import date

import pytest

from calibrate.common.errors import InputError
from calibrate.series.cleaning import Policy, clean

STEADY = [100, 104, 98, 101, 97, 103, 99, 102]
DUMP = [*STEADY, 1500, *STEADY]
CORRECTION = [*STEADY, -302, *STEADY]


def reports(series):
    return list(zip(series.values.tolist(), series.days.tolist(), strict=True))


def kinds(series):
    return [note.kind for note in series.notes]


def test_zeros_and_a_catch_up_are_one_report(daily):
    series = daily([100, 104, 0, 0, 310, 99]).series("cases")
    assert reports(series) == [(100, 1), (104, 1), (310, 3), (99, 1)]
    assert [(note.kind, note.date) for note in series.notes] == [("catch-up", date(2021, 3, 5))]


@pytest.mark.parametrize("lead", [0, 3, 6])
def test_weekly_reports_among_daily_zeros_cover_a_week_from_the_first(daily, lead):
    series = daily([0] * lead + [700, 0, 0, 0, 0, 0, 0] * 4).series("cases")
    assert reports(series) == [(700, 7)] * 4


@pytest.mark.parametrize(
    "values",
    [
        [1, 0, 0, 2, 0, 1, 0, 0, 0, 3, 0, 0],
        [0, 0, 0, 0, 40, 90, 200],
        [300, 120, 50, 20, 8, 3, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0],
        [30, 9, 2, *[0] * 60, 4, 12, 30],
        [0, 0, 0],
    ],
)
def test_genuine_zeros_stay(daily, values):
    series = daily(values).series("cases")
    assert reports(series) == [(value, 1) for value in values]
    assert not series.notes


def test_trailing_unreported_days_are_not_zeros(daily):
    series = daily([*STEADY, 0, 0]).series("cases")
    assert series.values.tolist() == STEADY
    assert [(note.kind, note.date) for note in series.notes] == [("unreported", date(2021, 3, 9))]


def test_weekly_and_irregular_reports_keep_their_periods(daily):
    assert reports(daily([70, 90, 80], step=7).series("cases")) == [(70, 7), (90, 7), (80, 7)]
    assert daily([9, 8, None, None, 31, None, 18]).series("cases").days.tolist() == [1, 1, 3, 2]


@pytest.mark.parametrize("hole", [None, ""])
@pytest.mark.parametrize(("after", "days"), [(100, 1), (300, 3)])
def test_a_count_after_a_hole_covers_it_only_if_it_is_large_enough(daily, hole, after, days):
    series = daily([*STEADY, hole, hole, after, *STEADY]).series("cases")
    assert reports(series)[8] == (after, days)
    assert kinds(series) == ["gap"]


def test_a_total_bridges_a_blank_and_its_first_value_is_no_count(daily):
    series = daily([5000, 5100, "", 5330, 0, 5500], "cumulative_cases").series("cases")
    assert reports(series) == [(100, 1), (230, 2), (170, 2)]
    assert kinds(series) == ["opening", "unreported"]
    assert series.between(date(2021, 3, 4), None).cumulative().values.tolist() == [5330, 5500]


def test_counts_and_totals_fill_each_others_gaps(daily):
    series = daily(["5,105", ",112", "6,", ",126", None, "4,139", ",139"], "new_cases,total_cases").series(
        "cases"
    )
    assert reports(series) == [(5, 1), (7, 1), (6, 1), (8, 1), (4, 1)]


def test_unlabelled_totals_are_never_taken_for_counts_in_silence(daily):
    totals = [sum((STEADY * 5)[:n]) for n in range(1, 41)]
    with pytest.raises(InputError, match=r"like a running total.*--cumulative"):
        daily(totals, "cases").series("cases")
    assert "--cumulative" in daily(totals[:8], "cases").series("cases").notes[0].text
    assert daily(totals, "cases", cumulative=True).series("cases").values[:2].tolist() == [104, 98]
    assert daily(totals, "cases", cumulative=False).series("cases").values.tolist() == totals


def test_duplicates_are_not_summed(opened):
    rows = "".join(f"2021-03-0{day},{value}\n" for day, value in ["15", "26", "26", "37", "39", "48"])
    series = opened("date,cases\n" + rows + "2021-03-04,\n").series("cases")
    assert series.values.tolist() == [5, 6, 9, 8]
    assert [(note.kind, note.date.day) for note in series.notes] == [("duplicate", 2), ("conflict", 3)]


def test_rows_that_differ_on_every_date_are_a_hidden_grouping(opened):
    rows = "".join(f"2021-03-0{day},Goa,{age},{day * age}\n" for day in (1, 2, 3) for age in (1, 2))
    with pytest.raises(InputError, match="disagree on 3 dates"):
        opened("date,state,deaths,cases\n" + rows).series("cases")


def test_levels_become_increments(daily):
    level = daily([100, "", 160, 150], "fully_vaccinated").series("fully_vaccinated")
    assert (level.kind, kinds(level)) == ("level", ["negative"])
    assert clean(level) is level
    assert reports(level.increments()) == [(60, 2), (-10, 1)]


def test_a_users_own_column_is_left_as_it_is(daily):
    values = [*STEADY, 0, 0, 9000, 100, 0]
    series = clean(daily([*values[:-1], None, 0], "in_bed").series("in_bed"))
    assert series.values.tolist() == values
    assert series.days[-1] == 1
    assert series.increments() is series


def test_a_users_own_column_can_be_read_as_counts(daily):
    series = daily([100, 104, 0, 0, 310, 0], "admitted").series("admitted", reading="counts")
    assert (reports(series), series.verbatim) == ([(100, 1), (104, 1), (310, 3)], False)


@pytest.mark.parametrize(("values", "kind"), [(DUMP, "backlog"), (CORRECTION, "negative")])
def test_the_policies(daily, values, kind):
    series = daily(values).series("cases")
    assert (series.values.tolist(), kinds(series)) == (values, [kind])

    def under(action):
        return clean(series, Policy(**{f"{kind}s": action}))

    assert clean(series).values.tolist() == [*STEADY, 101, *STEADY]
    assert [(note.date.day, "replaced by 101" in note.text) for note in clean(series).notes] == [(9, True)]
    assert reports(under("drop")) == [(value, 1) for value in STEADY * 2]
    spread = under("spread").values
    assert (spread.sum(), spread[9:].tolist()) == (sum(values), STEADY)
    assert not (spread % 1).any()
    assert under("keep" if kind == "backlog" else "zero").values[8] == max(values[8], 0)
    with pytest.raises(InputError, match="2021-03-09"):
        under("error")


def test_a_backlog_at_the_edge_of_a_range_is_still_cleaned(daily):
    assert clean(daily(DUMP).series("cases").between(date(2021, 3, 9), None)).values[0] < 110


@pytest.mark.parametrize(
    ("values", "step"),
    [
        ([50] * 10 + [int(50 * 1.6**day) for day in range(12)], 1),
        ([50_000, 48_000, 46_000, 47_000, 100_000, 640_000], 7),
        ([40, 30, 600, 90, 80, 70, 60] * 5, 1),
        ([100, 100, 100, 100, 0, 0, 700] * 3, 1),
        ([*STEADY, 2, 1, 3, 2, 1, 590, *STEADY], 1),
        ([0, 1, 0, 0, 2, 0, 19, 0, 1], 1),
        ([0, 1, 0, 0, 2, 0, 260], 7),
    ],
    ids=["growth", "weekly growth", "weekday cycle", "batches", "catch-up", "cluster", "onset"],
)
def test_what_is_no_backlog(daily, values, step):
    assert "backlog" not in kinds(daily(values, step=step).series("cases"))


def test_an_unknown_policy_is_refused():
    with pytest.raises(InputError, match="Did you mean 'spread'"):
        Policy(backlogs="spraed")


def test_a_date_before_the_data_gives_an_empty_series(daily):
    for heading in ("cases", "total_cases", "doses", "active", "in_bed"):
        series = daily(STEADY, heading).series(None, as_of=date(2020, 1, 1))
        assert clean(series.increments()).to_frame().empty


@pytest.mark.parametrize("silent", [[0, 0, -7], [-7, 0, 0], [0, -7, 0]])
def test_a_correction_does_not_hide_a_catch_up(daily, silent):
    cleaned = clean(daily([*STEADY, *silent, 410, *STEADY]).series("cases"))
    assert reports(cleaned)[7:10] == [(102, 1), (410, 4), (100, 1)]
    assert "backlog" not in kinds(cleaned)


@pytest.mark.parametrize("dump", [[587, 959], [600, 700, 800]])
@pytest.mark.parametrize("after", [[], [99], STEADY])
def test_a_dump_of_several_days_is_a_backlog(daily, dump, after):
    usual = [each // 4 for each in STEADY]
    cleaned = clean(daily([*usual * 12, *dump, *(each // 4 for each in after)]).series("cases"))
    assert cleaned.values.max() == 26 and kinds(cleaned).count("backlog") == len(dump)


def test_a_short_outbreak_is_no_dump(daily):
    values = [1, 2, 1, 3, 2, 90, 120, 9, 3, 1, 2]
    assert clean(daily(values).series("cases")).values.tolist() == values


def test_a_weekly_report_among_zeros_that_may_be_true_is_kept(daily):
    values = [0, 0, 0, 0, 0, 0, 7] * 3 + [0, 0, 0, 0, 0, 0, 44] + [0, 0, 0, 0, 0, 0, 6] * 2
    assert clean(daily(values).series("cases")).values.sum() == sum(values)


@pytest.mark.parametrize(
    ("before", "is_kept"), [([400, 380, 390, 370, 360], False), ([360, 370, 390, 380, 400], True)]
)
def test_a_tenfold_last_week_is_a_backlog_after_a_fall_but_may_be_a_wave_after_a_rise(daily, before, is_kept):
    cleaned = clean(daily([*before * 4, 4500], step=7).series("cases"))
    assert (cleaned.values[-1] == 4500) == is_kept
