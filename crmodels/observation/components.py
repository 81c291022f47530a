"""What the non-spatial and spatial models share: summing over an animal's unknown covariates.

Each case expands into *components*, one for each combination of values that its unknown covariates
and mixture class could take. A kernel gives a row's probability for each component, and the case's
probability is their weighted sum. The `category` effect says which component an animal is.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from crmodels.captures import Captures
from crmodels.distributions import Choice, draw_choices
from crmodels.draws import Values
from crmodels.errors import ModelError
from crmodels.findings import Finding
from crmodels.formulas import distinct
from crmodels.kernels.data import as_data
from crmodels.kernels.graphs import Function, segment_logsumexp
from crmodels.observation.base import Effects, Integrals, Observation, Simulated
from crmodels.observation.covariates.cloud import Cloud
from crmodels.observation.covariates.layout import Layout, ProductGrid
from crmodels.observation.covariates.misfit import misfit
from crmodels.observation.covariates.predictors import Animals
from crmodels.observation.variables import Variables
from crmodels.priors import Priors, Theta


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
    points : int, optional
        Monte Carlo points for the unseen's measurements.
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
        points: int | None = None,
    ):
        super().__init__(data, group, log_constant)
        self.variables, self.G, self.Z = variables, len(first), int(stratum_kind.max()) + 1
        self._functions: dict[tuple[str, ...], Function] = {}
        self.is_unimodal = len(variables.covariates) == len(variables.families)  # no mixture
        self.terms, self.covariate_families = variables.used, variables.families
        self.varies_by_occasion = variables.by_occasion
        self.table_case = np.r_[np.arange(self.G), self.G + stratum_kind]
        self.layout = layout = self._lay_out(first, stratum_kind, points)
        self.sizes, self.starts, self.owner = layout.sizes, layout.starts, layout.owner
        self.codes, self.is_monte_carlo = layout.codes, layout.is_monte_carlo

    def _lay_out(self, first: np.ndarray, stratum_kind: np.ndarray, points: int | None) -> Layout:
        joint, stratum = self.variables.joint, self.data.stratum_index
        codes = np.vstack([joint.seen.codes[first], np.full((2 * self.Z, joint.width), np.nan)])
        if points is None and ProductGrid.serves(joint, codes):
            return ProductGrid(joint, codes)
        examples = np.unique(stratum_kind, return_index=True)[1]
        cases = Animals(np.r_[stratum[first], examples], codes[: -self.Z])
        pairs = np.unique([self.group, stratum_kind[stratum]], axis=1)
        return Cloud(joint, cases, self.Z, pairs, points)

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

    def run_values(self, theta: Theta, seen: bool) -> TensorVariable:
        """`row_values`, which may stop after the rows that are in some case's run."""
        return self.row_values(theta, seen)

    def refuse_time_effects(self) -> None:
        """Refuse to plan other occasions where each has a detection of its own."""
        if self.variables.occasion_key.any() or self.variables.joint.changes:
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
        return self.layout.log_weights(theta)

    def integrate(self, theta: Theta, seen: bool = True) -> Integrals:
        values = self.run_values(theta, seen)
        missed = self.table_case[self.G :]
        index = [np.arange(self.G), missed + self.Z, missed]
        if not self.variables.covariates:
            return Integrals(*(values[as_data(self.row[cases])] for cases in index))
        values = self.layout.integrate(theta, values[as_data(self.row[: self.sizes.sum()])])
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
        joint, recorded, measured = self.variables.joint, {}, {}
        covariates, named = joint.decode(codes), joint.covariates[: len(joint.statements)]
        for j, covariate in enumerate(named):
            if covariate.change is None:
                recorded[covariate.name] = covariates[covariate.name][seen]
            else:
                measured[covariate.name] = covariate.decode(joint.on(occasion, codes[animal])[j])
        data = self.data.with_records(
            (np.cumsum(seen) - 1)[animal],
            occasion if self.data.has_occasions else np.full_like(occasion, -1),
            detector,
            count,
            stratum_index=stratum[seen],
            individuals=pd.DataFrame(recorded) if recorded else None,
            measurements=pd.DataFrame(measured) if measured else None,
        )
        truth = {name: np.asarray(column) for name, column in covariates.items()}
        return Simulated(data, {"stratum": stratum, "seen": seen, **truth, **effects})

    def findings(self, values: Values) -> Iterable[Finding]:
        return misfit(self, values)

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
        index, weight = self.layout.if_seen(own, self.table_case[self.G + stratum] + self.Z)
        return self.row[index], weight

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
