"""lmfit and emcee on a `Target`, with diagnostics. Nothing here knows of epidemics or files."""
