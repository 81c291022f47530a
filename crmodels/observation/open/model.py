"""What the models of open populations share: survival, capture, and the table of histories."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy import sparse

from crmodels.captures import Captures
from crmodels.draws import Values, at_draws, spread_over
from crmodels.errors import ModelError
from crmodels.findings import Finding
from crmodels.formulas import distinct
from crmodels.formulas.grouped import LogLinear
from crmodels.kernels import open as kernel
from crmodels.kernels.data import as_data
from crmodels.kernels.graphs import segment_logsumexp
from crmodels.kernels.open_table import Query
from crmodels.observation.base import Effects, Integrals, Rates
from crmodels.observation.components import ComponentModel
from crmodels.observation.open import parameters
from crmodels.observation.open.checks import OpenChecks
from crmodels.observation.open.histories import Histories, state_numbers
from crmodels.observation.open.life import Lives
from crmodels.observation.open.predictor import Predictor, kinds_of
from crmodels.observation.open.terms import CLASS, axes_of, check_terms
from crmodels.observation.replicates import is_by_occasion
from crmodels.observation.variables import Variables
from crmodels.priors import Priors, Theta

_LEAST_PHI = 0.02
_UNRELATED = (
    "jolly_seber takes covariates to be independent and alike in all strata. Fit each stratum "
    "alone, or use the covariate's departure from the mean of its stratum or group."
)


@dataclass(frozen=True)
class OpenOptions:
    """A builder's arguments. `formulas` has one for each parameter, `phi` and `p` first."""

    formulas: Mapping[str, str]
    classes: int = 1
    mixture_in: str = "p"
    emigration: str | None = None
    family: str = "poisson"
    covariates: Mapping[str, str] | None = None
    refined: bool = False

    def parsed(self, data: Captures, is_marked: bool) -> dict[str, LogLinear]:
        formulas = {name: LogLinear(text, name) for name, text in self.formulas.items()}
        for name, formula in formulas.items():
            check_terms(data, formula, axes_of(data, name, is_marked))
            if self.classes > 1 and CLASS in formula.variables:
                raise ModelError(
                    f"A mixture has its own {CLASS!r}. Rename that column of the data."
                )
        return formulas


