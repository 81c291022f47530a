"""An observation model's statistics, counted over many studies."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from crmodels.captures import Captures
from crmodels.specification import Specification


class Tallies:
    def __init__(self, specification: Specification):
        self.data, self.statistics = specification.data, specification.observation.statistics()
        if not specification.population.is_stratified:
            self.statistics.pop("strata", None)  # nothing in the model predicts them
        self.coords = {own.dim: own.labels for own in self.statistics.values()}

    def observed(self) -> xr.Dataset:
        return self.of([self.data]).isel(sample=0)

    def of(self, studies: Iterable[Captures]) -> xr.Dataset:
        """`n` and the counts of each study, along `sample`."""
        rows = [[study.n, *(x.count(study) for x in self.statistics.values())] for study in studies]
        n, *columns = map(np.array, zip(*rows, strict=True))
        variables: dict[str, Any] = {"n": ("sample", n)}
        for (name, own), column in zip(self.statistics.items(), columns, strict=True):
            variables[name] = ("sample", own.dim), column
        return xr.Dataset(variables, self.coords)
