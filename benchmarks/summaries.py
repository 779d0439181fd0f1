"""Record what every bundled pipeline, example and contract gives, and compare two such records.

A change that should alter no result is checked by recording before and after it, on one machine:

    python benchmarks/summaries.py record BEFORE
    python benchmarks/summaries.py record AFTER
    python benchmarks/summaries.py compare BEFORE AFTER

Every pipeline has a fixed seed, so each number must come back exactly. Sentences are compared apart
from numbers, since they may be reworded.
"""

import argparse
import io
import json
import os
import re
import sys
import time
from pathlib import Path

import pandas as pd

import calibrate

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
DATA = SHARED / "data"

# These differ from one run to the next, whatever the results.
INCIDENTAL_KEYS = {"seconds", "created", "provenance", "run_dir", "report"}
NUMBER = re.compile(r"\d[\d,.]*\d|\d")

BUNDLED = [path.stem for path in sorted((ROOT / "pipelines").glob("*.toml"))]
CONTRACTS = ["boarding-school", "age-fit", "eyam", "india-2021-22"]
PETAB_PROBLEMS = ["Bertozzi_PNAS2020/problem.yaml", "Rahman_MBS2016/Rahman_MBS2016.yaml"]
ANALYSED_MODELS = ["sir", "seir", "sveiqr", "seiqrv", "siqrv", "sliqv", "sveiiar"]
INDIA = DATA / "who/daily_2023-06_India.csv"

# What each pipeline is given in place of a download, or of a file that is not part of the project.
SETTINGS = {
    "forecast": {"data.file": INDIA, "region": "India", "end": "2022-01-15"},
    "india-states": {"regions": ["Kerala", "Goa", "Delhi"]},
    "belgium/influenza": {"observe.consultations.file": DATA / "outbreaks/belgium_influenza_by_age.csv"},
    "ebola/liberia": {"data.file": DATA / "tables/ebola_althaus.csv"},
    "ebola/sierra-leone": {"data.file": DATA / "tables/ebola_althaus.csv"},
    "india/ages": {
        "parameters.contacts.file": DATA / "outbreaks/india_contacts_16.csv",
        "parameters.people.file": DATA / "outbreaks/india_ages.csv",
    },
    "india/states": {"observe.cases.file": DATA / "covid19india/states.csv"},
    "switzerland/first-wave": {"observe.cases.file": DATA / "outbreaks/switzerland_2020.csv"},
}


def pipelines():
    """Each one's name in the record, its reference and its overrides."""
    for name in BUNDLED:
        yield name, name, SETTINGS.get(name, {})
    for name in CONTRACTS:
        yield f"contract-{name}", SHARED / f"contract/{name}.toml", {}
    for name, settings in SETTINGS.items():
        if name not in BUNDLED:
            yield f"example-{name.replace('/', '-')}", ROOT / f"examples/{name}.toml", settings
    for problem in PETAB_PROBLEMS:
        yield f"petab-{problem.partition('_')[0]}", DATA / "petab" / problem, {}
    for path in sorted((ROOT / "tests/fixtures/cases").glob("*.toml")):
        if not path.stem.endswith("-model"):
            yield f"case-{path.stem}", path, {}
    for method in ("laplace", "maximum_likelihood"):
        yield f"{method}-india-omicron", "india-omicron", {"fit.method": method}
        yield f"{method}-age-fit", SHARED / "contract/age-fit.toml", {"fit.method": method}


def run_record(reference, overrides, out):
    # A budget of seconds would cut a run at a point that depends on the machine's load.
    overrides = {**overrides, "fit.max_seconds": 86_400}
    run = calibrate.run(reference, overrides=overrides, out=out, workers=1)
    tables = {path.name: path.read_text() for path in sorted(run.path.glob("*.csv"))}
    return {"summary": run.summary, "tables": tables}


def analysis_record(model):
    simulation = calibrate.simulate(model).to_csv(index=False)
    return {"summary": calibrate.analyze(model).to_dict(), "tables": {"simulation": simulation}}


def record(folder, pattern):
    os.environ["CALIBRATE_MIRROR"] = str(DATA)
    os.environ["CALIBRATE_URL_WHO"] = str(INDIA)
    folder.mkdir(parents=True, exist_ok=True)
    models = {name: name for name in ANALYSED_MODELS} | {"age-seir": SHARED / "contract/age-seir.toml"}
    jobs = {f"analysis-{name}": (analysis_record, model) for name, model in models.items()}
    for name, reference, overrides in pipelines():
        jobs[name] = (run_record, reference, overrides, folder / "runs")
    for name, (make_record, *arguments) in jobs.items():
        if not re.search(pattern, name):
            continue
        started = time.perf_counter()
        try:
            result = make_record(*arguments)
        except calibrate.InputError as error:
            result = {"summary": {"refused": str(error)}, "tables": {}}
        (folder / f"{name}.json").write_text(json.dumps(result, indent=1, default=str))
        refusal = result["summary"].get("refused", "")
        print(f"{name}: {time.perf_counter() - started:.0f} s {refusal}", flush=True)


def leaves(node, path=""):
    if isinstance(node, dict):
        for key, value in node.items():
            if key not in INCIDENTAL_KEYS:
                yield from leaves(value, f"{path}.{key}")
    elif isinstance(node, list):
        for position, value in enumerate(node):
            yield from leaves(value, f"{path}[{position}]")
    else:
        yield path, node


def read_record(path):
    """Every value of the summary and every column of the tables, by its place."""
    stored = json.loads(path.read_text(), parse_constant=str)  # as a number, NaN would differ from itself
    values = dict(leaves(stored["summary"]))
    for name, text in stored["tables"].items():
        table = pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)
        values |= {
            f"{name}:{column}": table[column].tolist() for column in table if column not in INCIDENTAL_KEYS
        }
    return values


def is_reworded(before, after):
    """Whether these are two sentences with the same numbers in them."""
    if not (isinstance(before, str) and isinstance(after, str) and " " in before):
        return False
    return NUMBER.findall(before) == NUMBER.findall(after)


def compare(before_folder, after_folder, show_wording):
    """Print the differences, and return whether every result is the same."""
    records = sorted(after_folder.glob("*.json"))
    is_same = bool(records)
    for path in records:
        before = read_record(before_folder / path.name)
        after = read_record(path)
        places = [place for place in before | after if before.get(place) != after.get(place)]
        reworded = [place for place in places if is_reworded(before.get(place), after.get(place))]
        changed = [place for place in places if place not in reworded]
        print(f"{path.stem}: {len(changed)} of {len(before)} values changed, {len(reworded)} reworded")
        for place in changed[:10] + (reworded if show_wording else []):
            print(f"  {place}\n    - {before.get(place)!s:.300}\n    + {after.get(place)!s:.300}")
        is_same = is_same and not changed
    return is_same


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    commands = parser.add_subparsers(dest="command", required=True)
    recording = commands.add_parser("record")
    recording.add_argument("folder", type=Path)
    recording.add_argument("--only", default="", help="a regular expression for the names to record")
    comparing = commands.add_parser("compare")
    comparing.add_argument("before", type=Path)
    comparing.add_argument("after", type=Path)
    comparing.add_argument("--wording", action="store_true", help="also show the reworded sentences")
    options = parser.parse_args()
    if options.command == "record":
        record(options.folder, options.only)
    elif not compare(options.before, options.after, options.wording):
        sys.exit(1)


if __name__ == "__main__":
    main()
