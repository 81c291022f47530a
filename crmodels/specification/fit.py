"""A fit beside its model, as checks and results see it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pymc as pm
import xarray as xr

from crmodels.captures import Captures
from crmodels.draws import flat
from crmodels.specification.model import Specification


@dataclass
class Fit:
    """`posterior` may be thinner than the one among `groups`."""

    model: pm.Model
    specification: Specification
    groups: dict[str, xr.Dataset]
    posterior: xr.Dataset

    @property
    def data(self) -> Captures:
        return self.specification.data

    @property
    def size(self) -> int:
        """The number of draws in all chains."""
        return self.posterior.sizes["chain"] * self.posterior.sizes["draw"]

    @cached_property
    def values(self) -> dict[str, np.ndarray]:
        """The parameters at every draw, those of the prior on N aside."""
        return self.specification.values(self.posterior, total=False)

    @cached_property
    def N(self) -> np.ndarray | None:
        """The draws of N, unless the model has none or they are yet to be made."""
        is_drawn = self.specification.yields and not self.specification.lacking(self.posterior)
        return flat(self.posterior["N"]) if is_drawn else None
