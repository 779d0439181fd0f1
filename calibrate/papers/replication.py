"""Redraw a paper's numerical experiments, and audit its printed figures."""

from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from calibrate.analysis import r0_response
from calibrate.analysis.attraction import random_states
from calibrate.analysis.field import Field
from calibrate.analysis.simulation import trajectories
from calibrate.common.errors import InputError, located, require_known
from calibrate.common.progress import Progress, silent
from calibrate.common.spreadsheet import to_csv
from calibrate.models.evaluation import evaluate
from calibrate.models.expressions import parse
from calibrate.models.locate import model_path
from calibrate.models.reading import load_model
from calibrate.papers.audit import Case, Cases, Finding, audit
from calibrate.papers.experiments import Drawing, load_paper
from calibrate.report import model_figures
from calibrate.report.canvas import Picture, styled
from calibrate.report.model_pages import model_page
from calibrate.runs.folders import folder_name, new_run_path, publish

STARTS, POINTS = 6, 600


@dataclass(frozen=True)
class Reproduction:
    title: str
    findings: tuple[Finding, ...]
    report: Path


def reproduce(paper: str | Path, *, out: str | Path = "results", progress: Progress = silent) -> Reproduction:
    """Write report.html, checks.csv and figures/ into a new folder under `out`."""
    listed, path = load_paper(paper)
    with located(f"{path}: model"):
        cases = Cases(load_model(model_path(listed.model, path.parent)))
    findings, pictures = [], []
    progress("Checking the printed figures")
    for number, check in enumerate(listed.checks, 1):
        with located(f"{path}: check {number}"):
            findings.append(audit(check, cases))
    for number, drawing in enumerate(listed.figures, 1):
        progress("Drawing", drawing.label)
        with located(f"{path}: figure {number}"), styled():
            figure = _draw(drawing, cases.at(drawing), path.parent)
            pictures.append(Picture(f"{number:02}-{folder_name(drawing.label)[:40]}", drawing.about, figure))
    page = model_page("paper.html", cases.model, {"figures": pictures}, paper=listed, findings=findings)
    folder = new_run_path(Path(out) / f"reproduce-{folder_name(path.stem)}")
    texts = {"report.html": page, "checks.csv": to_csv(pd.DataFrame(map(asdict, findings)))}
    figures = {f"figures/{each.name}.png": each.png for each in pictures}
    publish(folder, {name: text.encode() for name, text in texts.items()} | figures)
    return Reproduction(listed.title, tuple(findings), folder / "report.html")


def _draw(drawing: Drawing, case: Case, folder: Path) -> Figure:
    model = case.model
    changes: list[dict[str, float]]
    if drawing.kind in ("elasticity", "prcc") and not case.analysis.R0:
        raise InputError(f"R0 is zero or undefined here: {case.analysis.why_undefined}. Change the values.")
    match drawing.kind:
        case "elasticity":
            return model_figures.elasticities(case.analysis.elasticity)
        case "prcc":
            return model_figures.prcc(case.prcc, "R0")
        case "contour":
            for name in drawing.ranges:
                require_known(name, model.parameters, "parameter")
            return model_figures.contour(r0_response.contour(model, drawing.ranges), model)
        case "fit":
            from calibrate.papers.fits import fitted_curves

            return fitted_curves(drawing.pipelines, folder)
        case "starts":
            states = random_states(Field(model, {}), [], STARTS, np.random.default_rng(1))
            changes = [dict(zip(model.compartments, state, strict=True)) for state in states]
            labels = [f"start {number + 1}" for number in range(STARTS)]
        case _:
            swept = [{name: value} for name, values in drawing.sweep.items() for value in values]
            changes = drawing.cases or swept or [{}]
            labels = list(map(model_figures.case_label, changes))
    times = np.linspace(0, drawing.days, POINTS + 1)
    solved = trajectories(model, changes, times)
    known = {
        name: np.array([each.get(name, value) for each in changes]) for name, value in model.values.items()
    }
    paths = {
        model_figures.panel_title(model, text): evaluate(parse(text, model.scope), known | solved)
        + 0 * times[:, None]
        for text in drawing.show or model.compartments
    }
    return model_figures.trajectories(times, paths, labels, log=drawing.log)
