"""What is decoded at the edge is not decoded again. docs/architecture.md gives each exception's reason."""

import re

import pytest

from tests.conftest import ROOT

PACKAGE = ROOT / "calibrate"
# These read tables, where brackets and dates are the file's own and no clock or model exists yet.
READERS = "ingest/"

RULES = {
    "splits or builds a bracketed name": (
        r"""(partition|split|endswith|startswith|removesuffix|strip)\(["'][][]["']"""
        r"""|["']\[["'] (not )?in |\}\[\{(?!row)""",
        {"common/names.py"},
    ),
    "asks whether time is dated": (
        r"""\.is_dated\b|["']date["'] (not )?in |issubdtype|dtype\.kind (==|!=|in) ["'][fM]["']"""
        r"|isinstance\([\w.]+, (DatedClock|NumericClock|date)\)",
        {
            "common/clock.py",
            "pipeline/data/driving.py",
            "pipeline/data/sizes.py",
            "report/time_axes.py",
            "series/completeness.py",
            # These ask it of one value on its way in or out, and not of a run's time.
            "pipeline/spec/values.py",
            "runs/netcdf.py",
            "series/selection.py",
        },
    ),
    "parses TOML": (
        r"\bparse_toml\(|(?<!>>> )\btomllib\.load",
        {
            "common/tomlfile.py",
            "models/description.py",  # the only one of these that parses a model
            "pipeline/loading/files.py",
            "pipeline/loading/overrides.py",
            "pipeline/default.py",
            "runs/stored.py",
            "papers/experiments.py",
            "forecasts/trend.py",
        },
    ),
}


@pytest.mark.parametrize("what", RULES)
def test_only_its_owners_do_this(what):
    pattern, owners = RULES[what]
    files = {
        path.relative_to(PACKAGE).as_posix(): path
        for kind in ("py", "html")
        for path in PACKAGE.rglob(f"*.{kind}")
    }
    doers = {name for name, path in files.items() if re.search(pattern, path.read_text(encoding="utf-8"))}
    assert {name for name in doers if not name.startswith(READERS)} == owners
