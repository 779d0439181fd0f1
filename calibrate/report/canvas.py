"""One look for every figure: its colours, layouts and ticks, and its rendering as a PNG.

Figures are made without pyplot, so that drawing one changes nothing in a user's own session.
"""

import io
import math
import textwrap
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
import PIL.Image
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import LayoutEngine
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

# All sizes and colours here, and in the modules that draw, are set by eye.
INK = "#1c2733"
BLUE = "#1f66a8"
ORANGE = "#c8580f"
GREY = "#8a949e"
PALETTE = (BLUE, ORANGE, "#2a8a5c", "#8a4fb0", "#b3365b", "#8a7a12", "#1a97a8", "#555f69")

WIDTH = 6.0  # inches: small, so that the text can be read when it is shrunk to a phone's width
GRID_WIDTH = 8.4  # inches, of a figure with several columns of panels
SIZE = (WIDTH, 3.3)
DPI = 130

_STYLE: Any = {
    "font.size": 11,
    "text.parse_math": False,  # users' text stays text
    "text.color": INK,
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "axes.titlesize": 11,
    "axes.titley": 1.0,  # or every tick is measured to place it
    "axes.prop_cycle": cycler(color=PALETTE),
    "grid.color": "#e6e9ec",
    "xtick.color": "#4a5561",
    "ytick.color": "#4a5561",
    "legend.frameon": False,
    "legend.fontsize": 9.5,
    "legend.handlelength": 1.4,
    "legend.columnspacing": 1.1,
    "legend.handletextpad": 0.5,
}
# Not the backend: to read that is to import pyplot, and choose one.
_DEFAULTS = {key: mpl.rcParamsDefault[key] for key in mpl.rcParamsDefault if key != "backend"}
# A character that the font lacks, or a layout with no room, still leaves a usable figure.
_HARMLESS_WARNINGS = "Glyph|Matplotlib currently does not support|constrained_layout not"
_drawing = threading.RLock()  # matplotlib's settings are global, and a Dask worker has threads


