"""Mutation testing of the numerical core: `make mutation`.

Each TOML file beside this one is an area. It lists `modules`, the `tests` that should hold them, and the
`equivalent` mutants, which change no result, each with its reason. Cosmic Ray makes the mutants, one small
fault at a time. The run fails if one survives its tests and is not listed, or if a listed one is gone.

Cosmic Ray's own runner edits the source in place and starts Python for each mutant, which here would take
hours. So this process runs the tests once, to compile and import all that they need, and forks for each mutant.
"""

import argparse
import ast
import difflib
import importlib.util
import json
import multiprocessing
import os
import signal
import sys
import tempfile
import time
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from multiprocessing.connection import wait
from pathlib import Path

import grimp
import pytest
from cosmic_ray.ast import ast_nodes, get_ast
from cosmic_ray.mutating import mutate_code
from cosmic_ray.operators.provider import OperatorProvider

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
RESULTS = ROOT / "results" / "mutation"

# Of Cosmic Ray's eleven replacements for each operator, the one or two that a slip would give.
ARITHMETIC = ["Add_Sub", "Sub_Add", "Mul_Div", "Div_Mul", "FloorDiv_Mod", "Mod_FloorDiv", "Pow_Mul"]
SETS = ["BitAnd_BitOr", "BitOr_BitAnd"]
REVERSED = ["Lt_Gt", "Gt_Lt", "LtE_GtE", "GtE_LtE", "Eq_NotEq", "NotEq_Eq", "Is_IsNot", "IsNot_Is"]
BOUNDARIES = ["Lt_LtE", "LtE_Lt", "Gt_GtE", "GtE_Gt"]
OPERATORS = [
    *(f"ReplaceBinaryOperator_{change}" for change in ARITHMETIC + SETS),
    *(f"ReplaceComparisonOperator_{change}" for change in REVERSED + BOUNDARIES),
    *(f"ReplaceUnaryOperator_Delete_{sign}" for sign in ("USub", "Invert", "Not")),
    "AddNot",
    "ReplaceTrueWithFalse",
    "ReplaceFalseWithTrue",
    "ReplaceAndWithOr",
    "ReplaceOrWithAnd",
    "ReplaceBreakWithContinue",
    "ReplaceContinueWithBreak",
    "NumberReplacer",
]
PYTEST_OPTIONS = ["-x", "-q", "--assert=plain", "--tb=line", "-p", "no:cacheprovider", "-p", "no:xdist"]
PATIENCE = 10  # times as long as the tests took unmutated; a mutant that takes longer counts as killed


@dataclass(frozen=True)
class Mutant:
    module: str
    source: str
    line_number: int
    original: str
    mutated: str  # the line, which with the module is the mutant's name

    @property
    def name(self) -> str:
        return name_of(self.module, self.mutated)


def name_of(module: str, line: str) -> str:
    """Without its comment, and without spaces, since Cosmic Ray adds some."""
    code = line.partition("  # ")[0]
    return f"{module}: {''.join(code.split())}"


def path_of(module: str) -> Path:
    return ROOT / f"{module.replace('.', '/')}.py"


def mutants_of(module: str) -> Iterator[Mutant]:
    source = path_of(module).read_text(encoding="utf-8")
    nodes = list(ast_nodes(get_ast(source)))
    unmutated = behaviour(source)
    for name in OPERATORS:
        operator = OperatorProvider()[name]()
        count = sum(len(list(operator.mutation_positions(node))) for node in nodes)
        step = 2 if name == "NumberReplacer" else 1  # it gives n + 1 and then n − 1; the first will do
        for occurrence in range(0, count, step):
            mutant = described(module, source, mutate_code(source, operator, occurrence))
            if behaviour(mutant.source) not in (unmutated, None):
                yield mutant


def described(module: str, source: str, mutated: str) -> Mutant:
    before = source.splitlines()
    after = mutated.splitlines()
    changes = difflib.SequenceMatcher(None, before, after, autojunk=False).get_opcodes()
    _, first, last, new_first, new_last = next(change for change in changes if change[0] != "equal")
    original = " ".join(line.strip() for line in before[first:last])
    return Mutant(module, mutated, first + 1, original, " ".join(map(str.strip, after[new_first:new_last])))


def behaviour(source: str) -> str | None:
    """The code without what computes nothing: annotations, decorators, `zip`'s `strict`, and how arguments are passed.

    None if it is not Python, as where the `**` that unpacks a dictionary has been taken for a power.
    """
    try:
        tree = ast.parse(source)
    except SyntaxError:
        return None
    for node in ast.walk(tree):
        for field in ("annotation", "returns", "decorator_list"):
            if hasattr(node, field):
                setattr(node, field, None)
        if isinstance(node, ast.keyword) and node.arg == "strict":
            node.value = None
        if isinstance(node, ast.arguments):  # a bare `*` is taken for a product, and becomes `/`
            node.args = [*node.posonlyargs, *node.args, *node.kwonlyargs]
            node.defaults = [*node.defaults, *filter(None, node.kw_defaults)]
            node.posonlyargs = node.kwonlyargs = node.kw_defaults = []
    return ast.dump(tree)


