"""A model's flow diagram. Points of the plane are complex numbers, in inches.

Arrows and then labels are placed one at a time. Each takes whichever of a few candidate positions is least
crowded by what is already there. All the distances are set by eye.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyArrowPatch
from numpy.typing import NDArray

from calibrate.common.names import Name
from calibrate.models.expressions import Expression, symbol
from calibrate.models.model import Model
from calibrate.models.notation import as_text, pretty_name
from calibrate.report.canvas import BLUE, GREY, INK, ORANGE, new_figure
from calibrate.report.diagram_layout import Places, place_compartments

Points = NDArray[np.complexfloating]

CAPTION = (
    "Orange arrows are new infections, and shaded compartments are infected. Grey arrows enter or leave the "
    "population. An arrow's label is its rate for each member of the compartment that it leaves."
)
RADIUS = 0.3  # of a compartment
ARROW_GAP = 75 * RADIUS  # from a compartment's centre, in points: at 72 to the inch, just outside its circle
MARGIN = 0.25
INFECTED_FILL = "#fbe3d2"
MAX_LABELLED = 14  # compartments; with more, the rates would hide the arrows
LABEL_WIDTH = 15  # characters
MAX_LABEL_LENGTH = 4 * LABEL_WIDTH
HALF_CHARACTER = 0.04  # the width of one, in a label
POINTS_ON_AN_ARROW = 21

# Candidates, the preferred first.
BENDS = (0, 0.2, -0.2, 0.35, -0.35, 0.5, -0.5)  # of an arrow, as a proportion of its length
ONE_SIDED_BENDS = (0.2, 0.35, 0.5)  # for a pair of opposite arrows, which then bow apart
OUTFLOW_ANGLES = np.array([-0.5, 0.5, -0.75, 0.75, -0.25, 0.25, 1, 0])  # in half turns; straight down first
LABEL_POINTS = [10, 8, 12, 7, 13]  # of an arrow's points, from its middle outwards


@dataclass(frozen=True)
class _Link:
    """All the flows from one compartment to another. An end that is None is outside the population."""

    source: Name | None
    target: Name | None
    rate: Expression  # for each member of the source
    is_infection: bool

    @property
    def is_external(self) -> bool:
        return self.source is None or self.target is None

    @property
    def colour(self) -> str:
        if self.is_infection:
            return ORANGE
        return GREY if self.is_external else BLUE


@dataclass(frozen=True)
class _Arrow:
    """A link that has been given its place."""

    link: _Link
    start: complex
    end: complex
    bend: float
    label: str
    label_spots: Sequence[complex]  # the candidates for the label's centre

    @property
    def points(self) -> Points:
        return _curve(self.start, self.end, self.bend)


def flow_diagram(model: Model) -> Figure:
    """Draw the compartments, and an arrow for the flows between each pair. The figure's size follows."""
    places = place_compartments(model)
    eight_directions = np.exp(2j * np.pi * np.arange(8) / 8)
    circles = [centre + RADIUS * eight_directions for centre in places.values()]
    arrows = _place_arrows(_links(model), places, circles)

    figure = new_figure(layout=None)
    axes = figure.add_axes((0, 0, 1, 1), aspect="equal")
    axes.axis("off")
    for arrow in arrows:
        _draw_arrow(axes, arrow)
    labels = _draw_labels(axes, arrows, circles) if len(places) <= MAX_LABELLED else []
    for name, centre in places.items():
        _draw_compartment(axes, model, name, centre)

    drawn = np.concatenate([*circles, *(arrow.points for arrow in arrows), *labels])
    x_limits = (drawn.real.min() - MARGIN, drawn.real.max() + MARGIN)
    y_limits = (drawn.imag.min() - MARGIN, drawn.imag.max() + MARGIN)
    axes.set(xlim=x_limits, ylim=y_limits)
    figure.set_size_inches(np.ptp(x_limits), np.ptp(y_limits))
    return figure


def _links(model: Model) -> list[_Link]:
    """Merge the flows that have the same ends, by adding their rates."""
    links: dict[tuple[Name | None, Name | None], _Link] = {}
    for flow in model.flows.values():
        ends = (flow.source, flow.target)
        rate = flow.written / symbol(flow.source) if flow.source else flow.written
        is_infection = flow.new_infection
        if ends in links:
            rate = links[ends].rate + rate
            is_infection = is_infection or links[ends].is_infection
        links[ends] = _Link(flow.source, flow.target, rate, is_infection)
    return list(links.values())


# Placing


def _place_arrows(links: list[_Link], places: Places, circles: list[Points]) -> list[_Arrow]:
    """Place the arrows between compartments, and then the external ones in the gaps that those leave."""
    all_ends = {(link.source, link.target) for link in links}
    obstacles = list(circles)
    arrows = []
    for link in sorted(links, key=lambda link: link.is_external):
        if link.is_external:
            arrow = _external_arrow(link, places, np.concatenate(obstacles))
        else:
            arrow = _internal_arrow(link, places, has_opposite=(link.target, link.source) in all_ends)
        arrows.append(arrow)
        obstacles.append(arrow.points)
    return arrows


