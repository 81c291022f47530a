"""Spatial models in which some records, or all, do not say which animal left them."""

from crmodels.observation.unidentified.model import Unidentified

__all__ = ["Unidentified"]