def run_tests_on(mutant: Mutant, importers: set[str], tests: list[str], seconds: int) -> None:
    """In a forked process, whose exit status is 0 only if the mutant survives."""
    signal.alarm(seconds)
    silence = os.open(os.devnull, os.O_WRONLY)
    os.dup2(silence, 1)
    os.dup2(silence, 2)
    for name in list(sys.modules):
        if name in importers or name.partition(".")[0] == "tests":
            del sys.modules[name]
    with tempfile.TemporaryDirectory() as folder:
        # Under another file's name, so that numba neither reads nor spoils the real module's cache.
        copy = Path(folder, "mutant.py")
        copy.write_text(mutant.source, encoding="utf-8")
        module = importlib.util.module_from_spec(importlib.util.find_spec(mutant.module))
        sys.modules[mutant.module] = module
        exec(compile(mutant.source, copy, "exec"), vars(module))
        package, _, name = mutant.module.rpartition(".")
        setattr(importlib.import_module(package), name, module)
        status = pytest.main([*PYTEST_OPTIONS, f"--basetemp={folder}/tests", *tests])
    os._exit(int(status))


def survivors_among(mutants: list[Mutant], tests: list[str], workers: int) -> list[Mutant]:
    began = time.perf_counter()
    if pytest.main([*PYTEST_OPTIONS, *tests]) != 0:
        sys.exit("The tests fail with no mutant.")
    seconds = 60 + round(PATIENCE * (time.perf_counter() - began))
    graph = grimp.build_graph("calibrate", cache_dir=None)
    importers = {
        module: graph.find_downstream_modules(module) for module in {each.module for each in mutants}
    }
    context = multiprocessing.get_context("fork")

    def started(mutant: Mutant):
        process = context.Process(
            target=run_tests_on, args=(mutant, importers[mutant.module], tests, seconds)
        )
        process.start()
        return process

    # Were the fork itself to break the tests, every mutant would seem to be killed.
    for module in importers:
        control = started(Mutant(module, path_of(module).read_text(encoding="utf-8"), 0, "", ""))
        control.join()
        if control.exitcode != 0:
            sys.exit(f"The tests fail when {module} is loaded as a mutant is, though it is unchanged.")
    waiting = list(reversed(mutants))
    running = {}
    survivors = []
    while waiting or running:
        while waiting and len(running) < workers:
            mutant = waiting.pop()
            process = started(mutant)
            running[process.sentinel] = (process, mutant)
        for sentinel in wait(list(running)):
            process, mutant = running.pop(sentinel)
            process.join()
            if process.exitcode == 0:
                survivors.append(mutant)
    return sorted(survivors, key=lambda mutant: (mutant.module, mutant.line_number))


def check_area(path: Path, options: argparse.Namespace) -> bool:
    """Print the area's score, and return whether every survivor is accounted for."""
    area = tomllib.loads(path.read_text(encoding="utf-8"))
    mutants = [mutant for module in area["modules"] for mutant in mutants_of(module)]
    record = RESULTS / f"{path.stem}.json"
    killed_before = set(json.loads(record.read_text())) if options.again and record.exists() else set()
    survivors = survivors_among(
        [mutant for mutant in mutants if mutant.name not in killed_before], area["tests"], options.workers
    )
    surviving = {mutant.name for mutant in survivors}
    RESULTS.mkdir(parents=True, exist_ok=True)
    record.write_text(json.dumps(sorted({mutant.name for mutant in mutants} - surviving)))

    listed = {name_of(each["module"], line) for each in area.get("equivalent", []) for line in each["lines"]}
    unexplained = [mutant for mutant in survivors if mutant.name not in listed]
    for mutant in unexplained:
        print(f"{mutant.module}:{mutant.line_number}\n  - {mutant.original}\n  + {mutant.mutated}")
    for name in sorted(listed - surviving):
        print(f"Listed as equivalent, but killed or gone: {name}")
    killed = len(mutants) - len(survivors)
    print(
        f"{path.stem}: {killed} of {len(mutants)} mutants killed ({killed / len(mutants):.1%}); "
        f"{len(survivors) - len(unexplained)} equivalent, {len(unexplained)} unexplained.",
        flush=True,
    )
    return surviving == listed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("areas", nargs="*", help="by default, all")
    parser.add_argument("--again", action="store_true", help="skip the mutants last killed; not for a score")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    options = parser.parse_args()
    os.chdir(ROOT)
    paths = [HERE / f"{name}.toml" for name in options.areas] or sorted(HERE.glob("*.toml"))
    passed = [check_area(path, options) for path in paths]
    sys.exit(0 if all(passed) else 1)


if __name__ == "__main__":
    main()
