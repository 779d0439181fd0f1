import subprocess
import sys

import numpy as np
import pytest

from calibrate.report.canvas import Picture, styled
from calibrate.report.corner_plot import corner_figure

DRAW_ONE = """
import sys
import numpy as np
from calibrate.report.canvas import Picture, styled
from calibrate.report.corner_plot import corner_figure

def draw():
    with styled():
        Picture("", "", corner_figure(np.random.default_rng(0).normal(size=(500, 2)), ["a", "b"])).png
"""


def drawn(draws):
    names = [f"p{index}" for index in range(draws.shape[1])]
    with styled():
        figure = corner_figure(draws, names)
    assert Picture("corner", "", figure).png.startswith(b"\x89PNG")
    return [axes for axes in figure.axes if axes.get_visible()], names


def in_a_fresh_process(script):
    done = subprocess.run([sys.executable, "-c", DRAW_ONE + script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("count", [1, 2, 8])
def test_each_parameter_and_pair_has_a_panel(count):
    draws = np.random.default_rng(0).normal(size=(1000, count))
    panels, names = drawn(draws)
    assert len(panels) == count * (count + 1) // 2
    assert [axes.get_xlabel() for axes in panels[-count:]] == names
    assert [axes.get_ylabel() for axes in panels if axes.get_ylabel()] == names[1:]
    marks = [line.get_xdata()[0] for line in panels[0].lines]
    assert marks == pytest.approx(np.quantile(draws[:, 0], [0.025, 0.5, 0.975]))


@pytest.mark.parametrize("correlation", [0, 0.9])
def test_the_contours_hold_what_the_caption_says(correlation):
    covariance = [[1, correlation], [correlation, 1]]
    draws = np.random.default_rng(0).multivariate_normal([0, 0], covariance, 4000)
    (_, pair, _), _ = drawn(draws)
    contours = pair.collections[-1].get_paths()
    held = [contour.contains_points(draws).mean() for contour in contours]
    assert held == pytest.approx([0.95, 0.5], abs=0.04)


@pytest.mark.parametrize("value", [0.0, 2.5])
def test_a_parameter_that_never_moved_is_drawn(value):
    draws = np.random.default_rng(0).normal(size=(500, 3))
    draws[:, :2] = value
    panels, _ = drawn(draws)
    low, high = panels[0].get_xlim()
    assert low < value < high


def test_it_loads_no_arviz_and_leaves_pyplot_alone():
    in_a_fresh_process("""
import matplotlib as mpl

def settings():
    return dict(dict.items(mpl.rcParams))  # without reading the backend, which would choose one

before = settings()
draw()
assert not {"arviz", "corner", "corner.core"} & set(sys.modules)
assert settings() == before

import matplotlib.pyplot as plt
assert plt.get_fignums() == []
own = plt.figure()
draw()
assert plt.get_fignums() == [own.number] and not own.axes
""")


def test_users_can_still_give_corner_their_inference_data():
    pytest.importorskip("arviz")
    in_a_fresh_process("""
draw()
import arviz
import corner

posterior = dict(zip("ab", np.random.default_rng(0).normal(size=(2, 2, 200))))
if arviz.__version__.startswith("0."):
    data = arviz.from_dict(posterior=posterior)
else:
    data = arviz.from_dict({"posterior": posterior})
assert [axes.get_xlabel() for axes in corner.corner(data).axes[-2:]] == ["a", "b"]
draw()
""")
