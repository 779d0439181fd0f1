"""`calibrate models`: list the bundled models, or show one."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from calibrate.cli.destinations import check_destination, save
from calibrate.cli.terminal import indented, say, table, warn
from calibrate.common.errors import InputError
from calibrate.common.names import by_vector

if TYPE_CHECKING:
    from calibrate.models.model import Model

Rows = Sequence[Sequence[str]]


def command(
    model: Annotated[
        str | None,
        typer.Argument(metavar="[MODEL]", help="A bundled name, a model file or SBML. None for the list."),
    ] = None,
    as_toml: Annotated[
        bool, typer.Option("--toml", help="Print the model's file, to copy and change.")
    ] = False,
    sbml: Annotated[Path | None, typer.Option(metavar="FILE.xml", help="Write the model as SBML.")] = None,
    diagram: Annotated[Path | None, typer.Option(metavar="FILE.png", help="Draw the flow diagram.")] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Write a page with the diagram and equations.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace those files if they exist.")] = False,
) -> None:
    """List the bundled models, or show one's equations and flows."""
    from calibrate.models.contacts import contact_warnings
    from calibrate.models.reading import load_model

    if model is None:
        if as_toml or sbml or diagram or report:
            raise InputError("--toml, --sbml, --diagram and --report need a model. Name one, such as sir.")
        _list_bundled()
        return

    sbml_suffix = ".sbml" if sbml and sbml.suffix == ".sbml" else ".xml"
    check_destination(sbml, sbml_suffix, force=force)
    check_destination(diagram, ".png", force=force)
    check_destination(report, ".html", force=force)

    loaded = load_model(model)
    for text in contact_warnings(loaded):
        warn(text)
    if sbml:
        save(sbml, loaded.to_sbml())
        warn(str(sbml), "SBML")
    if diagram or report:
        _draw(loaded, diagram, report)
    say(loaded.description.text.rstrip("\n") if as_toml else _in_words(loaded))


def _list_bundled() -> None:
    from calibrate.models.locate import BUNDLED, bundled_models
    from calibrate.models.reading import load_model

    # By path, so that a file of the same name in the working folder is not listed in its place.
    models = [load_model(BUNDLED / f"{name}.toml") for name in bundled_models()]
    say(table([(model.name, model.about) for model in models], left=2))
    say("\nShow one with: calibrate models NAME")


def _draw(model: "Model", diagram: Path | None, report: Path | None) -> None:
    from calibrate.report import model_pages

    if diagram:
        save(diagram, model_pages.diagram(model).png)
        warn(str(diagram), "diagram")
    if report:
        save(report, model_pages.model_page("model.html", model, {}))
        warn(str(report), "report")


def _in_words(model: "Model") -> str:
    """Describe a model under headings, leaving out those that have nothing to show."""
    from calibrate.models.notation import arrows, equations

    sections: dict[str, Rows] = {
        "Equations": [(left, "=", right) for left, right in equations(model)],
        "Flow diagram (⇒ is a new infection)": arrows(model),
        "Compartments, as they start": _compartment_rows(model),
        "Parameters": _parameter_rows(model),
        "Presets": [(name, preset.about) for name, preset in model.presets.items()],
        "Faults in the source": [("-", text) for text in model.errata],
    }
    lines = list(filter(None, [model.title, model.about, model.citation]))
    for title, rows in sections.items():
        if rows:
            lines += ["", title, indented(table(rows, left=len(rows[0])))]
    return "\n".join(lines)


def _compartment_rows(model: "Model") -> Rows:
    """Return each compartment's name, its initial value with any formula behind it, and its description."""
    from calibrate.models.notation import as_text

    with_formulas = {
        str(name): f"{model.initial[name]:.10g} = {as_text(formula)}"
        for name, formula in model.starts.items()
    }
    return [
        (name, with_formulas.get(name, level), model.descriptions.get(name, ""))
        for name, level in by_vector(model.initial).items()
    ]


def _parameter_rows(model: "Model") -> Rows:
    """Return each parameter's name, value, unit and description. A vector has one row."""
    by_base = {str(name.base): parameter for name, parameter in model.parameters.items()}
    values = by_vector({name: parameter.value for name, parameter in model.parameters.items()})
    return [(base, value, by_base[base].unit, by_base[base].about) for base, value in values.items()]
