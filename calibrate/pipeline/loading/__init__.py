"""The first pass: a pipeline's file, what it extends and what overrides it, with its model, become a `Pipeline`."""

from calibrate.pipeline.loading.files import Reference, bundled_pipelines, pipeline_path
from calibrate.pipeline.loading.overrides import parse_settings
from calibrate.pipeline.loading.pipeline import Pipeline, load_pipeline, pipeline_from

__all__ = [
    "Pipeline",
    "Reference",
    "bundled_pipelines",
    "load_pipeline",
    "parse_settings",
    "pipeline_from",
    "pipeline_path",
]