def _internal_arrow(link: _Link, places: Places, *, has_opposite: bool) -> _Arrow:
    """Return an arrow between two compartments, bent as little as will keep it clear of the others."""
    assert link.source and link.target
    start = places[link.source]
    end = places[link.target]
    others = np.array([centre for name, centre in places.items() if name not in (link.source, link.target)])

    def cost(bend: float) -> float:
        return _crowding(_curve(start, end, bend), others, clearance=0.55) + abs(bend)

    bend = min(ONE_SIDED_BENDS if has_opposite else BENDS, key=cost)
    label_spots = list(_curve(start, end, bend)[LABEL_POINTS])
    return _Arrow(link, start, end, bend, _label_of(link), label_spots)


def _external_arrow(link: _Link, places: Places, obstacles: Points) -> _Arrow:
    """Return a short, straight arrow into or out of the population, on its compartment's clearest side."""
    compartment = link.source or link.target
    assert compartment
    centre = places[compartment]
    angles = OUTFLOW_ANGLES if link.source else -OUTFLOW_ANGLES  # an inflow prefers to come from above

    def cost(direction: complex) -> float:
        tip_and_label = centre + direction * np.array([0.65, 0.8, 1.0])
        return _crowding(tip_and_label, obstacles, clearance=0.33)

    direction = min(np.exp(1j * np.pi * angles), key=cost)
    loose_end = centre + 0.78 * direction
    label = _label_of(link)
    # The label is beyond the loose end. If that is to one side, it is set off by half its own width too.
    label_spot = centre + 0.93 * direction + _half_width(label) * round(direction.real)
    if link.source:
        return _Arrow(link, centre, loose_end, 0, label, [label_spot])
    return _Arrow(link, loose_end, centre, 0, label, [label_spot])


def _curve(start: complex, end: complex, bend: float) -> Points:
    """Return points along matplotlib's arc3: a quadratic Bézier curve, with its control point off to one side."""
    control = (start + end) / 2 - 1j * bend * (end - start)
    t = np.linspace(0, 1, POINTS_ON_AN_ARROW)
    return np.asarray((1 - t) ** 2 * start + 2 * t * (1 - t) * control + t**2 * end)


def _crowding(points: Points, obstacles: Points, clearance: float) -> float:
    """Return by how much the points come within `clearance` of the obstacles, summed over every pair."""
    distances = np.abs(points[:, None] - obstacles)
    return float(np.maximum(clearance - distances, 0).sum())


def _label_of(link: _Link) -> str:
    """Return a link's rate, in lines that break after a multiplication sign. One that is too long is left out."""
    text = as_text(link.rate)
    if len(text) > MAX_LABEL_LENGTH:
        return "…"
    lines = [""]
    for factor in text.replace("·", "·\n").split("\n"):
        if lines[-1] and len(lines[-1] + factor) > LABEL_WIDTH:
            lines.append("")
        lines[-1] += factor
    return "\n".join(lines)


def _half_width(label: str) -> float:
    return HALF_CHARACTER * max(map(len, label.splitlines()))


def _clearest_label(arrow: _Arrow, obstacles: Points) -> Points:
    """Return the left end, centre and right end of an arrow's label, at its least crowded spot."""
    extent = _half_width(arrow.label) * np.array([-1, 0, 1])
    candidates: list[Points] = [spot + extent for spot in arrow.label_spots]
    return min(candidates, key=lambda points: _crowding(points, obstacles, clearance=0.2))


# Drawing


def _draw_arrow(axes: Axes, arrow: _Arrow) -> None:
    patch = FancyArrowPatch(
        (arrow.start.real, arrow.start.imag),
        (arrow.end.real, arrow.end.imag),
        color=arrow.link.colour,
        arrowstyle="-|>",
        mutation_scale=13,
        connectionstyle=f"arc3,rad={arrow.bend}",
        shrinkA=ARROW_GAP if arrow.link.source else 0,
        shrinkB=ARROW_GAP if arrow.link.target else 0,
    )
    axes.add_patch(patch)


def _draw_labels(axes: Axes, arrows: list[_Arrow], circles: list[Points]) -> list[Points]:
    """Write each arrow's rate clear of the circles, the other arrows and earlier labels. Return where they are."""
    curves = [arrow.points for arrow in arrows]
    labels: list[Points] = []
    for index, arrow in enumerate(arrows):
        other_curves = curves[:index] + curves[index + 1 :]
        label = _clearest_label(arrow, np.concatenate([*circles, *other_curves, *labels]))
        labels.append(label)

        _, centre, _ = label
        colour = INK if arrow.link.colour == GREY else arrow.link.colour  # grey is too pale for text
        backing = {"facecolor": "white", "edgecolor": "none", "pad": 1, "alpha": 0.9}
        axes.text(
            centre.real,
            centre.imag,
            arrow.label,
            color=colour,
            size=9,
            ha="center",
            va="center",
            bbox=backing,
        )
    return labels


def _draw_compartment(axes: Axes, model: Model, name: Name, centre: complex) -> None:
    fill = INFECTED_FILL if name in model.infected else "white"
    outline = "--" if name in model.environment else "-"
    axes.add_patch(
        Circle((centre.real, centre.imag), RADIUS, facecolor=fill, edgecolor=INK, linestyle=outline)
    )
    text = pretty_name(name)
    font_size = min(13, 60 / len(text))  # a long name shrinks to fit its circle
    axes.text(centre.real, centre.imag, text, size=font_size, ha="center", va="center")
