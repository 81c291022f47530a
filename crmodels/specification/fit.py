"""A fit as the checks see it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pymc as pm
import xarray as xr

from crmodels.draws import flat
from crmodels.specification.model import Specification


@dataclass
class Fit:
    model: pm.Model
    specification: Specification
    groups: dict[str, xr.Dataset]
    posterior: xr.Dataset

    @cached_property
    def values(self) -> dict[str, np.ndarray]:
        """The parameters at every draw, those of the prior on N aside."""
        return self.specification.values(self.posterior, total=False)

    @cached_property
    def medians(self) -> dict[str, np.ndarray]:
        return {name: np.median(draws, axis=0) for name, draws in self.values.items()}

    @cached_property
    def N(self) -> np.ndarray | None:
        return flat(self.posterior["N"]) if "N" in self.posterior else None