@contextmanager
def styled() -> Iterator[None]:
    """Apply the report's style in place of the user's own settings. Make every figure inside this."""
    with _drawing, mpl.rc_context(_DEFAULTS | _STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", _HARMLESS_WARNINGS)
        yield


# Rendering


class Image(NamedTuple):
    """A picture without its figure, which is quick to send between processes."""

    name: str
    caption: str
    png: bytes


@dataclass(frozen=True)
class Picture:
    """A figure, with the name of its file and the caption that a page gives it."""

    name: str
    caption: str
    figure: Figure
    dpi: int = DPI

    @cached_property
    def png(self) -> bytes:
        return _as_png(self.figure, self.dpi)

    def rendered(self) -> Image:
        return Image(self.name, self.caption, self.png)


class NotebookFigure(Figure):
    """A figure that a notebook shows although pyplot does not know of it."""

    def _repr_png_(self) -> bytes:
        return _as_png(self, DPI)


def _as_png(figure: Figure, dpi: int) -> bytes:
    """Render a figure. `savefig` is avoided, since it draws a figure twice if it has a layout."""
    stream = io.BytesIO()
    original_dpi = figure.dpi
    canvas = FigureCanvasAgg(figure)
    with styled():
        figure.dpi = dpi
        canvas.draw()  # type: ignore[no-untyped-call]
        pixels = np.asarray(canvas.buffer_rgba())  # type: ignore[no-untyped-call]
        PIL.Image.fromarray(pixels).convert("RGB").save(stream, "png", compress_level=4)
        figure.dpi = original_dpi
    return stream.getvalue()


# Layouts


def new_figure(size: tuple[float, float] = SIZE, layout: Any = "constrained") -> Figure:
    """Return an empty figure of this width and height in inches."""
    figure = NotebookFigure(figsize=size, layout=layout)
    FigureCanvasAgg(figure)  # attaches itself, so that text can be measured
    return figure


def lone_axes(size: tuple[float, float] = SIZE) -> tuple[Figure, Axes]:
    """Return a figure that holds one axes, and that axes."""
    figure = new_figure(size, _EstimatedMargins())
    return figure, figure.add_subplot()


class _EstimatedMargins(LayoutEngine):
    """Margins for one axes, from the length of its labels. Measuring them takes longer than drawing them."""

    _adjust_compatible = True
    _colorbar_gridspec = True

    # In inches.
    CHARACTER_WIDTH = 0.095
    X_TICKS_HEIGHT = 0.32
    X_LABEL_HEIGHT = 0.23
    Y_LABEL_WIDTH = 0.24
    LEFT_PADDING = 0.18
    RIGHT_PADDING = 0.28
    TOP_PADDING = 0.1

    def execute(self, fig: Figure) -> None:
        axes = fig.axes[0]
        width, height = fig.get_size_inches()

        y_ticks = axes.yaxis.get_major_formatter().format_ticks(list(axes.yaxis.get_majorticklocs()))
        left = self.LEFT_PADDING + self.CHARACTER_WIDTH * max([1, *map(len, y_ticks)])
        if axes.get_ylabel():
            left += self.Y_LABEL_WIDTH

        bottom = self.X_TICKS_HEIGHT
        if axes.get_xlabel():
            bottom += self.X_LABEL_HEIGHT

        top = self.TOP_PADDING
        legend = axes.get_legend()
        if legend:
            top += legend.get_window_extent().height / fig.dpi

        fig.subplots_adjust(left / width, bottom / height, 1 - self.RIGHT_PADDING / width, 1 - top / height)
        # Labels are placed in fractions of the axes.
        axes_width = width - left - self.RIGHT_PADDING
        axes_height = height - top - bottom
        axes.xaxis.set_label_coords(0.5, -self.X_TICKS_HEIGHT / axes_height)
        axes.yaxis.set_label_coords(-(left - self.Y_LABEL_WIDTH) / axes_width, 0.5)


def panels(count: int, columns: int = 3, height: float = 1.7) -> tuple[Figure, list[Axes]]:
    """Return a figure with a grid of small axes, each `height` inches high, and those axes row by row.

    The margins are fixed, since an automatic layout would draw every panel twice.
    """
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    width = GRID_WIDTH if columns > 1 else WIDTH
    figure = new_figure((width, height * rows + 0.1), layout=None)
    margin = 0.32 / (height * rows)  # room for a title above, and for ticks below
    grid = figure.add_gridspec(
        rows, columns, left=0.075, right=0.98, top=1 - margin, bottom=margin, hspace=0.65, wspace=0.3
    )
    all_axes = [figure.add_subplot(grid[divmod(index, columns)]) for index in range(count)]
    for axes in all_axes:
        axes.tick_params(labelsize=9)
        for axis in (axes.xaxis, axes.yaxis):
            short_ticks(axis, 3)
            axis.set_label_coords(0, 0)  # there is no label, but placing it would measure every tick
    return figure, all_axes


# Text and ticks


def entitle(axes: Axes, title: str) -> None:
    """Give one of `panels` its title, in smaller type if it would run into its neighbours'."""
    size_that_fits = 320 / max(len(title), 1)  # a panel holds 32 characters of 10-point type
    axes.set_title(title, fontsize=float(np.clip(size_that_fits, 6, 10)))


def legend_above(axes: Axes, columns: int = 5) -> None:
    """Put the legend above the axes, where it hides no data."""
    axes.legend(loc="lower left", bbox_to_anchor=(-0.02, 1.0), ncols=columns, borderaxespad=0.1)


def wrapped(name: str, width: int) -> str:
    """Return a long name on up to three lines, broken at its underscores or spaces."""
    if len(name) <= width:
        return name
    lines = textwrap.wrap(name.replace("_", "_ "), width, max_lines=3, placeholder="…")
    return "\n".join(lines).replace("_ ", "_")


def short(value: float, _position: int | None = None) -> str:
    """Return a tick's label in few characters, such as 25k or 1.5M."""
    size = abs(value)
    if size >= 1e15:
        return f"{value:.3g}"
    if size >= 1e9:
        return f"{value / 1e9:.4g}bn"
    if size >= 1e6:
        return f"{value / 1e6:.4g}M"
    if size >= 1e4:
        return f"{value / 1e3:.4g}k"
    return f"{value:,.5g}".replace("e-0", "e-")


def short_ticks(axis: Axis, most: int = 5) -> None:
    """Give an axis short labels and, if it is linear, at most this many intervals between ticks."""
    if axis.get_scale() == "linear":
        axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(FuncFormatter(short))
    axis.set_minor_formatter(NullFormatter())


# Marks


def fan(axes: Axes, x: Any, table: Any, label: str | None = None, *, label_bands: bool = True) -> None:
    """Draw the median with its 50% and 95% bands, from the columns of a stored table.

    `label` is the median's in a legend.
    """
    for level, alpha in ((95, 0.16), (50, 0.26)):
        lower = np.asarray(table[f"lower_{level}"], float)
        upper = np.asarray(table[f"upper_{level}"], float)
        band_label = f"{level}%" if label_bands else None
        axes.fill_between(x, lower, upper, color=BLUE, alpha=alpha, linewidth=0, label=band_label)
    axes.plot(x, table["median"], color=BLUE, linewidth=1.8, label=label)


def threshold_line(axes: Axes, level: float, linewidth: float = 0.8) -> None:
    """Draw a dashed line across the axes, as at Rt = 1."""
    axes.axhline(level, color=INK, linewidth=linewidth, linestyle="--")
