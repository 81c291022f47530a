"""What a model of covariates leaves out, each as statistics that would show it."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse

from crmodels.observation.covariates.changes import Drifting
from crmodels.observation.covariates.families import Covariate
from crmodels.observation.covariates.joint import Joint
from crmodels.observation.covariates.normal import Normal
from crmodels.observation.covariates.predictors import Animals

_FEWEST_FOR_SD = 10


class Omission(NamedTuple):
    """`part` of the statement of covariate `name` should have `word`; None if it cannot."""

    name: str
    part: str | None
    word: str
    what: str
    statistics: sparse.csr_array
    freedom: int


class Omissions:
    """Statistics of `animals`, whose covariates are all known."""

    def __init__(self, joint: Joint, animals: Animals):
        self.joint, self.animals = joint, animals
        named = [x for x in joint.ordered if x.name in joint.statements]
        # Any covariate may depend on those before it in this order.
        self.covariates = sorted(named, key=lambda x: (x.change is not None, isinstance(x, Normal)))
        self._each = {x.name: self._departures(x) for x in named}

    def _departures(self, covariate: Covariate) -> np.ndarray:
        """(R, width, k): standardised residuals, or flags for each level after the first."""
        codes = self.animals.codes[:, covariate.columns]
        if not isinstance(covariate, Normal):
            return 1.0 * (codes[..., None] == covariate.nodes[1:])
        mean = covariate.mean.design(self.animals) @ covariate.pilot_slopes()
        return ((codes - mean) / covariate.pilot.sd)[..., None]

    def _level(self, covariate: Covariate) -> np.ndarray:
        return self._each[covariate.name].mean(axis=1)

    def _square(self, covariate: Covariate) -> np.ndarray:
        return (self._each[covariate.name] ** 2).mean(axis=1)

    def _likeness(self, covariate: Covariate, of_neighbours: bool) -> np.ndarray:
        each = self._each[covariate.name]
        if of_neighbours:
            return (each[:, 1:] * each[:, :-1]).sum(axis=1)
        return each.sum(axis=1) ** 2 / each.shape[1]

    def modelled(self) -> sparse.csr_array:
        """The statistics that the model's own parameters fit."""
        blocks = []
        for covariate in self.covariates:
            each, R = self._each[covariate.name], len(self.animals.stratum)
            uses = [(each, covariate.mean), (each**2, covariate.spread)]
            for values, predictors in uses[: 1 + isinstance(covariate, Normal)]:
                design = predictors.design(self.animals) @ predictors.root
                blocks.append((values[..., None] * design[:, :, None]).sum(axis=1).reshape(R, -1))
            if covariate.change is not None:
                blocks.append(self._likeness(covariate, isinstance(covariate.change, Drifting)))
                blocks.append((each[:, [0, -1]] ** 2).sum(axis=1))
        return sparse.csr_array(np.hstack(blocks))

    def of_means(self) -> Iterator[Omission]:
        for first, second in combinations(self.covariates, 2):
            if first.name in second.mean.places:
                continue
            both = (self._level(first)[:, :, None] * self._level(second)[:, None]).reshape(
                len(self.animals.stratum), -1
            )
            can = not first.change and (isinstance(second, Normal) or not isinstance(first, Normal))
            what = f"{second.name!r} goes with {first.name!r}"
            yield _dense(second, "mean" if can else None, first.name, what, both)
        for covariate in self.covariates:
            name, by_stratum = covariate.name, self.joint.seen.stratum
            if not covariate.mean.places.keys() & {"stratum", "session"}:
                found = _split(self._level(covariate), self.animals.stratum, by_stratum, 1)
                yield Omission(name, "mean", "stratum", f"{name!r} differs among strata", *found)
            if covariate.change and not covariate.mean.places.keys() & {"time", "Time"}:
                t = covariate.change.occasions
                trend = (self._each[name] * ((t - t.mean()) / t.std())[:, None]).sum(axis=1)
                yield _dense(covariate, "mean", "Time", f"{name!r} has a trend in time", trend)

    def of_spreads(self) -> Iterator[Omission]:
        seen, factors = self.joint.seen, [x for x in self.covariates if x.labels and not x.change]
        groups = {x.name: (self.animals.codes[:, x.columns.start], x.codes[:, 0]) for x in factors}
        groups["stratum"] = self.animals.stratum, seen.stratum
        for covariate in self.joint.measured:
            name, both = (
                covariate.name,
                np.hstack([self._level(covariate), self._square(covariate)]),
            )
            for word in (x for x in groups if x not in covariate.spread.places):
                what = f"the spread of {name!r} differs by {word}"
                yield Omission(name, "sd", word, what, *_split(both, *groups[word], _FEWEST_FOR_SD))
            if covariate.width > 2:
                drifts = isinstance(covariate.change, Drifting)
                word = "fluctuating" if drifts else "drifting"
                what = f"{name!r} changes more as a {word} covariate does"
                yield _dense(covariate, "change", word, what, self._likeness(covariate, not drifts))


def _dense(own: Covariate, part: str | None, word: str, what: str, values: np.ndarray) -> Omission:
    return Omission(own.name, part, word, what, sparse.csr_array(values), values.shape[1])


def _split(
    values: np.ndarray, group: np.ndarray, of_seen: np.ndarray, fewest: int
) -> tuple[sparse.csr_array, int]:
    """`values` apart for each group that has enough animals, and the degrees of freedom gained."""
    counts = np.bincount(of_seen[~np.isnan(of_seen)].astype(np.int64))
    large = np.flatnonzero(counts >= fewest)
    rows, k = np.flatnonzero(np.isin(group, large)), values.shape[1]
    columns = np.searchsorted(large, group[rows])[:, None] * k + np.arange(k)
    entries = values[rows].ravel(), (np.repeat(rows, k), columns.ravel())
    freedom = k * min(len(large), np.count_nonzero(counts) - 1)
    return sparse.csr_array(entries, shape=(len(values), k * len(large))), freedom
