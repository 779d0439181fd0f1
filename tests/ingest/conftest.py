from datetime import date, timedelta

import pytest

from calibrate.ingest.options import ReadOptions
from calibrate.series.dataset import open_dataset


@pytest.fixture
def write(tmp_path):
    """Save text or bytes as a file, and return its path."""

    def save(content, name="data.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def opened(write):
    return lambda content, **options: open_dataset([write(content)], ReadOptions(**options))


@pytest.fixture
def daily(opened):
    """A dataset of these values from 1 March 2021, one every `step` days. None is a missing row."""

    def make(values, heading="new_cases", step=1, **options):
        rows = (
            f"{date(2021, 3, 1) + timedelta(i * step)},{v}\n" for i, v in enumerate(values) if v is not None
        )
        return opened(f"date,{heading}\n" + "".join(rows), **options)

    return make
