"""Priors on the population size N, to be passed as `N_prior`."""

from crmodels.abundance.base import NPrior
from crmodels.abundance.families import (
    BetaBinomial,
    Binomial,
    Jeffreys,
    NegativeBinomial,
    Poisson,
    Power,
    Uniform,
)

__all__ = [
    "BetaBinomial",
    "Binomial",
    "Jeffreys",
    "NPrior",
    "NegativeBinomial",
    "Poisson",
    "Power",
    "Uniform",
]
