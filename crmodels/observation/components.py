"""What the non-spatial and spatial models share: summing over an animal's unknown covariates.

Each case expands into *components*, one for each combination of values that its unknown covariates
and mixture class could take. A kernel gives a row's probability for each component, and the case's
probability is their weighted sum. The `category` effect says which component an animal is.
"""

import itertools
import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from crmodels.captures import Captures
from crmodels.distributions import Choice, draw_choices
from crmodels.errors import ModelError
from crmodels.formulas import distinct
from crmodels.kernels.data import as_data
from crmodels.kernels.graphs import Function, segment_logsumexp
from crmodels.observation.base import Effects, Integrals, Observation, Simulated
from crmodels.observation.covariates import Covariate, Normal
from crmodels.observation.variables import Variables
from crmodels.priors import Priors, Theta

MAX_COMPONENTS = 500_000


class ComponentModel(Observation):
    """An observation model whose kernel is given one row for each component.

    The *table cases* are the G groups, then an empty history for each of Z kinds of stratum, then
    for each kind "any history but the empty one". A subclass fills `row` after this constructor.

    Parameters
    ----------
    first : (G,) array
        An animal of each group.
    stratum_kind : (S,) array
        Which of the Z empty histories each stratum has.
    """

    row: np.ndarray

    def __init__(
        self,
        data: Captures,
        variables: Variables,
        group: np.ndarray,
        first: np.ndarray,
        stratum_kind: np.ndarray,
        log_constant: Any,
    ):
        super().__init__(data, group, log_constant)
        self.variables, self.G, self.Z = variables, len(first), int(stratum_kind.max()) + 1
        self._functions: dict[tuple[str, ...], Function] = {}
        self.is_unimodal = len(variables.covariates) == len(variables.families)  # no mixture
        self.terms, self.covariate_families = variables.used, variables.families
        self.varies_by_occasion = variables.by_occasion
        self.table_case = np.r_[np.arange(self.G), self.G + stratum_kind]
        unknown = np.full((2 * self.Z, len(variables.covariates)), np.nan)
        self._expand(np.vstack([variables.codes[first], unknown]))

    def _expand(self, codes: np.ndarray) -> None:
        nodes = [covariate.nodes for covariate in self.variables.covariates]
        missing = np.isnan(codes)
        self.sizes = np.where(missing, [len(x) for x in nodes], 1).prod(axis=1).astype(np.int64)
        if (
            self.sizes.sum() - len(codes) > MAX_COMPONENTS
            or math.prod(map(len, nodes)) > MAX_COMPONENTS
        ):
            raise ModelError(
                f"Integrating over the individual covariates needs more than {MAX_COMPONENTS:,} "
                "combinations of their values. Use fewer continuous covariates, or cut one into "
                "categories."
            )
        self.starts = np.cumsum(self.sizes) - self.sizes
        self.owner = np.repeat(np.arange(len(codes)), self.sizes)
        self.codes, self.is_node = codes[self.owner], missing[self.owner]
        for pattern in np.unique(missing[missing.any(axis=1)], axis=0):
            grid = np.array(list(itertools.product(*itertools.compress(nodes, pattern))))
            own = (self.is_node == pattern).all(axis=1)
            self.codes[np.ix_(own, pattern)] = np.tile(grid, (own.sum() // len(grid), 1))

    @abstractmethod
    def vector(self, theta: Theta) -> TensorVariable:
        """The parameters as the kernel takes them."""

    @abstractmethod
    def row_values(self, theta: Theta, seen: bool) -> TensorVariable:
        """The log probability of every row. Without `seen`, the groups' rows are not used."""

    @abstractmethod
    def draw_given_rows(
        self, numeric: Sequence[np.ndarray], case: np.ndarray, rows: np.ndarray, real: Any, rng: Any
    ) -> dict[str, np.ndarray]:
        """`draw_effects` for the effects that the kernel integrates over."""

    def refuse_time_effects(self) -> None:
        """Refuse to plan other occasions where each has a detection of its own."""
        if self.variables.occasion_key.any():
            raise ModelError(
                f"Detection changes with the occasion ({self}), so the fit does not say what it "
                "will be on planned ones. Leave out occasions, or fit a model without those terms."
            )

    def vector_at(self, values: Mapping[str, Any]) -> np.ndarray:
        """`vector` at numbers."""
        return self._at(self.vector, values)

    def log_weights_at(self, values: Mapping[str, Any]) -> np.ndarray:
        """`log_weights` at numbers."""
        has_weights = bool(self.variables.covariates)
        return self._at(self.log_weights, values) if has_weights else np.zeros(len(self.owner))

    def _at(self, graph: Callable[[Theta], Any], values: Mapping[str, Any]) -> np.ndarray:
        names = tuple(sorted(values))
        if (key := (graph.__name__, *names)) not in self._functions:
            theta = {name: pt.tensor(shape=(None,) * np.ndim(values[name])) for name in names}
            self._functions[key] = Function(list(theta.values()), [graph(theta)], True)
        return self._functions[key](*(values[name] for name in names))[0]

    def covariate_parameters(self, priors: Priors) -> Theta:
        return {k: v for c in self.variables.covariates for k, v in c.parameters(priors).items()}

    def log_weights(self, theta: Theta) -> TensorVariable:
        covariates = enumerate(self.variables.covariates)
        return sum(c.log_weight(theta, self.codes[:, j], self.is_node[:, j]) for j, c in covariates)

    def integrate(self, theta: Theta, seen: bool = True) -> Integrals:
        values = self.row_values(theta, seen)
        missed = self.table_case[self.G :]
        index = [np.arange(self.G), missed + self.Z, missed]
        if not self.variables.covariates:
            return Integrals(*(values[as_data(self.row[cases])] for cases in index))
        values = segment_logsumexp(values[as_data(self.row)] + self.log_weights(theta), self.sizes)
        return Integrals(*(values[as_data(cases)] for cases in index))

    def detectability(self, theta: Theta) -> tuple[TensorVariable, TensorVariable]:
        return self.integrate(theta, seen=False)[1:]

    def effect_distributions(self, theta: Theta, case: TensorVariable) -> dict[str, TensorVariable]:
        if not self.variables.covariates:
            return {}
        starts, sizes = (as_data(x[self.table_case])[case] for x in (self.starts, self.sizes))
        return {"category": Choice.dist(self.log_weights(theta), starts, sizes)}

    def rows_of(self, case: Any, effects: Effects) -> TensorVariable:
        """The kernel's row for each animal."""
        component = as_data(self.starts[self.table_case])[case] + effects.get("category", 0)
        return as_data(self.row)[component]

    def numeric(self, theta: Theta) -> list[TensorVariable]:
        if not self.variables.covariates:
            return [self.vector(theta)]
        prior = self.log_weights(theta)
        joint = prior + self.row_values(theta, seen=True)[as_data(self.row)]
        return [self.vector(theta), pt.concatenate([prior, joint])]

    def draw_effects(
        self, numeric: Sequence[np.ndarray], case: np.ndarray, real: np.ndarray, rng: Any
    ) -> dict[str, np.ndarray]:
        own = self.table_case[case]
        component, effects = self.starts[own], {}
        if self.variables.covariates:
            starts = component + real * len(self.row)
            effects["category"] = draw_choices(numeric[1], starts, self.sizes[own], rng)
            component = component + effects["category"]
        return effects | self.draw_given_rows(numeric, case, self.row[component], real, rng)

    def simulated(
        self, records: Sequence[np.ndarray], stratum: np.ndarray, codes: np.ndarray, **effects: Any
    ) -> Simulated:
        """A study from the (animal, occasion, detector, count) `records` of all N animals."""
        animal, occasion, detector, count = records
        seen = np.bincount(animal, minlength=len(stratum)) > 0
        covariates = self.variables.decode(codes)
        recorded = {name: covariates[name][seen] for name in self.variables.families}
        data = self.data.with_records(
            (np.cumsum(seen) - 1)[animal],
            occasion if self.data.has_occasions else np.full_like(occasion, -1),
            detector,
            count,
            stratum_index=stratum[seen],
            individuals=pd.DataFrame(recorded) if recorded else None,
        )
        truth = {name: np.asarray(column) for name, column in covariates.items()}
        return Simulated(data, {"stratum": stratum, "seen": seen, **truth, **effects})

    @property
    def is_given_only_seen(self) -> bool:
        return not self.covariate_families

    def seen_components(self) -> tuple[np.ndarray, np.ndarray, tuple[np.ndarray, np.ndarray]]:
        """Components with their strata, once for animals that are alike, and each animal's run."""
        stratum = self.data.stratum_index
        first, kind = distinct(np.column_stack([stratum, self.variables.codes]))
        starts, sizes = self.starts[self.group[first]], self.sizes[self.group[first]]
        own = np.concatenate([start + np.arange(k) for start, k in zip(starts, sizes, strict=True)])
        runs = (np.cumsum(sizes) - sizes)[kind], sizes[kind]
        return own, np.repeat(stratum[first], sizes), runs

    def rows_if_seen(self, own: np.ndarray, stratum: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows of p* about each of some components, and the weights that interpolate them."""
        # The model holds p* at every combination of the covariates' nodes, in the order of their
        # product. Between the nodes of a measurement, log p* is interpolated.
        index, weight = np.zeros((len(own), 1), dtype=np.int64), np.ones((len(own), 1))
        for covariate, codes in zip(self.variables.covariates, self.codes[own].T, strict=True):
            near, share = _neighbours(covariate, codes)
            index = (index[:, :, None] * len(covariate.nodes) + near[:, None]).reshape(len(own), -1)
            weight = (weight[:, :, None] * share[:, None]).reshape(len(own), -1)
        seen_case = self.table_case[self.G + stratum] + self.Z
        return self.row[self.starts[seen_case][:, None] + index], weight

    def log_seen(self, theta: Theta, animals: np.ndarray) -> TensorVariable:
        if not self.covariate_families:
            return super().log_seen(theta, animals)
        group, stratum = self.group[animals], self.data.stratum_index[animals]
        sizes = self.sizes[group]
        own = np.concatenate([self.starts[g] + np.arange(self.sizes[g]) for g in group])
        rows, weight = self.rows_if_seen(own, np.repeat(stratum, sizes))
        log_detect = (self.row_values(theta, seen=True)[as_data(rows)] * as_data(weight)).sum(
            axis=1
        )
        joint = self.log_weights(theta)[as_data(own)] + pt.minimum(log_detect, 0)
        return segment_logsumexp(joint, sizes)


def _neighbours(covariate: Covariate, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nodes that give a function's value at each code, and their weights (cubic Lagrange)."""
    if not isinstance(covariate, Normal):
        return codes.astype(np.int64)[:, None], np.ones((len(codes), 1))
    position = (codes - covariate.nodes[0]) / covariate.step
    first = np.clip(np.floor(position) - 1, 0, len(covariate.nodes) - 4).astype(np.int64)
    powers = np.vander(np.clip(position - first, 0, 3), 4)
    return first[:, None] + np.arange(4), powers @ np.linalg.inv(np.vander(np.arange(4.0)))
