"""Survival after first capture (Cormack 1964, Jolly 1965, Seber 1965).

With states it is the Arnason-Schwarz model. Temporary emigration (Kendall, Nichols and Hines 1997)
is a second state, in which no animal can be caught.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy import sparse
from scipy.special import softmax

from crmodels import papers
from crmodels.captures import Captures
from crmodels.draws import Values, at_draws
from crmodels.errors import ModelError
from crmodels.formulas import distinct
from crmodels.kernels.data import as_data
from crmodels.kernels.graphs import logsumexp
from crmodels.observation.base import Rates, Simulated
from crmodels.observation.links import logit
from crmodels.observation.open import parameters, terms
from crmodels.observation.open.histories import matrices_of, state_numbers
from crmodels.observation.open.life import Start
from crmodels.observation.open.model import OpenModel, OpenOptions
from crmodels.observation.open.predictor import kinds_of
from crmodels.observation.replicates import as_observed, is_by_occasion
from crmodels.observation.variables import Variables
from crmodels.priors import UNIT, Default, Priors, Theta, derived

GAMMAS = {None: (), "random": ("gamma_leave",), "markov": ("gamma_leave", "gamma_stay_away")}


class CormackJollySeber(OpenModel):
    """The observation model of `crmodels.cjs`. It takes the animals' covariates as given."""

    counts_unseen = False
    reads = frozenset({"periods", "states"})

    def __init__(self, data: Captures, options: OpenOptions):
        formulas = options.parsed(data, is_marked=True)
        names, factors = terms.lifelong(data, [*formulas.values()]), terms.factors_of(formulas)
        # `Variables` gives the classes, and refuses what was measured at each capture.
        repeated = terms.listing([x for x in names if x in data.measurements], factors)
        variables = Variables(data, [repeated], None, options.classes)
        self.given = given = terms.recorded_covariates(data, names)
        numbers = given.select_dtypes("number")
        measured = {str(x) for x in numbers if x not in factors and numbers[x].nunique() > 2}
        measured &= set(data.individuals.columns)
        super().__init__(data, options, formulas, variables, kinds_of(given), measured)

        # As in a closed model, ``scale(x)`` counts each stratum once, and else each animal.
        own = [x for x in names if x in data.individuals]
        strata = np.unique(data.stratum_index, return_index=True)[1]
        tables = [given[own], given.drop(columns=own).iloc[strata]]
        self._gammas = GAMMAS[options.emigration]
        self._moves = self._matrices(tables)
        self.is_unimodal = self.is_unimodal and self._moves is None
        self.tabulate(tables, moves=self._moves)

    def __str__(self) -> str:
        return f"Cormack-Jolly-Seber: {super().__str__()}"

    @property
    def is_informative(self) -> np.ndarray:
        return self.histories.exposure.trials[self.starts[self.group]].sum(axis=1) > 0

    def _matrices(self, tables: list[pd.DataFrame]) -> tuple[sparse.csr_array, np.ndarray] | None:
        exposure = self.histories.exposure
        if predictor := self.predictors.get("transition"):
            places, period = exposure.places("transition"), exposure.period("transition")
            return matrices_of(predictor.learn(places, period, tables, may_split=False))
        if not self._gammas:
            return None
        logits = np.zeros((4, len(self._gammas)))
        logits[1, 0], logits[2, -1] = 1, -1  # of leaving, and of coming back
        shape = len(exposure.units), len(self.data.times) - 1
        return sparse.csr_array(logits), np.zeros(shape, dtype=np.int64)

    def units(self, animal: np.ndarray, stratum: np.ndarray, codes: np.ndarray) -> pd.DataFrame:
        return self.with_class(self.given.iloc[animal].reset_index(drop=True), codes)

    def parameters(self, priors: Priors) -> Theta:
        theta = super().parameters(priors)
        for name in self._gammas:
            theta[name] = priors.variable(name, Default("Beta", alpha=1.0, beta=1.0), UNIT, 0.3)
        if predictor := self.predictors.get("transition"):
            assert self._moves is not None and self.data.states is not None
            states, K = list(self.data.states), len(self.data.states)
            theta |= parameters.create(
                predictor, priors, parameters.Scale(-np.log(K), 2.0, -np.log(K))
            )
            if self._moves[0].shape[0] == K * K:
                pm.modelcontext(None).add_coords({"from_state": states, "to_state": states})
                design = as_data(self._moves[0].toarray().reshape(K, K, -1))
                logits = (design * parameters.vector(predictor, theta)).sum(axis=2)
                shares = pt.exp(logits - logsumexp(logits)[:, None])
                derived("transition_probs", shares, ("from_state", "to_state"))
        return theta

    def other_vectors(self, theta: Theta) -> list[TensorVariable]:
        if predictor := self.predictors.get("transition"):
            return [parameters.vector(predictor, theta)]
        return [logit(theta[name])[None] for name in self._gammas]

    def rates(self, values: Values, by_period: bool = False) -> dict[str, Rates]:
        found = super().rates(values, by_period)
        periods = pd.DataFrame({"period": np.arange(1, len(self.data.times))})
        table = periods if by_period else pd.DataFrame(index=range(1))
        for name in self._gammas:
            found[name] = Rates(table, np.repeat(values[name][:, None], len(table), axis=1))
        if "transition" in self.predictors:
            found["transition"] = self._transitions(values, by_period)
        return found

    def _transitions(self, values: Values, by_period: bool) -> Rates:
        """Whole matrices: staying has its row too."""
        predictor, states = self.predictors["transition"], self.data.states
        assert states is not None
        K, rows = len(states), self.rows_of_rates(predictor, by_period)
        rows = rows.drop(columns=["state", "to", "move"], errors="ignore")
        rows = rows.iloc[np.repeat(distinct(kinds_of(rows)[:, None])[0], K * K)]
        pairs = np.resize(np.arange(K * K), len(rows))
        axes = terms.axes_of(self.data, "transition", is_marked=True)
        own = [rows, axes["state"].iloc[pairs // K], axes["move"].iloc[pairs]]
        rows = pd.concat([x.reset_index(drop=True) for x in own], axis=1)
        moves = pairs // K != pairs % K
        (vectors,) = at_draws(values, lambda theta: [parameters.vector(predictor, theta)])
        logits = np.zeros((len(vectors), len(rows)))
        logits[:, moves] = (predictor.design(rows[moves]) @ vectors.T).T
        shares = softmax(logits.reshape(len(vectors), -1, K), axis=2).reshape(logits.shape)
        return Rates(rows.drop(columns=["time", "move"], errors="ignore"), shares)

    def _relive(
        self, values: Mapping[str, Any], animal: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """New histories from these animals' first captures, their last periods, and their codes."""
        data, numbers = self.data, state_numbers(self.data)[animal]
        occasion, stratum = (numbers > 0).argmax(axis=1), data.stratum_index[animal]
        state = numbers[np.arange(len(animal)), occasion].astype(np.int64) - 1
        codes = self.variables.draw_codes(values, np.zeros_like(animal), rng)
        gammas = [values[name] for name in self._gammas]
        away = np.array([gammas[0], gammas[-1]]) if gammas else None
        start = Start(stratum, data.periods[occasion], occasion, state)
        units = self.units(animal, stratum, codes)
        return *self.lives.draw(self.vector_at(values), units, start, rng, away), codes

    def simulate(
        self, values: Mapping[str, Any], sizes: np.ndarray, rng: np.random.Generator
    ) -> Simulated:
        """The animals are marked as the study's were: each of those as often as `sizes` allow."""
        data, chosen = self.data, []
        for s, size in enumerate(sizes):
            own = np.flatnonzero(data.stratum_index == s)
            if size and not own.size:
                raise ModelError(
                    f"No animal was marked in stratum {data.strata.index[s]!r}, so the study does "
                    "not say when one would be. Give it no animals."
                )
            times, rest = divmod(size, max(own.size, 1))
            chosen += [np.tile(own, times), rng.choice(own, rest, replace=False)]
        animal = np.sort(np.concatenate(chosen))
        numbers, last, codes = self._relive(values, animal, rng)
        at, individuals = np.nonzero(numbers), data.individuals.iloc[animal].reset_index(drop=True)
        study = data.with_records(
            *at,
            stratum_index=data.stratum_index[animal],
            individuals=individuals if individuals.size else None,
            state=None if data.states is None else numbers[at] - 1,
        )
        animals = {"stratum": study.stratum_index, "seen": np.ones(len(animal), dtype=bool)}
        animals |= {name: np.asarray(x) for name, x in self.variables.joint.decode(codes).items()}
        return Simulated(study, animals | {"last_period": last + 1})

    def draw_observed(self, values: Mapping[str, Any], rng: np.random.Generator) -> np.ndarray:
        numbers = self._relive(values, np.arange(self.data.n), rng)[0]
        return as_observed(numbers if is_by_occasion(self.data) else numbers > 0, self.data, rng)

    def citations(self) -> Iterable[str]:
        yield papers.LEBRETON
        if self.data.states is not None:
            yield papers.BROWNIE
        if self._gammas:
            yield papers.KENDALL
        if self.options.classes > 1:
            yield papers.PLEDGER
