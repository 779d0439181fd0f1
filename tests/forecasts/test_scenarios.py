"""How a scenario changes a path, and what it averts, on numbers small enough to check by eye."""

import numpy as np
import pytest

from calibrate.forecasts.scenarios import averted_by, path_changes
from calibrate.pipeline.problem.questions import Scenario
from calibrate.solver import Path
from tests.helpers import day

SCENARIO = Scenario(
    "less", "Less contact", tick=2, multiply={"b": 0.5, "both": 0.5}, set={"nu": 3, "both": 3}
)


@pytest.mark.parametrize(
    ("name", "expected"), [("b", [8, 8, 4, 4]), ("nu", [8, 8, 3, 3]), ("both", [8, 8, 3, 3])]
)
def test_a_path_changes_from_the_scenarios_tick(name, expected):
    changed = path_changes(SCENARIO)[name](Path.stepped(np.full((4, 1), 8.0)))
    assert changed.start.ravel().tolist() == expected
    assert changed.end.ravel().tolist() == expected


def test_events_are_averted_draw_by_draw_after_the_scenarios_tick():
    baseline = np.outer([0, 100, 100, 10, 30], [1.0, 2.0, 3.0])
    changed = np.outer([0, 100, 100, 8, 22], [1.0, 2.0, 3.0])
    result = averted_by(SCENARIO, {"cases": baseline}, {"cases": changed}, day(0))
    assert (result.label, result.since) == ("Less contact", day(2))
    assert (result.averted["cases"].mean, result.averted["cases"].sd) == (20, 10)
    assert (result.share_averted["cases"].mean, result.share_averted["cases"].sd) == (0.25, 0)
