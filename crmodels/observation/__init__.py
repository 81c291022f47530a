"""Observation models: how an animal comes to be seen. A package a family, over `base`."""

from crmodels.findings import Finding
from crmodels.observation.base import Integrals, Observation, Panel, Rates, Sampled, Simulated
from crmodels.observation.geography import Geography
from crmodels.observation.statistics import Statistic

__all__ = [
    "Finding",
    "Geography",
    "Integrals",
    "Observation",
    "Panel",
    "Rates",
    "Sampled",
    "Simulated",
    "Statistic",
]
