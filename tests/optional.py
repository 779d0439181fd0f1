"""Some tests need real data or programs that are not part of the project."""

import os

import pytest


def skip_unless_required(reason):
    """Skip the running test, or fail it if CALIBRATE_REQUIRE_ALL is 1."""
    if os.environ.get("CALIBRATE_REQUIRE_ALL") == "1":
        pytest.fail(reason)
    pytest.skip(reason)
