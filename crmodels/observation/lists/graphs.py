"""The average over decomposable graphs (Madigan and York 1997), with the graph as a parameter."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.special import log_expit, softmax

from crmodels import papers
from crmodels.captures import Captures
from crmodels.contingency.averaging import GraphAverage
from crmodels.contingency.graphs import decomposable, slots
from crmodels.contingency.tables import bits, table_of
from crmodels.distributions import LogitBeta, LogitBetaRV
from crmodels.draws import Values
from crmodels.findings import Finding
from crmodels.kernels.data import as_data
from crmodels.kernels.graphs import logsumexp
from crmodels.observation.base import Integrals
from crmodels.observation.chains import PriorOnN, Sampler
from crmodels.observation.lists.base import OnLists
from crmodels.observation.replicates import as_observed
from crmodels.priors import Priors, Theta, derived

_MOST_COMPLETE = 0.025  # of the posterior, which then reaches an end of the 95% interval


class Graphs(OnLists):
    """`graph` says which lists are joined, and `graph_logit` each one's odds given its parents."""

    nuisance = frozenset({"graph", "graph_logit"})

    def __init__(self, data: Captures, complete: bool = False):
        super().__init__(data)
        self.complete, self.lists = complete, len(self.names)
        self.parents = decomposable(self.lists)[: None if complete else -1]
        self.on = bits(np.arange(2**self.lists), self.lists)
        self.coords["graph_slot"] = range(2**self.lists - 1)

    def __str__(self) -> str:
        which = "with" if self.complete else "without"
        return f"average of {len(self.parents):,} decomposable graphs, {which} the complete one"

    def parameters(self, priors: Priors) -> Theta:
        graph = pm.DiscreteUniform("graph", 0, len(self.parents) - 1, initval=0)
        shape = self._slots(graph)[1]
        logit = LogitBeta("graph_logit", shape, shape, dims="graph_slot")
        priors.descriptions["graph"] = "all equally likely"
        priors.descriptions["cells"] = f"hyper-Dirichlet, with a weight of 1/{len(self.on)} each"
        theta = {"graph": graph, "graph_logit": logit}
        derived("p_list", (pt.exp(self._log_cells(theta))[:, None] * self.on).sum(axis=0), "list")
        return theta

    def _slots(self, graph: TensorVariable) -> tuple[TensorVariable, TensorVariable]:
        # PyMC's own steps propose values outside the range.
        row = pt.clip(pt.cast(graph, "int64"), 0, len(self.parents) - 1)
        return slots(pt.specify_shape(as_data(self.parents)[row], self.lists), self.lists)

    def _log_cells(self, theta: Theta) -> TensorVariable:
        logit = theta["graph_logit"][self._slots(theta["graph"])[0]]
        return -pt.softplus(logit * (1.0 - 2 * self.on)).sum(axis=1)

    def integrate(self, theta: Theta) -> Integrals:
        cells = self._log_cells(theta)
        return Integrals(cells[as_data(self.pattern)], logsumexp(cells[1:])[None], cells[:1])

    def _log_cells_at(self, values: Mapping[str, Any]) -> np.ndarray:
        slot = slots(self.parents[int(values["graph"])], self.lists)[0]
        return log_expit(np.asarray(values["graph_logit"])[slot] * (2 * self.on - 1)).sum(axis=1)

    def draw_patterns(
        self, values: Mapping[str, Any], stratum: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        return rng.choice(len(self.on), len(stratum), p=softmax(self._log_cells_at(values)))

    def draw_observed(self, values: Mapping[str, Any], rng: np.random.Generator) -> np.ndarray:
        drawn = rng.choice(self.on[1:], self.data.n, p=softmax(self._log_cells_at(values)[1:]))
        return as_observed(drawn, self.data, rng)

    def sampler(self, prior: PriorOnN) -> Sampler:
        return _Exact(self, prior)

    def findings(self, values: Values) -> Iterable[Finding]:
        share = np.mean(values["graph"] == len(self.parents) - 1) if self.complete else 0.0
        if share > _MOST_COMPLETE:
            yield Finding(
                "not_identified",
                True,
                f"The complete graph has {share:.0%} of the posterior. Under it the data say "
                "nothing of N, which follows the priors and M.",
                "Leave out `complete`, and see crmodels.results.unseen_interaction for what the "
                "interaction of all the lists could do.",
            )

    def citations(self) -> Iterable[str]:
        return [papers.MADIGAN]


class _Exact(Sampler):
    """The graph and the unseen from their exact posterior, and then the conjugate probabilities."""

    is_exact = True

    def __init__(self, model: Graphs, prior: PriorOnN):
        assert prior.M is not None
        self.table, self.parents, self.on = table_of(model.data)[0], model.parents, model.on
        self.average = GraphAverage(
            self.table, model.names, prior.M, model.complete, prior.log_prior, prior.is_proper
        )

    def advance(
        self, state: object, rng: np.random.Generator, tuning: bool, sweeps: int | None
    ) -> dict[str, np.ndarray]:
        graph, unseen = self.average.draw(rng)
        slot, shape = slots(self.parents[graph], self.on.shape[1])
        people = np.r_[unseen, self.table[1:]][:, None]
        on, off = (
            shape + np.bincount(slot.ravel(), (people * x).ravel(), len(shape))
            for x in (self.on, 1 - self.on)
        )
        return {"graph": np.asarray(graph), "graph_logit": LogitBetaRV.rng_fn(rng, on, off, None)}
