"""All the individual covariates of one model, from the study's columns and the user's words."""

from collections.abc import Collection, Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from crmodels.captures import Captures
from crmodels.errors import ModelError
from crmodels.observation.covariates.changes import KINDS
from crmodels.observation.covariates.families import Categorical, Covariate, latent_class
from crmodels.observation.covariates.normal import Normal
from crmodels.observation.covariates.predictors import Animals, resolve
from crmodels.observation.covariates.statements import Statement, complete, in_order


class Joint:
    """The joint distribution of an animal's covariates, given its stratum.

    Parameters
    ----------
    names : list of str
        Columns of the study's individuals, or of its measurements.
    tables : dict
        The columns that formulas have for each "stratum", and for each sampled "occasion".
    factors : collection of str
        The names that a formula wraps in ``C()``.

    Attributes
    ----------
    covariates : list of Covariate
        Those of `names`, then the mixture's class if `classes` is above one.
    ordered : list of Covariate
        The same, each after its predictors.
    seen : Animals
    """

    def __init__(
        self,
        data: Captures,
        names: list[str],
        given: Mapping[str, Statement],
        tables: Mapping[str, pd.DataFrame],
        factors: Collection[str],
        classes: int,
        refined: bool,
    ):
        self.data, self.refined = data, refined
        self.occasions = np.flatnonzero(data.sampled.any(axis=0))
        columns = {name: self._column(name, given.get(name)) for name in names}
        self.statements = complete(columns, given, factors)
        by_name = {name: self._build(name, column) for name, column in columns.items()}
        latent = [latent_class("class", classes, data.n)] if classes > 1 else []
        self.covariates: list[Covariate] = [*by_name.values(), *latent]
        self.ordered = [*(by_name[name] for name in in_order(self.statements)), *latent]
        self.width = 0
        for covariate in self.covariates:
            covariate.columns = slice(self.width, self.width + covariate.width)
            self.width += covariate.width
        codes = np.hstack([np.empty((data.n, 0)), *(x.codes for x in self.covariates)])
        self.seen = Animals(data.stratum_index, codes)
        for name, covariate in by_name.items():
            covariate.mean = resolve(name, self.statements[name].mean, tables, by_name)
            covariate.spread = resolve(name, self.statements[name].sd, tables, by_name)
            _check_predictors(covariate)
        self.measured = [x for x in self.ordered if isinstance(x, Normal)]
        for covariate in self.measured:
            covariate.fit_pilot(self.seen)
        self.changes = any(x.change for x in self.covariates)

    def _column(self, name: str, statement: Statement | None) -> pd.Series:
        """A value for each animal, or for each animal and sampled occasion, indexed by id."""
        data = self.data
        if statement is None or statement.change is None:
            return data.individuals[name].set_axis(data.ids)
        records, T = data.records, len(self.occasions)
        place = records.animal * T + np.searchsorted(self.occasions, records.occasion)
        column = data.measurements[name].set_axis(place).reindex(np.arange(data.n * T))
        if pd.api.types.is_bool_dtype(data.measurements[name]):
            column = column.astype(float)
        if not (column.groupby(np.arange(len(column)) // T).nunique() > 1).any():
            raise ModelError(
                f"No animal has two different values of {name!r}, so these data cannot say how it "
                f"changes. Give each one value, with per_animal={{{name!r}: 'first'}}."
            )
        return column.set_axis(np.repeat(data.ids, T))

    def _build(self, name: str, column: pd.Series) -> Covariate:
        family, _, _, change = self.statements[name]
        covariate: Covariate
        width = len(column) // self.data.n
        if family == "categorical":
            covariate = Categorical(name, column, width)
        else:
            covariate = Normal(name, column, family == "lognormal", self.refined, width)
        covariate.change = KINDS[change](self.occasions) if change else None
        return covariate

    def draw(self, values: Mapping[str, Any], stratum: np.ndarray, rng: Any) -> np.ndarray:
        """The (R, width) codes of simulated animals in these strata."""
        animals = Animals(stratum, np.full((len(stratum), self.width), np.nan))
        for covariate in self.ordered:
            animals.codes[:, covariate.columns] = covariate.draw(values, animals, rng)
        return animals.codes

    def on(self, occasion: Any, codes: np.ndarray) -> list[np.ndarray]:
        """Each covariate's code on an occasion, broadcast over it and (..., width) `codes`."""
        place = np.searchsorted(self.occasions, occasion).clip(max=len(self.occasions) - 1)
        found = []
        for covariate in self.covariates:
            own = codes[..., covariate.columns]
            if covariate.change is not None:
                shape = np.broadcast_shapes(own.shape[:-1], place.shape)
                index = np.broadcast_to(place, shape)[..., None]
                own = np.take_along_axis(np.broadcast_to(own, (*shape, own.shape[-1])), index, -1)
            found.append(own[..., 0])
        return found

    def decode(self, codes: np.ndarray) -> dict[str, Any]:
        """Columns in the user's terms. One that changes has `mass[1]` and so on, by occasion."""
        columns = {}
        for covariate in self.covariates:
            by_occasion = [f"{covariate.name}[{t + 1}]" for t in self.occasions]
            names = by_occasion if covariate.change else [covariate.name]
            for name, own in zip(names, codes[:, covariate.columns].T, strict=True):
                columns[name] = covariate.decode(own)
        return columns


def check_statements(
    data: Captures, given: Mapping[str, Statement], known: Collection[str]
) -> None:
    """Refuse a change that the data cannot show, and a predictor that is not `known`."""
    for name, statement in given.items():
        for other in statement.predictors:
            if other not in known:
                close = get_close_matches(other, list(known), n=1)
                raise ModelError(
                    f"covariates[{name!r}] depends on {other!r}, which is not a column of the "
                    "strata, the occasions or the individuals."
                    + (f" Did you mean {close[0]!r}?" if close else "")
                    + f" It can use: {', '.join(known)}."
                )
        if statement.change is None:
            continue
        start = f"covariates[{name!r}] is {statement.change}, but"
        if name not in data.measurements:
            raise ModelError(
                f"{start} these data have no measurement of that name at each capture. For one "
                f"value an animal, leave out {statement.change!r}."
            )
        if data.is_spatial or not data.has_occasions:
            what = "a spatial model" if data.is_spatial else "a study of totals"
            raise ModelError(
                f"{start} {what} needs one value an animal. Make one with "
                f"data.per_animal({{{name!r}: 'mean'}}), or give histories to crmodels.closed."
            )


def _check_predictors(covariate: Covariate) -> None:
    start = f"In covariates[{covariate.name!r}],"
    for term in (*covariate.mean.terms, *covariate.spread.terms):
        in_spread = term.name in covariate.spread.places
        if term.source == "occasion" and (covariate.change is None or in_spread):
            raise ModelError(
                f"{start} {term.name!r} differs among occasions, which only the mean of a "
                "fluctuating or drifting covariate can follow. Leave it out."
            )
        if isinstance(term.source, Normal) and in_spread:
            raise ModelError(
                f"{start} the sd can follow strata and factors, but not the measurement "
                f"{term.name!r}. If the spread grows with size, use 'lognormal'."
            )
        if isinstance(term.source, Normal) and isinstance(covariate, Categorical):
            raise ModelError(
                f"{start} a factor cannot depend on the measurement {term.name!r}. State it the "
                f"other way round, as {{{term.name!r}: 'normal ~ {covariate.name}'}}."
            )
