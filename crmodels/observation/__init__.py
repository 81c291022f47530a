"""Observation models: how an animal comes to be seen. One file a family, over `base`."""

from crmodels.observation.base import Integrals, Observation, Simulated

__all__ = ["Integrals", "Observation", "Simulated"]
