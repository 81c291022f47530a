"""Closed populations, without the places of capture."""

from crmodels.observation.closed.model import Closed, ClosedOptions

__all__ = ["Closed", "ClosedOptions"]
