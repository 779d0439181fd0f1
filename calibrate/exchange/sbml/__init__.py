"""Models as SBML, both ways. This needs the `sbml` extra."""
