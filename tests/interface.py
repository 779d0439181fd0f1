"""What a release has made public, as flat lists of names. Run with that release's package, it prints its fixture."""

import inspect
import json
from pathlib import Path
from tempfile import TemporaryDirectory

import typer.main

import calibrate
from calibrate.cli import build_app
from calibrate.models.schema import ModelFile
from calibrate.pipeline.spec import Spec

FIXTURES = Path(__file__).parent / "fixtures"

# The members that docs/python.md promises, and `Run.text`, which 0.1.0 made public. The rest are private.
DOCUMENTED = {
    "Run": [
        "summary", "converged", "table", "tables", "posterior", "group", "plot", "figures", "to_arviz", "save",
        "path", "report", "text", "_repr_html_",
    ],
    "Objective": ["names", "parameters", "residuals", "log_likelihood", "log_prior", "log_posterior", "to_petab"],
    "Model": ["with_values", "to_sbml", "_repr_latex_"],
    "Analysis": ["R0", "disease_free", "endemic", "elasticity", "thresholds", "to_dict"],
    "Backtest": ["forecasts", "members", "scores", "table"],
    "Comparison": ["table", "verdict", "warnings"],
    "Submission": ["path", "warnings"],
}  # fmt: skip


def command_line():
    for name, command in typer.main.get_command(build_app()).commands.items():
        for position, each in enumerate(command.params):
            spellings = [flag for flag in (*each.opts, *each.secondary_opts) if flag.startswith("-")]
            yield from (f"{name} {flag}" for flag in spellings or [f"argument {position}"])


def arguments(name, function):
    """Yield each argument with its default, and with its position if it can be given by one."""
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        default = getattr(parameter.default, "__name__", repr(parameter.default))
        is_positional = parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD)
        yield f"{name}({parameter.name}={default}) {position if is_positional else '*'}"


def exported_names():
    for name in calibrate.__all__:
        yield name
        exported = getattr(calibrate, name)
        if inspect.isfunction(exported):
            yield from arguments(name, exported)


def results(folder):
    """Return one of each kind of result. Most of their classes are private, so only a call can reach them."""
    pipeline = FIXTURES / "release-0.3.0/schedule/outbreak.toml"
    cases = pipeline.with_name("data.csv")
    run = calibrate.run(pipeline, out=folder, workers=1)
    return {
        "Run": run,
        "Objective": calibrate.problem(pipeline),
        "Model": calibrate.load_model("sir"),
        "Analysis": calibrate.analyze("sir"),
        "Backtest": calibrate.backtest(pipeline, start="2021-01-17", end="2021-01-17", workers=1),
        "Comparison": calibrate.compare([run, run], origins=0, out=None),
        "Submission": calibrate.submit(cases, FIXTURES / "hub-tasks.json", "France", out=folder, workers=1),
    }


def members(kind, result):
    """Yield the documented members that a result has, and the arguments of those that are methods."""
    for member in set(DOCUMENTED[kind]) & set(dir(result)):
        name = f"{kind}.{member}"
        yield name
        # Looking at the class leaves properties unevaluated, and some of them draw figures.
        if inspect.isfunction(getattr(type(result), member, None)):
            yield from arguments(name, getattr(result, member))


def result_members():
    with TemporaryDirectory() as folder:
        by_kind = results(folder)
        for kind, result in by_kind.items():
            yield from members(kind, result)
        yield from (f"Analysis.to_dict()[{key}]" for key in by_kind["Analysis"].to_dict())


def file_keys():
    for schema in (Spec.model_json_schema(), ModelFile.model_json_schema()):
        for table in (schema, *schema["$defs"].values()):
            yield from (f"{table['title']}.{key}" for key in table.get("properties", ()))


def summary_keys(node, path=""):
    if isinstance(node, dict):
        for key, value in node.items():
            yield f"{path}.{key}"
            yield from summary_keys(value, f"{path}.{key}")
    elif isinstance(node, list):
        for value in node:
            yield from summary_keys(value, path)


def interface():
    return sorted({*command_line(), *exported_names(), *result_members(), *file_keys()})


if __name__ == "__main__":
    print(json.dumps(interface(), indent=0))
