"""Bytes → table → a publisher's layout → a series with its region, reporting periods and data notes."""

from calibrate.ingest.cleaning import Policy, clean
from calibrate.ingest.dataset import Dataset, open_dataset, read_series
from calibrate.ingest.layouts import Origin
from calibrate.ingest.options import ReadOptions
from calibrate.ingest.series import Note, Series

__all__ = [
    "Dataset",
    "Note",
    "Origin",
    "Policy",
    "ReadOptions",
    "Series",
    "clean",
    "open_dataset",
    "read_series",
]
