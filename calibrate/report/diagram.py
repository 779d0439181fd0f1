"""A model's flow diagram."""

from collections import defaultdict
from itertools import permutations

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyArrowPatch

from calibrate.models.expressions import Expression, symbol
from calibrate.models.model import Model
from calibrate.models.notation import as_text, pretty_name
from calibrate.report.canvas import BLUE, GREY, INK, ORANGE, new_figure

RADIUS, ACROSS, DOWN = 0.3, 2.1, 1.75  # inches
MOST_LABELLED = 14  # compartments; with more, the rates would hide the arrows
BENDS = (0, 0.2, -0.2, 0.35, -0.35, 0.5, -0.5)
CAPTION = (
    "Orange arrows are new infections, and shaded compartments are infected. Grey arrows enter or leave the "
    "population. An arrow's label is its rate for each member of the compartment that it leaves."
)
Ends = tuple[str | None, str | None]


def flow_diagram(model: Model) -> Figure:
    """Points of the plane are complex numbers, in inches."""
    places, links = _layout(model), _links(model)
    labelled = len(places) <= MOST_LABELLED
    figure = new_figure(layout=None)
    axes = figure.add_axes((0, 0, 1, 1), aspect="equal")
    axes.axis("off")
    taken = [place + RADIUS * np.exp(2j * np.pi * np.arange(8) / 8) for place in places.values()]
    labels = []
    for (source, target), (rate, infects) in sorted(links.items(), key=lambda link: None in link[0]):
        if source and target:
            start, end = places[source], places[target]
            others = np.array(
                [place for name, place in places.items() if name not in (source, target)] or [1e9]
            )
            bends = BENDS[1::2] if (target, source) in links else BENDS
            bend = min(bends, key=lambda b: _crowding(_curve(start, end, b), others, 0.55) + abs(b))
        else:
            centre, busy = places[source or target or ""], np.concatenate(taken)
            turns = np.exp(
                1j * np.pi * np.array([-0.5, 0.5, -0.75, 0.75, -0.25, 0.25, 1, 0]) * (1 if source else -1)
            )
            turn = min(
                turns, key=lambda each: _crowding(centre + each * np.array([0.65, 0.8, 1.0]), busy, 0.33)
            )
            start, end, bend = *(centre, centre + 0.78 * turn)[:: 1 if source else -1], 0
        curve = _curve(start, end, bend)
        colour = ORANGE if infects else BLUE if source and target else GREY
        shrink = {"shrinkA": 75 * RADIUS * bool(source), "shrinkB": 75 * RADIUS * bool(target)}
        style = {"arrowstyle": "-|>", "mutation_scale": 13, "connectionstyle": f"arc3,rad={bend}", **shrink}
        axes.add_patch(FancyArrowPatch((start.real, start.imag), (end.real, end.imag), color=colour, **style))  # type: ignore[arg-type]
        taken.append(curve)
        # A label beside a loose end is set off by half its own width.
        text = _wrapped(as_text(rate))
        reach = 0.04 * max(map(len, text.splitlines()))
        spots = (
            curve[[10, 8, 12, 7, 13]]
            if source and target
            else [centre + 0.93 * turn + reach * round(turn.real)]
        )
        labels.append((spots, reach * np.linspace(-1, 1, 3), text, colour, len(taken) - 1))
    for spots, extent, text, colour, own in labels if labelled else ():
        busy = np.concatenate([points for index, points in enumerate(taken) if index != own])
        spot = min(spots, key=lambda each: _crowding(each + extent, busy, 0.2))
        taken.append(spot + extent)
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1, "alpha": 0.9}
        ink = INK if colour == GREY else colour
        axes.text(spot.real, spot.imag, text, color=ink, size=9, ha="center", va="center", bbox=box)
    for name, place in places.items():
        fill, line = (
            "#fbe3d2" if name in model.infected else "white",
            "--" if name in model.environment else "-",
        )
        axes.add_patch(
            Circle((place.real, place.imag), RADIUS, facecolor=fill, edgecolor=INK, linestyle=line)
        )
        size = min(13, 60 / len(pretty_name(name)))
        axes.text(place.real, place.imag, pretty_name(name), size=size, ha="center", va="center")
    points = np.concatenate(taken)
    limits = [(part.min() - 0.25, part.max() + 0.25) for part in (points.real, points.imag)]
    axes.set(xlim=limits[0], ylim=limits[1])
    figure.set_size_inches(*np.ptp(limits, axis=1))
    return figure


def _curve(start: complex, end: complex, bend: float) -> np.ndarray:
    """Points along matplotlib's arc3."""
    share, control = np.linspace(0, 1, 21), (start + end) / 2 - 1j * bend * (end - start)
    return np.asarray((1 - share) ** 2 * start + 2 * share * (1 - share) * control + share**2 * end)


def _crowding(points: np.ndarray, obstacles: np.ndarray, reach: float) -> float:
    return float(np.maximum(reach - np.abs(points[:, None] - obstacles), 0).sum())


def _wrapped(text: str, width: int = 15) -> str:
    lines = [""]
    for piece in text.replace("·", "·\n").split("\n"):
        if lines[-1] and len(lines[-1] + piece) > width:
            lines.append("")
        lines[-1] += piece
    return "\n".join(lines) if len(text) <= 4 * width else "…"


def _links(model: Model) -> dict[Ends, tuple[Expression, bool]]:
    """The summed rate between each pair of ends, and whether any of it is new infection."""
    links: dict[Ends, tuple[Expression, bool]] = {}
    for flow in model.flows.values():
        rate, infects = links.get((flow.source, flow.target), (0, False))
        per_head = flow.written / symbol(flow.source) if flow.source else flow.written
        links[flow.source, flow.target] = rate + per_head, infects or flow.new_infection
    return links


def _layout(model: Model) -> dict[str, complex]:
    """Left to right in the order of the illness. Each group has its own band of rows."""
    places: dict[str, complex] = {}
    moves = {(flow.source, flow.target) for flow in model.flows.values() if flow.source and flow.target}

    def length(added: dict[str, complex]) -> float:
        known = {**places, **added}
        return round(sum(abs(known[a] - known[b]) for a, b in moves if a in known and b in known), 6)

    top = 0.0
    for group in model.groups:
        columns = _columns(model, group)
        height = max(map(len, columns))
        for x, members in enumerate(columns):
            first = top - (height - len(members)) / 2
            spots = [complex(x * ACROSS, (first - y) * DOWN) for y in range(len(members))]
            orders = permutations(members) if len(members) <= 4 else [members]
            places.update(min((dict(zip(order, spots, strict=True)) for order in orders), key=length))
        top -= height
    return places


def _columns(model: Model, group: tuple[str, ...]) -> list[list[str]]:
    """Those never infected come first, and then each compartment by its steps from a new infection."""
    flows = [flow for flow in model.flows.values() if flow.target in group]
    at_risk = {flow.source for flow in flows if flow.new_infection}
    depth = {flow.target: 1 for flow in flows if flow.new_infection} or {group[0]: 1}
    for _ in group:
        for flow in flows:
            if flow.source in depth and flow.target not in depth and flow.target not in at_risk:
                depth[flow.target] = depth[flow.source] + 1
    stacks = defaultdict(list)
    for name in group:
        stacks[depth.get(name, 0)].append(name)
    ordered = [stacks[key] for key in sorted(stacks)]
    # A long chain folds into rows, so that the figure keeps a size that can be drawn.
    return ordered if len(ordered) <= 10 else [list(group[start::10]) for start in range(10)]
