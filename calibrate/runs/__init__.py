"""Run folders, provenance, checkpoints and what changes between runs."""
