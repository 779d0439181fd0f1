"""Pipelines as PEtab version 1 problems, both ways. This needs the `sbml` extra."""
