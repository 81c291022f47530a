"""Mark-resight, random thinning and counts alone, as one model.

Each animal leaves a Poisson number of records at each detector. Those that name no animal are then
Poisson with the sum of the animals' rates, so identities need no sampling, and centres do.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from crmodels import papers
from crmodels.captures import Captures
from crmodels.distributions import Choice
from crmodels.draws import Values
from crmodels.errors import ModelError
from crmodels.findings import Finding
from crmodels.kernels.data import as_data
from crmodels.kernels.joint.plan import MARKED, UNMARKED
from crmodels.observation.base import Effects, Integrals, Observation, Simulated
from crmodels.observation.spatial.geography import SpatialGeography
from crmodels.observation.spatial.model import Spatial
from crmodels.observation.statistics import Statistic
from crmodels.observation.unidentified import checks, simulation, statistics
from crmodels.observation.unidentified.fixes import of_fixes
from crmodels.observation.unidentified.layout import Counts
from crmodels.observation.unidentified.likelihood import Sightings
from crmodels.observation.unidentified.roster import Roster, Scheme
from crmodels.priors import POSITIVE, UNIT, Default, Priors, Theta

_TITLES = {
    "thinning": "SCR with unidentified records",
    "unmarked": "Unmarked counts",
    "known": "Mark-resight, known marks",
    "unknown": "Mark-resight, unknown marks",
    "marking": "Mark-resight with marking",
}
_SOURCES = {
    "thinning": [papers.JIMENEZ],
    "unmarked": [papers.CHANDLER],
    "known": [papers.SOLLMANN],
    "unknown": [papers.CHANDLER, papers.SOLLMANN],
    "marking": [papers.SOLLMANN, papers.WHITTINGTON],
}
_FLAT = Default("Beta", alpha=1.0, beta=1.0)


class Unidentified(Observation):
    """Each known animal is a group of its own.

    Parameters
    ----------
    single : Spatial
        The same study as if each record had an identity. It has the formulas, the priors of
        detection, the masks and p*, which here is the chance of leaving any record.
    """

    reads = frozenset({"unidentified", "unmarked", "marked", "telemetry", "marking"})

    def __init__(self, single: Spatial, scheme: Scheme):
        self.single, self.scheme, data = single, scheme, single.data
        self.roster, self.masks = Roster(data, scheme), single.masks
        super().__init__(data, np.arange(len(self.roster.ids)))
        self.coords, self.terms = single.coords, single.terms
        self.covariate_families = single.covariate_families
        self.varies_by_occasion = single.varies_by_occasion
        self.assumes_closure = data.recaptures > 0
        self.counts = counts_of(data, scheme)
        self.sightings = Sightings(single, self.roster, scheme, self.counts)

    def __str__(self) -> str:
        return f"{_TITLES[self.scheme]}, {str(self.single).split(', ', 2)[2]}"

    @property
    def joint(self) -> Sightings:
        return self.sightings

    @property
    def geography(self) -> "_Geography":
        return _Geography(self)

    def parameters(self, priors: Priors) -> Theta:
        theta, totals = self.single.parameters(priors), self.sightings.totals
        if "unidentified" in totals:
            start = (totals["identified"] + 1) / (totals["identified"] + totals["unidentified"] + 2)
            if totals["unidentified"]:
                priors.never_one.add("p_identify")
            share = theta["p_identify"] = priors.variable("p_identify", _FLAT, UNIT, start)
            if totals["unidentified"] and isinstance(share, pt.TensorConstant) and share.data == 1:
                raise ModelError(
                    f"priors fixes p_identify at 1, but {totals['unidentified']} records were not "
                    "identified. Leave it out of priors."
                )
        if self.scheme == "unknown":
            dims = "stratum" if self.data.is_stratified else None
            priors.never_one.add("p_marked")
            theta["p_marked"] = priors.variable("p_marked", _FLAT, UNIT, 0.5, dims)
        if (name := self.sightings.at_marking) and (marking := self.data.marking) is not None:
            effort = np.concatenate([array.usage.sum(axis=1) for array in marking.detectors or ()])
            once = 1 / (1 + effort[effort > 0].mean())
            default, bounds = Default("LogNormal", mu=np.log(once), sigma=2.0), POSITIVE
            if name.startswith("g0"):
                default, bounds = _FLAT, UNIT
            theta[name] = priors.variable(name, default, bounds, once)
        return theta

    def integrate(self, theta: Theta) -> Integrals:
        raise ModelError(f"Under {self} the animals are not independent, and cannot be summed out.")

    def detectability(self, theta: Theta) -> tuple[TensorVariable, TensorVariable]:
        return self.sightings.detectability(theta)

    def guess_N(self) -> float:
        return checks.rough_N(self)

    def effect_distributions(self, theta: Theta, case: TensorVariable) -> dict[str, TensorVariable]:
        effects = self.single.effect_distributions(theta, self._single_case(case))
        if self.scheme != "unknown":
            return effects
        # A run of two for each stratum's unseen, for its identified, and for those given.
        share, strata = theta["p_marked"] + as_data(np.zeros(len(self.masks))), len(self.masks)
        never = pt.full_like(share, -np.inf)
        runs = [pt.log1p(-share), pt.log(share), never, pt.log(share), never, pt.zeros_like(share)]
        run = np.r_[np.ones(len(self.group), int), np.zeros(strata, int)]
        run[self.roster.collared] = 2
        start = 6 * self.sightings.plan.cases["stratum"] + 2 * run
        weights = pt.stack(runs, axis=1).ravel()
        return {
            **effects,
            "marked": Choice.dist(weights, as_data(start)[case], pt.full_like(case, 2)),
        }

    def _single_case(self, case: Any) -> TensorVariable:
        return as_data(self.sightings.layout.single_case)[case]

    def log_history_given(self, theta: Theta, case: Any, effects: Effects) -> TensorVariable:
        animals = self.sightings.animals(theta, case, effects)
        return animals.own() - pt.exp(self.sightings.log_level(theta)) * animals.exposure

    def log_joint(
        self, theta: Theta, case: TensorVariable, effects: Effects, real: TensorVariable
    ) -> TensorVariable:
        animals = self.sightings.animals(theta, case, effects)
        return animals.log_counts(real) + animals.log_given(real) + self.sightings.log_apart(theta)

    def describe_effects(self, case: TensorVariable, effects: Effects) -> dict[str, tuple]:
        return self.single.describe_effects(self._single_case(case), effects)

    def observed(self) -> np.ndarray:
        """Records by kind and detector. A kind that has some without a detector is left out."""
        return np.array(list(self.sightings.by_detector.values())).reshape(
            -1, len(self.sightings.record_coords["study_detector"])
        )

    def simulate(
        self, values: Mapping[str, Any], sizes: np.ndarray, rng: np.random.Generator
    ) -> Simulated:
        return simulation.simulate(self, values, sizes, rng)

    def for_data(self, data: Captures) -> "Unidentified":
        return Unidentified(self.single.for_data(data), self.scheme)

    def for_occasions(self, occasions: int) -> Observation:
        return self.single.for_occasions(occasions)

    def statistics(self) -> dict[str, Statistic]:
        return statistics.statistics(self)

    def findings(self, values: Values) -> list[Finding]:
        return [
            *of_fixes(self, values),
            *checks.of_mask(self, values),
            *checks.of_marks(self, values),
            *checks.of_counts(self, values),
        ]

    def citations(self) -> list[str]:
        return _SOURCES[self.scheme]


class _Geography(SpatialGeography):
    def __init__(self, model: Unidentified):
        super().__init__(model.single)
        self._roster, self.stratum_of_group = model.roster, model.roster.stratum

    def whereabouts(self, data: Captures) -> np.ndarray:
        return self._roster.spread(self._roster.places)[1]

    def centres(self, values: Values, size: int) -> Any:
        raise ModelError("With unidentified records, centres are known only from their draws.")


def counts_of(data: Captures, scheme: Scheme) -> Counts:
    """Where no animal is marked, a record without an identity is one kind under either name."""
    tables = {MARKED: data.unidentified, UNMARKED: data.unmarked}
    found = {mark: table for mark, table in tables.items() if table is not None}
    return {UNMARKED: pd.concat(found.values())} if scheme == "unmarked" else found
