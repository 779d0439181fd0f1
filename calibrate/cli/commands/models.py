"""`calibrate models`: list the bundled models, or show one."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from calibrate.models.model import Model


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
    from calibrate.cli.destinations import check_destination, save
    from calibrate.cli.terminal import say, table, warn
    from calibrate.common.errors import InputError
    from calibrate.models.contacts import contact_warnings
    from calibrate.models.locate import BUNDLED, bundled_models
    from calibrate.models.reading import load_model

    if model is None:
        if as_toml or sbml or diagram or report:
            raise InputError("--toml, --sbml, --diagram and --report need a model. Name one, such as sir.")
        known = [load_model(BUNDLED / f"{name}.toml") for name in bundled_models()]
        say(table([(each.name, each.about) for each in known], left=2))
        say("\nShow one with: calibrate models NAME")
        return
    check_destination(sbml, ".sbml" if sbml and sbml.suffix == ".sbml" else ".xml", force=force)
    check_destination(diagram, ".png", force=force)
    check_destination(report, ".html", force=force)
    loaded = load_model(model)
    for text in contact_warnings(loaded):
        warn(text)
    if sbml:
        save(sbml, loaded.to_sbml())
        warn(str(sbml), "SBML")
    if diagram or report:
        from calibrate.report import model_pages

        if diagram:
            save(diagram, model_pages.diagram(loaded).png)
            warn(str(diagram), "diagram")
        if report:
            save(report, model_pages.model_page("model.html", loaded, {}))
            warn(str(report), "report")
    say(loaded.description.text.rstrip("\n") if as_toml else _description(loaded))


def _description(model: "Model") -> str:
    from calibrate.cli.terminal import table
    from calibrate.common.names import Name, by_vector
    from calibrate.models.notation import arrows, as_text, equations

    parameters = {Name(name).base: each for name, each in model.parameters.items()}
    formulas = {name: f"{model.initial[name]:.10g} = {as_text(each)}" for name, each in model.starts.items()}
    blocks = {
        "Equations": [(left, "=", right) for left, right in equations(model)],
        "Flow diagram (⇒ is a new infection)": arrows(model),
        "Compartments, as they start": [
            (name, formulas.get(name, level), model.descriptions.get(name, ""))
            for name, level in by_vector(model.initial).items()
        ],
        "Parameters": [
            (name, value, parameters[name].unit, parameters[name].about)
            for name, value in by_vector(
                {name: each.value for name, each in model.parameters.items()}
            ).items()
        ],
        "Presets": [(name, each.about) for name, each in model.presets.items()],
        "Faults in the source": [("-", text) for text in model.errata],
    }
    lines = list(filter(None, [model.title, model.about, model.citation]))
    for title, rows in blocks.items():
        if rows:
            lines += ["", title, *(f"  {line}" for line in table(rows, left=4).splitlines())]  # type: ignore[arg-type]
    return "\n".join(lines)
