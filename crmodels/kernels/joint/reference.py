"""The likelihood of `plan` as a plain graph. It is the model's own, and the sweeps' reference."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from crmodels.kernels.data import as_data
from crmodels.kernels.joint import plan as tables
from crmodels.kernels.joint.plan import Plan
from crmodels.kernels.spatial.engines import hazard_from, hazard_function
from crmodels.kernels.spatial.plan import HAZARD, ODDS, PROBABILITY


class Animals:
    """The rates of animals of these cases, at `links` of shape (settings, 3).

    Attributes
    ----------
    rates : (animals, longest) tensor
    block, exposure : (animals,) tensors
    """

    def __init__(self, plan: Plan, links: TensorVariable, case: Any, effects: Mapping[str, Any]):
        self.plan, self.case = plan, case
        ((shape, form, longest),) = plan.header.tolist()
        self.stratum = self._of_case("stratum")
        first_cell, width, height = (
            as_data(plan.strata[name])[self.stratum] for name in ("first_cell", "width", "height")
        )
        cell = first_cell + effects["cell"]
        self.x = as_data(plan.points[:, 0])[cell] + width * effects.get("cell_x", 0.0)
        self.y = as_data(plan.points[:, 1])[cell] + height * effects.get("cell_y", 0.0)
        kind = as_data(plan.kind_of)[self._of_case("first_kind") + effects.get("category", 0)]
        self.block = 2 * self.stratum + effects.get("marked", self._of_case("mark"))

        x, y, sighting, self._marking = (
            as_data(row.reshape(-1, longest))[kind] for row in plan.columns
        )
        settings = plan.settings.reshape(-1, longest)
        intercept, log_sigma, log_z = (
            links[:, j][as_data(settings.ravel())].reshape((-1, as_data(longest)))[kind]
            for j in range(3)
        )
        distance = pt.sqrt((x - self.x[:, None]) ** 2 + (y - self.y[:, None]) ** 2)
        curve = hazard_function(shape, HAZARD)(distance, 0.0, log_sigma, log_z, None)
        peak = pt.sigmoid(intercept) if form == PROBABILITY else pt.exp(intercept)
        rates = peak * pt.maximum(curve, np.exp(tables.LEAST_EXPONENT))
        self.rates = {PROBABILITY: hazard_from, ODDS: pt.log1p}.get(form, pt.as_tensor)(rates)
        self.sightings, self._log_sigma = sighting * self.rates, log_sigma[:, 0]
        self.exposure = self.sightings.sum(axis=1)

    def _of_case(self, name: str) -> TensorVariable:
        return as_data(self.plan.cases[name])[self.case]

    def own(self) -> TensorVariable:
        plan, cases, records = self.plan, self.plan.cases, self.plan.records
        owner = np.repeat(np.arange(len(cases)), cases["stop"] - cases["start"])
        counts = np.zeros((len(cases), plan.profiles.shape[1]))
        np.add.at(counts, (owner, records["column"]), records["count"])
        total = (as_data(counts)[self.case] * pt.log(self.rates)).sum(axis=1)
        if plan.columns[tables.MARKING].any():
            total -= (self._marking * self.rates).sum(axis=1)
        if (held := records["profile"] >= 0).any():
            times = np.zeros((len(cases), len(plan.profiles)))
            np.add.at(times, (owner[held], records["profile"][held]), records["count"][held])
            hazard = pt.dot(self.rates, as_data(plan.profiles.T))
            gain = hazard + pt.log(-pt.expm1(-hazard) / hazard)
            total += (as_data(times)[self.case] * gain).sum(axis=1)
        if cases["fixes"].any():
            fixes, x, y, squares = map(self._of_case, ("fixes", "x", "y", "squares"))
            squares += fixes * ((self.x - x) ** 2 + (self.y - y) ** 2)
            total -= 2 * fixes * self._log_sigma + squares * pt.exp(-2 * self._log_sigma) / 2
        return total

    def by_block(self, values: TensorVariable, real: Any) -> TensorVariable:
        """The sums of (animals, longest) `values` over each block's real animals, flattened."""
        blocks = as_data(np.zeros((len(self.plan.blocks), self.plan.profiles.shape[1])))
        return blocks[self.block].inc(values * real[:, None]).ravel()

    def log_counts(self, real: Any) -> Any:
        """The sum over cells of count x log total."""
        plan, cells, blocks = self.plan, self.plan.cells, self.plan.blocks
        if not len(cells):
            return 0.0
        cell = np.repeat(np.arange(len(cells)), cells["stop"] - cells["start"])
        block = np.repeat(np.arange(len(blocks)), blocks["stop"] - blocks["start"])[cell]
        index = as_data(block * plan.profiles.shape[1] + plan.entries["column"])
        terms = as_data(plan.entries["weight"]) * self.by_block(self.rates, real)[index]
        totals = as_data(np.full(len(cells), tables.LEAST_TOTAL))[as_data(cell)].inc(terms)
        return (as_data(plan.counts[0]) * pt.log(totals)).sum()

    def log_given(self, real: Any) -> Any:
        """Animals that the design supplies were not found among N, as those seen by chance are.

        This takes back their N!/(N - given)! arrangements, in each stratum.
        """
        if not (given := self.plan.strata["given"].astype(float)).any():
            return 0.0
        sizes = as_data(np.zeros(len(given)))[self.stratum].inc(pt.cast(real, "float64"))
        others = pt.maximum(sizes - as_data(given), 0)
        return (pt.gammaln(others + 1) - pt.gammaln(sizes + 1)).sum()