class OpenModel(OpenChecks, ComponentModel):
    """Each component of `ComponentModel` is a history of the kernel's table.

    A subclass calls this constructor, and then sets `table` and `rows`.

    Parameters
    ----------
    key : (n, any) array
        What, beside its history and its stratum's occasions, tells an animal from others.

    Attributes
    ----------
    predictors : dict of Predictor
    interval : float
        The mean time between periods.
    """

    assumes_closure = False
    rows: np.ndarray

    def __init__(
        self,
        data: Captures,
        options: OpenOptions,
        formulas: Mapping[str, LogLinear],
        variables: Variables,
        key: np.ndarray,
        measured: set[str],
    ):
        self.options, self.interval = options, float(np.diff(data.times).mean())
        strata, stratum_kind = distinct(np.column_stack([variables.stratum_key, data.sampled]))
        numbers, kind = state_numbers(data), stratum_kind[data.stratum_index]
        first, group = distinct(np.column_stack([kind, distinct(numbers)[1], data.lost, key]))
        super().__init__(data, variables, group, first, stratum_kind, 0.0)
        self.row, self.varies_by_occasion = np.arange(len(self.owner)), True
        self.terms = set().union(*(formula.variables for formula in formulas.values()))

        is_marked, mixed = not self.counts_unseen, options.mixture_in
        self.predictors = {
            name: Predictor(
                formula,
                axes_of(data, name, is_marked),
                measured,
                options.classes if name in ("phi", "p") and mixed in (name, "both") else 1,
            )
            for name, formula in formulas.items()
        }
        animal, is_seen = np.r_[first, np.zeros(2 * self.Z, int)][self.owner], self.owner < self.G
        stratum = np.r_[data.stratum_index[first], strata, strata][self.owner]
        units = self.units(animal, stratum, self.codes)
        own = numbers[animal] * is_seen[:, None], stratum, data.lost[animal] & is_seen
        self.histories = Histories(data, units, *own, is_marked)
        self.lives = Lives(data, self.predictors)

    def __str__(self) -> str:
        options = self.options
        words = [f"{name} {text}" for name, text in options.formulas.items()]
        if options.classes > 1:
            mixed = "phi and p" if options.mixture_in == "both" else options.mixture_in
            words.append(f"{options.classes}-class mixture in {mixed}")
        words += [f"{options.emigration} emigration"] * bool(options.emigration)
        return ", ".join(words + ["DCM"] * (options.family == "dcm"))

    @abstractmethod
    def units(self, animal: np.ndarray, stratum: np.ndarray, codes: np.ndarray) -> pd.DataFrame:
        """The lifelong variables of some animals. `animal` is the seen one that each is like."""

    def with_class(self, units: pd.DataFrame, codes: np.ndarray) -> pd.DataFrame:
        if self.options.classes == 1:
            return units
        return units.assign(**{CLASS: np.asarray(self.variables.joint.decode(codes)[CLASS])})

    def tabulate(
        self,
        tables: list[pd.DataFrame],
        recorded: Mapping[str, np.ndarray] | None = None,
        moves: tuple[sparse.csr_array, np.ndarray] | None = None,
    ) -> None:
        """Learn `phi` and `p`, and make the table. The arguments are those of `Predictor.learn`."""
        exposure, cells = self.histories.exposure, []
        for name in "phi", "p":
            predictor = self.predictors[name]
            responds = not predictor.axes.keys().isdisjoint({"b", "B", "b_period"})
            places = exposure.places(name, self.histories.behaviour if responds else None)
            cells.append(predictor.learn(places, exposure.period(name), tables, recorded))
        none = sparse.csr_array((0, 0)), np.zeros(0, dtype=np.int64)
        self.table = self.histories.table(cells[0], cells[1], moves or none)
        self.rows = np.zeros(len(self.owner), dtype=kernel.ROW)
        self.rows["history"], self.rows["start"] = self.row, exposure.start
        self.rows["entry"], self.rows["count"] = -1, 1.0

    def parameters(self, priors: Priors) -> Theta:
        data, own = self.data, self.predictors
        occasions = data.sampled.any(axis=0).sum() / len(data.times)
        is_ordered = self.options.mixture_in == "phi"
        survival = parameters.survival_scale(self.interval)
        theta = parameters.create(own["phi"], priors, survival, is_ordered)
        theta |= parameters.create(own["p"], priors, parameters.capture_scale(max(occasions, 1)))
        if self.histories.has_gap and self.options.emigration is None and "p" in theta:
            priors.never_one.add("p")
            if isinstance(theta["p"], pt.TensorConstant):
                priors.check_fixed({"p": theta["p"].data})
        return theta | self.covariate_parameters(priors)

    def vector(self, theta: Theta) -> TensorVariable:
        own = [parameters.vector(self.predictors[name], theta) for name in ("phi", "p")]
        return pt.concatenate([*own, *self.other_vectors(theta)])

    @abstractmethod
    def other_vectors(self, theta: Theta) -> list[TensorVariable]:
        """What follows the coefficients of `phi` and `p` in `vector`."""

    @cached_property
    def each(self) -> Query:
        return Query(self.table, self.rows)

    @cached_property
    def _unseen(self) -> Query:
        return Query(self.table, self.rows[self.owner >= self.G])

    @cached_property
    def _pooled(self) -> Query:
        """The groups that have one component add up within the kernel."""
        rows, is_whole = self.rows.copy(), (self.sizes[self.owner] == 1) & (self.owner < self.G)
        rows["pooled"], rows["count"][is_whole] = is_whole, self.group_counts[self.owner[is_whole]]
        return Query(self.table, rows)

    def row_values(self, theta: Theta, seen: bool) -> TensorVariable:
        if seen:
            return self.each(self.vector(theta))[1:]
        output = (np.cumsum(self.owner >= self.G)) * (self.owner >= self.G)
        return self._unseen(self.vector(theta))[as_data(output)]

    def totals(self, theta: Theta) -> Integrals:
        outputs, rows = self._pooled(self.vector(theta)), self._pooled.rows
        total, values, is_whole = outputs[0], outputs[1:], rows["pooled"] == 1
        cases = np.unique(self.owner[~is_whole])
        if self.variables.covariates:
            log_weights = self.log_weights(theta)
            if is_whole.any():
                total += (as_data(rows["count"] * is_whole) * log_weights).sum()
            own = log_weights[as_data(np.flatnonzero(~is_whole))]
            values = segment_logsumexp(values + own, self.sizes[cases])
        if (summed := cases[cases < self.G]).size:
            counts = np.r_[self.group_counts[summed], np.zeros(2 * self.Z)]
            total += (as_data(counts) * values).sum()
        missed = self.table_case[self.G :] - self.G + summed.size
        return Integrals(total, values[as_data(missed + self.Z)], values[as_data(missed)])

    def log_history_given(self, theta: Theta, case: Any, effects: Effects) -> TensorVariable:
        return self.row_values(theta, seen=True)[self.rows_of(case, effects)]

    def draw_given_rows(
        self, numeric: Sequence[np.ndarray], case: np.ndarray, rows: np.ndarray, real: Any, rng: Any
    ) -> dict[str, np.ndarray]:
        return {}

    def findings(self, values: Values) -> Iterator[Finding]:
        for finding in super().findings(values):
            yield replace(finding, remedy=_UNRELATED)
        if self.interval > 0.5 or parameters.is_named(self.predictors["phi"]):
            return
        # Near zero a logit is a log, which puts no curb on an interval's survival as it nears one.
        phi = self.rates_of("phi", spread_over(values, 400), False).draws
        least = np.median(phi, axis=0).min()
        is_log = least < _LEAST_PHI and least**self.interval > 2 * _LEAST_PHI
        if is_log or (np.median(phi) < 0.2 and (phi > 0.95).mean(axis=0).max() > 0.025):
            yield Finding(
                "time_unit",
                True,
                f"The formula for phi is for survival over one unit of times, which is "
                f"{1 / self.interval:.3g} intervals and which few animals live through. Survival "
                "over an interval is then pulled towards one wherever the data allow it.",
                "Give times in a unit near the interval: with time_unit= as you read the file, or "
                f"as data.replace(times=data.times / {self.interval:.3g}).",
            )

    def rates(self, values: Values, by_period: bool = False) -> dict[str, Rates]:
        return {name: self.rates_of(name, values, by_period) for name in ("phi", "p")}

    def rates_of(self, name: str, values: Values, by_period: bool) -> Rates:
        """One predictor's values, through the inverse of its link."""
        predictor = self.predictors[name]
        rows = self.rows_of_rates(predictor, by_period)
        (vectors,) = at_draws(values, lambda theta: [parameters.vector(predictor, theta)])
        draws = parameters.inverse_link(name, (predictor.design(rows) @ vectors.T).T)
        return Rates(rows.drop(columns="time", errors="ignore"), draws)

    def rows_of_rates(self, predictor: Predictor, by_period: bool) -> pd.DataFrame:
        rows = predictor.rows
        if by_period or "when" in predictor.axes:
            period = pd.DataFrame({"period": predictor.period + 1})
            rows = rows if "period" in rows else pd.concat([period, rows], axis=1)
        return rows.iloc[distinct(kinds_of(rows)[:, None])[0]].reset_index(drop=True)

    def observed(self) -> np.ndarray:
        if is_by_occasion(self.data):
            return state_numbers(self.data).astype(np.int64)
        return super().observed()

    def for_data(self, data: Captures) -> Self:
        options = replace(self.options, covariates=self.covariate_families or None)
        return cast(Any, type(self))(data, options)

    def for_occasions(self, occasions: int) -> Self:
        raise ModelError(
            "More occasions would bring more animals into an open population, so the chance of "
            "seeing one does not carry over. Leave out occasions, or use crmodels.simulation_study."
        )

    def for_observed(self, value: np.ndarray) -> "OpenModel | None":
        # Other histories may leave out a column of a formula, or bring one in.
        other = super().for_observed(value)
        return other if isinstance(other, OpenModel) and other.columns == self.columns else None

    @property
    def columns(self) -> list[Any]:
        own = self.predictors.values()
        return [(x.linear.terms, [list(levels) for levels in x.levels.values()]) for x in own]
