"""Lincoln-Petersen and Schnabel studies: each sample has a capture probability of its own.

Under the prior 1/p on each, they integrate out to the hypergeometric likelihood of the recaptures
given the catches, so the size of a sample says nothing of N.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt

from crmodels import papers
from crmodels.captures import Captures
from crmodels.captures.catches import counts_of
from crmodels.captures.values import listed
from crmodels.draws import Values
from crmodels.errors import ModelError
from crmodels.findings import Finding
from crmodels.formulas import distinct
from crmodels.kernels.data import as_data
from crmodels.kernels.graphs import segment_logsumexp
from crmodels.observation.base import Integrals, Observation, Simulated
from crmodels.observation.replicates import as_observed, first_events
from crmodels.priors import UNIT, Default, Priors, Theta

_SHAPE = 1e-6  # Beta(a, 1) is 1/p times p^a
_NEVER = 1e-12  # the capture probability of a sample that caught nothing


class Samples(Observation):
    """The observation model of `crmodels.closed` for batch marks, unless it is given a formula."""

    reads = frozenset({"batches"})
    terms = frozenset({"time"})
    is_unimodal = varies_by_occasion = True
    assumes_closure = False  # the test needs each animal's own history
    nuisance = frozenset({"p_sample"})

    def __init__(self, data: Captures):
        caught, last = data.histories(), data.last_occasion
        first, group = distinct(np.column_stack([data.stratum_index, last, caught]))
        super().__init__(data, group)
        self.stratum, self.caught = data.stratum_index[first], caught[first]
        self.missed = (np.arange(data.occasions) < last[first, None]) - self.caught
        self.counts = counts_of(data)
        self.has_catch = self.counts["caught"] > 0
        # The samples without a catch come after the parameters.
        self.index = np.full(self.has_catch.shape, self.has_catch.sum())
        self.index[self.has_catch] = np.arange(self.has_catch.sum())
        self.coords["batch"] = [
            f"{data.strata.index[s]}:{t + 1}" if data.is_stratified else t + 1
            for s, t in np.argwhere(self.has_catch).tolist()
        ]

    def __str__(self) -> str:
        name = "Lincoln-Petersen" if self.data.occasions == 2 else "Schnabel"
        return f"{name}, with a capture probability for each sample"

    def parameters(self, priors: Priors) -> Theta:
        start = (self.counts["caught"] / self._rough_N()[:, None])[self.has_catch]
        default = Default("Beta", alpha=_SHAPE, beta=1.0)
        p = priors.variable("p_sample", default, UNIT, start.clip(1e-9, 0.9), "batch")
        priors.never_one.add("p_sample")
        return {"p_sample": p}

    def _rough_N(self) -> np.ndarray:
        """Schnabel's estimate with Chapman's correction, by stratum."""
        C, M, R = (self.counts[name] for name in ("caught", "marked", "recaptured"))
        return np.maximum((C * M).sum(axis=1) / (R.sum(axis=1) + 1), self.data.n_by_stratum + 1)

    def guess_p_detect(self) -> float:
        return float(self.data.n / self._rough_N().sum())

    def integrate(self, theta: Theta) -> Integrals:
        p = pt.concatenate([theta["p_sample"], np.full(1, _NEVER)])[as_data(self.index)]
        log_p, log_q = pt.log(pt.maximum(p, 1e-300)), pt.log1p(-pt.minimum(p, 1 - 1e-16))
        own = as_data(self.stratum)
        each = as_data(self.caught, "float64") * log_p[own]
        each += as_data(self.missed, "float64") * log_q[own]
        # Summed over the sample of first capture, p* keeps its digits however small it is.
        first = (log_p + log_q.cumsum(axis=1) - log_q).ravel()
        sizes = np.full(len(self.index), self.data.occasions)
        return Integrals(each.sum(axis=1), segment_logsumexp(first, sizes), log_q.sum(axis=1))

    def _chances(self, values: Mapping[str, Any]) -> np.ndarray:
        return np.r_[np.clip(values["p_sample"], 1e-300, 1 - 1e-16), 0.0][self.index]

    def simulate(
        self, values: Mapping[str, Any], sizes: np.ndarray, rng: np.random.Generator
    ) -> Simulated:
        stratum = np.repeat(np.arange(len(sizes)), sizes)
        caught = np.array([rng.random(len(stratum)) < p[stratum] for p in self._chances(values).T])
        seen = np.asarray(caught.any(axis=0))
        data = self.data.with_records(*np.nonzero(caught.T[seen]), stratum_index=stratum[seen])
        return Simulated(data, {"stratum": stratum, "seen": seen})

    def draw_observed(self, values: Mapping[str, Any], rng: np.random.Generator) -> np.ndarray:
        p, sample = self._chances(values)[self.data.stratum_index], np.arange(self.data.occasions)
        first = first_events(-np.log1p(-p), rng)[:, None]
        caught = (sample == first) | ((sample > first) & (rng.random(p.shape) < p))
        return as_observed(caught.astype(np.int64), self.data, rng)

    def is_proper(self, priors: Priors, tail: float) -> bool:
        # The likelihood falls as N to the minus the number of recaptures.
        return "p_sample" not in priors and self.counts["recaptured"].sum(axis=1).min() > 1

    def for_occasions(self, occasions: int) -> Observation:
        raise ModelError(
            "Each sample has its own capture probability, so the fit does not say what it will be "
            "in planned ones. Leave out occasions."
        )

    def findings(self, values: Values) -> Iterable[Finding]:
        if (is_free := self.counts["recaptured"].sum(axis=1) == 0).any():
            strata = self.data.strata.index[is_free]
            yield Finding(
                "not_identified",
                True,
                f"N is not identified{f' at site {listed(strata)}' * self.data.is_stratified}: no "
                "marked animal was recaptured, so its upper end comes from the priors.",
                "Report it as a lower bound, or take more samples.",
                ("N", *(f"N_stratum[{s}]" for s in strata if self.data.is_stratified)),
            )

    def citations(self) -> Iterable[str]:
        return [papers.SCHNABEL]
