"""Calibrate epidemic ODE models to surveillance data."""

from calibrate._version import __version__

__all__ = ["__version__"]
