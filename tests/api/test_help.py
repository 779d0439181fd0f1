"""`help()` explains every public name, and its examples run."""

import doctest
import inspect
import re
from functools import cached_property

import pytest

import calibrate
from calibrate.analysis.result import Analysis
from calibrate.jobs.backtesting import Backtest
from calibrate.jobs.comparison import Comparison
from calibrate.jobs.submission import Submission
from calibrate.models.model import Model
from tests.conftest import ROOT
from tests.interface import DOCUMENTED

# The examples share their fits, which only one process can do.
pytestmark = pytest.mark.xdist_group("help")

EXPORTED = {name: getattr(calibrate, name) for name in calibrate.__all__ if name != "__version__"}
RETURNED = {kind.__name__: kind for kind in (Model, Analysis, Backtest, Comparison, Submission)}
CLASSES = {name: kind for name, kind in (EXPORTED | RETURNED).items() if inspect.isclass(kind)}


def documented_members():
    """Yield each member's full name and definition. A field has no definition that help() could show."""
    for class_name, names in DOCUMENTED.items():
        for name in names:
            if not name.startswith("_"):
                yield f"{class_name}.{name}", inspect.getattr_static(CLASSES[class_name], name, None)


MEMBERS = dict(documented_members())
FUNCTIONS = {name: value for name, value in (EXPORTED | MEMBERS).items() if inspect.isfunction(value)}
PROPERTIES = {name: value for name, value in MEMBERS.items() if isinstance(value, property | cached_property)}
FIELDS = [name for name in MEMBERS if name not in FUNCTIONS | PROPERTIES]
EVERYTHING = {"calibrate": calibrate} | CLASSES | FUNCTIONS | PROPERTIES


def section(subject, heading):
    """Return the indented text under one of a docstring's headings, or nothing if it has no such heading."""
    docstring = inspect.cleandoc(subject.__doc__ or "")
    match = re.search(rf"^{heading}:\n((?: .*\n?|\n)+)", docstring, re.MULTILINE)
    return match[1] if match else ""


def names_under(subject, heading):
    return re.findall(r"^    \**(\w+): \S", section(subject, heading), re.MULTILINE)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_explains_its_arguments_its_result_and_its_errors(name):
    function = FUNCTIONS[name]
    signature = inspect.signature(function)
    arguments = [argument for argument in signature.parameters if argument != "self"]
    assert names_under(function, "Args") == arguments
    if signature.return_annotation not in (None, "None"):
        assert section(function, "Returns")
    # Any argument can be a bad one.
    if arguments or re.search(r"^\s+raise ", inspect.getsource(function), re.MULTILINE):
        assert "InputError" in names_under(function, "Raises")


@pytest.mark.parametrize("name", FIELDS)
def test_a_class_explains_its_fields(name):
    class_name, field = name.split(".")
    assert field in names_under(CLASSES[class_name], "Attributes")


def test_the_package_lists_every_function():
    functions = {name for name in FUNCTIONS if name in EXPORTED}
    assert set(re.findall(r"^    (\w+): ", calibrate.__doc__, re.MULTILINE)) == functions


@pytest.fixture(scope="module")
def run_once():
    """Return a `calibrate.run` that fits each pipeline in memory only once, as many examples ask it to."""
    run = calibrate.run
    runs = {}

    def remembering(pipeline, **options):
        if options.get("out", "results") is not None:
            return run(pipeline, **options)
        key = repr((pipeline, options))
        if key not in runs:
            runs[key] = run(pipeline, **options)
        return runs[key]

    return remembering


@pytest.mark.parametrize("name", EVERYTHING)
def test_the_example_runs(name, run_once, offline, monkeypatch):
    monkeypatch.chdir(ROOT)
    monkeypatch.setitem(vars(calibrate), "run", run_once)
    text = section(EVERYTHING[name], "Example")
    example = doctest.DocTestParser().get_doctest(text, {"calibrate": calibrate}, name, None, 0)
    assert example.examples, "there is no example"

    failures = []
    doctest.DocTestRunner(verbose=False).run(example, out=failures.append)
    assert not failures, "".join(failures)
