"""The keys of a pipeline file, validated. docs/pipelines.md explains each."""

from calibrate.pipeline.spec.fitting import Fitting, Method
from calibrate.pipeline.spec.keys import Section, SeriesKey
from calibrate.pipeline.spec.pipeline import MAX_SERIES, SeriesRequest, Spec
from calibrate.pipeline.spec.questions import RECORD_WEEKS, Derived, Forecasting, Reproduction, Scenario
from calibrate.pipeline.spec.series import Delay, Observe, Source, Vary

__all__ = [
    "MAX_SERIES",
    "RECORD_WEEKS",
    "Delay",
    "Derived",
    "Fitting",
    "Forecasting",
    "Method",
    "Observe",
    "Reproduction",
    "Scenario",
    "Section",
    "SeriesKey",
    "SeriesRequest",
    "Source",
    "Spec",
    "Vary",
]
