"""SBML and PEtab, as adapters. The core does not import them: `register_formats` hands them to it."""
