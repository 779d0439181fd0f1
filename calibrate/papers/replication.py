"""Redraw a paper's numerical experiments, and audit its printed figures."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import pandas as pd

from calibrate.common.errors import located
from calibrate.common.progress import Progress, silent
from calibrate.common.spreadsheet import to_csv
from calibrate.models.locate import model_path
from calibrate.models.reading import load_model
from calibrate.papers.audit import Finding, audit
from calibrate.papers.cases import Cases
from calibrate.papers.experiments import Check, Drawing, load_paper
from calibrate.papers.redrawing import redraw
from calibrate.report.canvas import Picture, styled
from calibrate.report.model_pages import model_page
from calibrate.runs.folders import folder_name, new_run_path, publish

LABEL_IN_FILE_NAME = 40  # the most characters of a figure's label that its file's name has


@dataclass(frozen=True)
class Reproduction:
    """What came of reproducing a paper. Its fields are the keys that `reproduce --json` prints."""

    title: str
    findings: tuple[Finding, ...]
    report: Path


def reproduce(paper: str | Path, *, out: str | Path = "results", progress: Progress = silent) -> Reproduction:
    """Check and redraw a paper, and write report.html, checks.csv and figures/ into a new folder under `out`.

    `paper` is the name of a published model, or the path of a file of experiments.
    """
    experiments, path = load_paper(paper)
    with located(f"{path}: model"):
        model = load_model(model_path(experiments.model, path.parent))
    cases = Cases(model)
    progress("Checking the printed figures")
    findings = _audit_all(experiments.checks, cases, path)
    pictures = _redraw_all(experiments.figures, cases, path, progress)

    page = model_page("paper.html", model, {"figures": pictures}, paper=experiments, findings=findings)
    checks = pd.DataFrame([asdict(finding) for finding in findings])
    files = {"report.html": page.encode(), "checks.csv": to_csv(checks).encode()}
    files |= {f"figures/{picture.name}.png": picture.png for picture in pictures}
    folder = new_run_path(Path(out) / f"reproduce-{folder_name(path.stem)}")
    publish(folder, files)
    return Reproduction(experiments.title, tuple(findings), folder / "report.html")


def _audit_all(checks: Sequence[Check], cases: Cases, path: Path) -> list[Finding]:
    """Return each check's finding. An error names the check by its number in the file at `path`."""
    findings = []
    for number, check in enumerate(checks, 1):
        with located(f"{path}: check {number}"):
            findings.append(audit(check, cases))
    return findings


def _redraw_all(drawings: Sequence[Drawing], cases: Cases, path: Path, progress: Progress) -> list[Picture]:
    """Return each figure's picture. An error names the figure by its number in the file at `path`."""
    pictures = []
    for number, drawing in enumerate(drawings, 1):
        progress("Drawing", drawing.label)
        with located(f"{path}: figure {number}"), styled():
            figure = redraw(drawing, cases.at(drawing), path.parent)
            name = f"{number:02}-{folder_name(drawing.label)[:LABEL_IN_FILE_NAME]}"
            pictures.append(Picture(name, drawing.about, figure))
    return pictures
