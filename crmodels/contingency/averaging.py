"""The exact posterior of the graph and N (Madigan and York 1997).

Under a hyper-Dirichlet prior the cells' probabilities integrate out. With m(A) the probability of
the margin of the full table on the lists A,

    P(graph, N) ∝ prior(N) N!/(N - n)! prod_j m(parents_j and j) / m(parents_j).
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import gammaln, softmax

from crmodels.contingency.graphs import decomposable, edges_of
from crmodels.contingency.sums import Blocks

USUAL_BOUND = 1000
"""M, if it is not given, over n."""
MOST_M = 10**10
_CHUNK = 4_000_000  # numbers


class GraphAverage:
    """N averaged over the decomposable graphs of the lists, which are equally likely beforehand.

    Attributes
    ----------
    n, M : int
    mean, sd : float
        Of N.
    """

    def __init__(
        self,
        table: np.ndarray,
        names: Sequence[str],
        M: int,
        complete: bool = False,
        log_prior: Callable[[np.ndarray], np.ndarray] | None = None,
        is_narrow: bool = False,
    ):
        """`table` is by pattern. `is_narrow`: whether the prior may be as tight as Poisson's."""
        self._table, self._names, self.n, self.M = table, list(names), int(table.sum()), M
        self._parents = parents = decomposable(len(names))[: None if complete else -1]
        self._blocks = Blocks(M - self.n, np.inf if is_narrow else self.n)
        unseen = self._blocks.nodes
        N = self.n + unseen
        self._margins = np.array([self._log_margin(lists, unseen) for lists in range(len(table))])
        self._shared = -np.log(N) if log_prior is None else np.array(log_prior(N))
        self._shared += gammaln(N + 1) - gammaln(unseen + 1) + np.log(self._blocks.weights)
        self._powers, rows = np.zeros((len(parents), len(table))), np.arange(len(parents))[:, None]
        np.add.at(self._powers, (rows, parents | 1 << np.arange(len(names))), 1)
        np.add.at(self._powers, (rows, parents), -1)
        self._by_graph, self._by_node = self._summed()
        self._kept: dict[int, np.ndarray] = {}
        self.mean = float(self._by_node @ N)
        self.sd = float(np.sqrt(self._by_node @ (N - self.mean) ** 2))

    def _log_margin(self, lists: int, unseen: np.ndarray) -> np.ndarray:
        counts = np.bincount(np.arange(len(self._table)) & lists, self._table)
        a = 0.5 ** lists.bit_count()
        seen = (gammaln(a + counts[1:]) - gammaln(a)).sum()
        return seen + gammaln(a + counts[0] + unseen) - gammaln(a) - gammaln(1 + self.n + unseen)

    def _summed(self) -> tuple[np.ndarray, np.ndarray]:
        size = max(_CHUNK // len(self._shared), 1)
        peaks, by_graph, by_node = [], [], []
        for first in range(0, len(self._powers), size):
            joint = self._powers[first : first + size] @ self._margins + self._shared
            peaks.append(joint.max())
            # Underflow is slow, and these terms add nothing.
            joint = np.exp((joint - peaks[-1]).clip(-600))
            by_graph.append(joint.sum(axis=1))
            by_node.append(joint.sum(axis=0))
        scales = softmax(peaks)
        graphs = np.concatenate([scale * x for scale, x in zip(scales, by_graph, strict=True)])
        return graphs / graphs.sum(), scales @ np.array(by_node) / graphs.sum()

    def _given(self, graph: int) -> np.ndarray:
        return softmax(self._powers[graph] @ self._margins + self._shared)

    @cached_property
    def probabilities(self) -> pd.Series:
        """Each graph's, highest first, indexed by its edges, as in "A:B B:C"."""
        order = np.argsort(-self._by_graph, kind="stable")
        edges = pd.Index([edges_of(self._parents[g], self._names) for g in order], name="edges")
        return pd.Series(self._by_graph[order], edges, name="probability")

    def quantile(self, probability: float) -> int:
        """The least N that reaches this probability."""
        return self.n + self._blocks.quantile(self._by_node, probability)

    def leading(self, count: int = 10, prob: float = 0.95) -> pd.DataFrame:
        """The likeliest graphs: `edges`, `probability`, and N's `median`, `lower` and `upper`.

        The index is the value of `graph` in a fit.
        """
        order = np.argsort(-self._by_graph, kind="stable")[:count]
        levels = 0.5, (1 - prob) / 2, (1 + prob) / 2
        rows = [
            [edges_of(self._parents[g], self._names), self._by_graph[g]]
            + [self.n + self._blocks.quantile(self._given(g), level) for level in levels]
            for g in order
        ]
        columns = ["edges", "probability", "median", "lower", "upper"]
        return pd.DataFrame(rows, pd.Index(order, name="graph"), columns)

    @cached_property
    def _cumulative(self) -> np.ndarray:
        return self._by_graph.cumsum()

    def draw(self, rng: np.random.Generator) -> tuple[int, float]:
        """A graph, and a node in place of the unseen: it serves for any smooth function of them."""
        graph = int(np.searchsorted(self._cumulative, rng.random() * self._cumulative[-1]))
        if (cumulative := self._kept.get(graph)) is None:
            cumulative = self._given(graph).cumsum()
            if len(self._kept) * len(cumulative) < _CHUNK:
                self._kept[graph] = cumulative
        return graph, self._blocks.nodes[np.searchsorted(cumulative, rng.random() * cumulative[-1])]

    def __repr__(self) -> str:
        median, low, high = map(self.quantile, (0.5, 0.025, 0.975))
        return (
            f"<GraphAverage of {len(self._parents):,} graphs: N {median:,} ({low:,} to {high:,}), "
            f"at most {self.M:,}>"
        )
