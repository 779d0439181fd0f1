import json
import warnings
from pathlib import Path

import pytest

from calibrate import compare, simulate
from calibrate.common.errors import InputError

pytestmark = pytest.mark.usefixtures("offline")

GROWTH = """model = "sir"
start = 2024-01-01
fit = { method = "laplace" }
initial = { S = 1000000, I = 100 }
parameters = { beta = "lognormal(median=0.3, sigma=0.3)" }
observe.cases = { file = "cases.csv", flow = "infection" }
"""


def variant(name, parent, text):
    Path(f"{name}.toml").write_text(f"extends = {str(parent)!r}\nname = {name!r}\n{text}")
    return f"{name}.toml"


def test_a_wrong_recovery_rate_loses_and_the_scores_match_arviz(cli, starter, starter_run):
    wrong = variant("wrong", starter, "parameters.gamma = 0.1")
    outcome = cli("compare", wrong, starter_run.path, "--origins", 0, "--json")
    result = json.loads(outcome.out, parse_constant=pytest.fail)
    best, worst = result["models"]
    assert result["verdict"] == ["my-outbreak predicts left-out observations best."]
    assert all(best[key] < worst[key] for key in ("aic", "bic", "waic"))
    assert (best["unknowns"], worst["unknowns"]) == (3, 2)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import arviz

        loo = arviz.loo(arviz.from_netcdf(starter_run.path / "posterior.nc"), reff=1)
    if hasattr(loo, "elpd"):  # from ArviZ 1.0, whose variance is over n - 1
        expected = loo.elpd, loo.se * (13 / 14) ** 0.5, loo.p
    else:
        expected = loo.elpd_loo, loo.se, loo.p_loo
    assert (best["elpd_loo"], best["elpd_se"], best["p_loo"]) == pytest.approx(expected, rel=1e-3)
    assert Path(result["report"]).read_text(encoding="utf-8").count("<img") == 3


def test_a_run_cannot_be_told_from_itself(starter_run):
    result = compare([starter_run, starter_run], origins=0)
    assert result.table["elpd_difference"].tolist() == [0, 0]
    assert "do not separate my-outbreak (1) and my-outbreak (2)" in result.verdict[0]


def test_the_true_model_forecasts_best_and_sees_nothing_later():
    cases = -simulate("sir", days=42, values={"S": 1e6, "I": 100, "beta": 0.35})["S"].diff()[1:].round()

    def write():
        rows = (f"2024-{1 + day // 31:02}-{1 + day % 31:02},{count:.0f}" for day, count in cases.items())
        Path("cases.csv").write_text("\n".join(["date,cases", *rows]))

    write()
    Path("true.toml").write_text(GROWTH + 'data.backlogs = "keep"')
    small = variant("small", "true.toml", "initial.S = 15000\nobserve.cases.from = 2024-01-03")
    result = compare([small, "true.toml"], origins=2, shared=True)
    assert result.table["name"].tolist() == ["true", "small"]
    assert result.table["reports"].tolist() == [41, 41]
    assert result.table["relative_wis"][0] == 1 < result.table["relative_wis"][1]
    last = result.held_out.query("name == 'true' and horizon == 1").sort_values("reference_date").iloc[-1]
    assert len(result.held_out) == 6
    assert last["observed"] == cases[-7:].sum()
    cases[-7:] *= 3  # after every origin, so it may change the scores but not the forecasts
    write()
    again = compare([small, "true.toml"], origins=2, shared=True).held_out
    assert again["median"].tolist() == result.held_out["median"].tolist()
    assert again["wis"].sum() > result.held_out["wis"].sum()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("end = 1978-02-01", "different data: 14 observations .* against 11 observations .* --shared"),
        ('observe.in_bed.noise = "normal"', "likelihoods that cannot be compared"),
        ('observe.in_bed.file = "other.csv"', "different data: in_bed on 1978-01-22"),
        (
            'observe.more = { file = "other.csv", series = "in_bed", compartment = "R" }',
            "in_bed, against in_bed and more",
        ),
    ],
)
def test_what_cannot_be_compared_is_refused_before_any_fit(starter, change, message):
    Path("other.csv").write_text(starter.with_name("data.csv").read_text().replace("-22,", "-22,1"))
    with pytest.raises(InputError, match=message):
        compare([starter, variant("other", starter, change)])
    assert not Path("results").exists()
