"""The Jolly-Seber model, with N the superpopulation (Schwarz and Arnason 1996).

The period of entry is an effect of each animal, as its stratum is in Royle et al.'s model. The
effect `category` numbers the pairs of a component and a period in which the animal may enter.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy import stats

from crmodels import papers
from crmodels.captures import Captures
from crmodels.captures.periods import by_period
from crmodels.distributions import Choice, draw_choices
from crmodels.draws import Values, at_draws, spread_over
from crmodels.errors import ModelError
from crmodels.findings import Finding
from crmodels.formulas import stratum_columns
from crmodels.kernels.data import as_data
from crmodels.kernels.open_table import Query
from crmodels.observation.base import Effects, Rates, Sampled, Simulated
from crmodels.observation.covariates.layout import ProductGrid
from crmodels.observation.open import realised, terms
from crmodels.observation.open.entry import BELOW_SURVIVAL, PERIOD, Entry
from crmodels.observation.open.life import Start
from crmodels.observation.open.model import OpenModel, OpenOptions
from crmodels.observation.replicates import as_observed, choose
from crmodels.observation.variables import Variables
from crmodels.priors import Priors, Theta

_MOST_SIMULATED = 2_000_000


class Pairs(NamedTuple):
    """Each pair's component and period of entry, and each case's run of pairs."""

    component: np.ndarray
    period: np.ndarray
    starts: np.ndarray
    sizes: np.ndarray


class JollySeber(OpenModel):
    """The observation model of `crmodels.jolly_seber`."""

    reads = frozenset({"periods"})

    def __init__(self, data: Captures, options: OpenOptions):
        formulas = options.parsed(data, is_marked=False)
        names, factors = terms.lifelong(data, [*formulas.values()]), terms.factors_of(formulas)
        listed = [terms.listing(names, factors)]
        variables = Variables(data, listed, options.covariates, options.classes, options.refined)
        measured = {x for x, family in variables.families.items() if family != "categorical"}
        super().__init__(data, options, formulas, variables, variables.codes, measured)
        if not isinstance(self.layout, ProductGrid):
            raise ModelError(
                "jolly_seber integrates over individual covariates on a grid, which has no room "
                f"for {', '.join(variables.families)}. Use at most two measurements, or cut one "
                "into categories."
            )
        self.coords[PERIOD] = list(range(1, len(data.times) + 1))

        strata = stratum_columns(data.strata)
        tables = [strata[[x for x in names if x in strata and x not in variables.families]]]
        for j, covariate in enumerate(variables.covariates[: len(variables.families)]):
            known = variables.codes[~np.isnan(variables.codes[:, j]), j]
            tables.append(pd.DataFrame({covariate.name: covariate.decode(known)}))
        units = self.histories.exposure.units
        repeated = [x for x in names if not any(x in table for table in tables)]
        tables.append(self.units(np.zeros(0), np.arange(len(strata)), None)[repeated])
        is_own = {c.name: ~self.layout.is_node[:, j] for j, c in enumerate(variables.covariates)}
        self.tabulate(tables, {name: is_own[name] for name in measured})
        self.entry = Entry(data, self.predictors, units, tables, options.family == "dcm")
        self._kind = self.entry.kind_of(units)
        self.rows["entry"] = self.table.design.shape[1] + len(data.times) * self._kind
        self.rows["complement"] = self.owner >= self.G + self.Z

    def __str__(self) -> str:
        return f"Jolly-Seber: {super().__str__()}"

    def units(self, animal: np.ndarray, stratum: np.ndarray, codes: Any) -> pd.DataFrame:
        if codes is None:
            codes = np.tile(self.codes[:1], (len(stratum), 1))
        frame = self.variables.frame(self.variables.keys(stratum, 0, codes))
        return self.with_class(frame, codes)

    def parameters(self, priors: Priors) -> Theta:
        theta = super().parameters(priors)
        return theta | self.entry.parameters(priors, theta, self.interval)

    def other_vectors(self, theta: Theta) -> list[TensorVariable]:
        return [self.entry.log_shares(theta).ravel()]

    def allows(self, values: Mapping[str, Any]) -> bool:
        return self.entry.form != "growth" or bool(self._at(self.entry.allows, values))

    def guess_p_detect(self) -> float:
        """From how often animals were caught between their first and last periods."""
        seen = by_period(self.data) > 0
        span = seen.shape[1] - seen[:, ::-1].argmax(axis=1) - seen.argmax(axis=1)
        caught, inner = (seen.sum(axis=1) - 2).clip(0).sum(), (span - 2).clip(0).sum()
        return float(np.clip(1 - (1 - (caught + 1) / (inner + 2)) ** 1.5, 0.2, 0.95))

    def refined(self) -> "JollySeber | None":
        if not self.variables.has_grid:
            return None
        options = replace(self.options, covariates=self.variables.families, refined=True)
        return JollySeber(self.data, options)

    @cached_property
    def pairs(self) -> Pairs:
        periods = np.where(self.owner < self.G + self.Z, self.histories.first + 1, 0)
        component = np.repeat(self.row, periods)
        period = np.arange(len(component)) - (np.cumsum(periods) - periods)[component]
        sizes = np.bincount(self.owner[component])
        starts = np.cumsum(sizes) - sizes
        return Pairs(component, period, starts[self.table_case], sizes[self.table_case])

    @cached_property
    def _given_entry(self) -> Query:
        rows = self.rows[self.pairs.component]
        rows["start"], rows["entry"] = self.pairs.period, -1
        return Query(self.table, rows)

    def _log_pairs(self, theta: Theta) -> TensorVariable:
        component, J = self.pairs.component, len(self.data.times)
        at = as_data(self._kind[component] * J + self.pairs.period)
        log_prior = self.entry.log_shares(theta).ravel()[at]
        if self.variables.covariates:
            log_prior = log_prior + self.log_weights(theta)[as_data(component)]
        return log_prior

    def _pair_of(self, case: Any, effects: Effects) -> TensorVariable:
        return as_data(self.pairs.starts)[case] + effects["category"]

    def effect_distributions(self, theta: Theta, case: TensorVariable) -> dict[str, TensorVariable]:
        starts, sizes = (as_data(x)[case] for x in (self.pairs.starts, self.pairs.sizes))
        return {"category": Choice.dist(self._log_pairs(theta), starts, sizes)}

    def describe_effects(self, case: TensorVariable, effects: Effects) -> dict[str, tuple]:
        return {"entry_period": (as_data(self.pairs.period + 1)[self._pair_of(case, effects)], ())}

    def log_history_given(self, theta: Theta, case: Any, effects: Effects) -> TensorVariable:
        return self._given_entry(self.vector(theta))[1 + self._pair_of(case, effects)]

    def numeric(self, theta: Theta) -> list[TensorVariable]:
        prior = self._log_pairs(theta)
        return [pt.concatenate([prior, prior + self._given_entry(self.vector(theta))[1:]])]

    def draw_effects(
        self, numeric: Sequence[np.ndarray], case: np.ndarray, real: np.ndarray, rng: Any
    ) -> dict[str, np.ndarray]:
        starts = self.pairs.starts[case] + real * len(self.pairs.period)
        return {"category": draw_choices(numeric[0], starts, self.pairs.sizes[case], rng)}

    @property
    def yields(self) -> dict[str, tuple[str, ...]]:
        counts: dict[str, tuple[str, ...]] = dict.fromkeys(realised.COUNTS, (PERIOD,))
        if self.data.is_stratified:
            counts |= {f"{name}_stratum": ("stratum", PERIOD) for name in realised.COUNTS}
        return counts

    def draw_yields(
        self, values: Values, unseen: np.ndarray, sampled: Sampled | None, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        known = None
        if sampled is not None:
            pair = self.pairs.starts[sampled.case] + sampled.effects["category"]
            component, period = self.pairs.component[pair], self.pairs.period[pair]
            known = realised.Entered(sampled.real, sampled.stratum, component, period)
        return realised.named(*realised.draw(self, values, unseen, known, rng))

    def true_yields(self, animals: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        shape = len(self.data.strata), len(self.data.times) + 1
        entered, gone = np.zeros((2, *shape), dtype=np.int64)
        np.add.at(entered, (animals["stratum"], animals["entry_period"] - 1), 1)
        np.add.at(gone, (animals["stratum"], animals["last_period"]), 1)
        return realised.named(np.cumsum(entered - gone, axis=1)[:, :-1], entered[:, :-1])

    def rates(self, values: Values, by_period: bool = False) -> dict[str, Rates]:
        found, kinds, J = super().rates(values, by_period), self.entry.kinds, len(self.data.times)
        if self.entry.form != "entry":
            found[self.entry.form] = self.rates_of(self.entry.form, values, by_period)
        (shares,) = at_draws(values, lambda theta: [pt.exp(self.entry.log_shares(theta).ravel())])
        table = kinds.iloc[np.repeat(np.arange(len(kinds)), J)].reset_index(drop=True)
        table.insert(0, PERIOD, np.resize(self.coords[PERIOD], len(table)))
        return found | {"entry": Rates(table, shares)}

    def _live(
        self, values: Mapping[str, Any], stratum: np.ndarray, codes: np.ndarray, rng: Any
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Animals' captures, and their first and last periods."""
        if not self.allows(values):
            raise ModelError(f"In one draw {BELOW_SURVIVAL}")
        vector, units = self.vector_at(values), self.units(stratum, stratum, codes)
        shares = np.exp(vector[self.table.design.shape[1] :]).reshape(-1, len(self.data.times))
        period = choose(shares[self.entry.kind_of(units)], rng)
        start = Start(stratum, period, np.full_like(period, -1), np.zeros_like(period))
        caught, last = self.lives.draw(vector, units, start, rng)
        return caught, period, last

    def simulate(
        self, values: Mapping[str, Any], sizes: np.ndarray, rng: np.random.Generator
    ) -> Simulated:
        stratum = np.repeat(np.arange(len(sizes)), sizes)
        codes = self.variables.draw_codes(values, stratum, rng)
        caught, first, last = self._live(values, stratum, codes, rng)
        animal, occasion = np.nonzero(caught)
        records = animal, occasion, np.full_like(animal, -1), np.ones_like(animal)
        return self.simulated(records, stratum, codes, entry_period=first + 1, last_period=last + 1)

    def draw_observed(self, values: Mapping[str, Any], rng: np.random.Generator) -> np.ndarray:
        """Each animal keeps its recorded covariates, and lives again until it is seen."""
        data, log_weights = self.data, self.log_weights_at(values)
        found = np.zeros((data.n, data.occasions), dtype=np.int64)
        waiting, times = np.arange(data.n), 2
        while waiting.size:
            if times > 2 and times * waiting.size > _MOST_SIMULATED:
                raise ModelError(
                    "At one draw of the parameters so few animals are seen that no study can be "
                    "simulated. Make the priors more informative, or leave `captures` out of "
                    "var_names."
                )
            animal = np.repeat(waiting, times)
            starts, sizes = self.starts[self.group[animal]], self.sizes[self.group[animal]]
            codes = self.codes[starts + draw_choices(log_weights, starts, sizes, rng)]
            caught = self._live(values, data.stratum_index[animal], codes, rng)[0]
            seen = caught.any(axis=1)
            found[animal[seen]] = caught[seen]
            waiting, times = np.setdiff1d(waiting, animal[seen]), 4 * times
        return as_observed(found, data, rng)

    def findings(self, values: Values) -> Iterator[Finding]:
        yield from super().findings(values)
        if self.data.is_stratified and self.Z == 1 and _first_captures_differ(self.data):
            yield Finding(
                "strata_differ",
                True,
                "The strata's animals were first caught at different times, and the model gives "
                "them the same entry, survival and capture. N_alive by stratum cannot follow that.",
                "Let entry differ, as in entry='~ stratum * time', or fit each stratum alone.",
            )
        lengths, entry = self.entry.lengths, self.entry
        is_steady = entry.form == "entry" and "time" not in entry.rate.formula.variables
        if is_steady and not entry.overdispersed and lengths.max() > 2.5 * lengths.min():
            phi = np.median(self.rates_of("phi", spread_over(values, 100), False).draws)
            if phi ** (lengths.max() - lengths.min()) < 0.5:
                yield Finding(
                    "uneven_intervals",
                    True,
                    "This formula makes an interval's entrants proportional to its length, but in "
                    "the longest interval most animals that arrive would die before they could be "
                    "caught. Survival and N_alive are then too high.",
                    "Leave entry out, so that each interval has its own, or use recruitment=.",
                )

    def citations(self) -> Iterable[str]:
        yield papers.SCHWARZ
        if self.entry.form != "entry":
            yield papers.PRADEL
        if self.options.classes > 1:
            yield papers.PLEDGER


def _first_captures_differ(data: Captures) -> bool:
    """By a test of their mean period, and by one of the whole table, at 0.001 each."""
    first = (by_period(data) > 0).argmax(axis=1)
    table = pd.crosstab(data.stratum_index, first)
    if min(table.shape) < 2:
        return False
    by_stratum = [first[data.stratum_index == stratum] for stratum in table.index]
    whole = stats.chi2_contingency(table)
    is_dense = whole.expected_freq.min() > 1
    return bool(stats.kruskal(*by_stratum).pvalue < 1e-3 or (is_dense and whole.pvalue < 1e-3))
