"""Reduce spatial capture histories to the rows of the kernel's plans.

With usage T and hazard h, every detector type has the exposure exp(-T h) on each occasion. A
capture multiplies that by exp(T h) - 1 (proximity), (exp(h) - 1)^y (binomial counts) or (T h)^y
(Poisson counts); at multi-catch traps by T h (exp(H) - 1) / H, H being the occasion's total.
"""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import gammaln

from crmodels.captures import Captures, Mask
from crmodels.errors import ModelError
from crmodels.kernels.spatial.plan import COMPETITION, DETECTED, EXPOSURE, PlanBuilder, Term
from crmodels.observation.variables import Variables

History = tuple[tuple[int, int, int], ...]  # (occasion, detector, count), in order
State = tuple[int, int, bool, bool, tuple[float, ...]]  # stratum, occasion, b, B, covariates


class RowMaker:
    """Builds one plan for each distinct pair of detector array and mask.

    Parameters
    ----------
    kind : {"proximity", "binomial", "poisson", "multi"}
    cell_designs : a (cells, coefficients) array for each stratum
    """

    def __init__(
        self,
        data: Captures,
        masks: Sequence[Mask],
        variables: Variables,
        kind: str,
        cell_designs: Sequence[np.ndarray],
    ):
        assert data.detectors is not None
        self.data, self.variables, self.kind = data, variables, kind
        self.usage = [array.usage for array in data.detectors]
        self.builders: list[PlanBuilder] = []
        self.settings: dict[tuple[float, ...], int] = {}
        self.builder_of: list[int] = []
        self._density: list[int] = []
        self._occasions: dict[Any, dict[int, float]] = {}
        self._usage_kind = [
            np.unique(u, axis=1, return_inverse=True)[1].ravel() for u in self.usage
        ]
        known: dict[bytes, int] = {}
        for array, mask, design in zip(data.detectors, masks, cell_designs, strict=True):
            # Distances are taken from a near origin, which also lets shifted copies share a plan.
            xy, cells = array.xy - array.xy[0], mask.points - array.xy[0]
            index = known.setdefault(xy.tobytes() + b"|" + cells.tobytes(), len(known))
            if index == len(self.builders):
                self.builders.append(PlanBuilder(xy, cells))
            self.builder_of.append(index)
            self._density.append(self.builders[index].density(design))
        self._profiles: dict[Any, int] = {}

    def row(
        self, stratum: int, history: History, last: int, codes: tuple, complement: bool = False
    ) -> tuple[int, int]:
        """The plan and row of a history exposed to the first `last` occasions."""
        exposure: Counter = Counter()
        corrections: Counter = Counter()
        competing: Counter = Counter()
        captures: Counter = Counter()
        by_occasion: dict[int, list[tuple[int, int]]] = {}
        for t, detector, count in history:
            by_occasion.setdefault(self._occasion_of(stratum, t, detector), []).append(
                (detector, count)
            )
        visited: set[int] = set()
        previous, used = False, self.variables.behaviours
        for t in np.flatnonzero(self.usage[stratum][:, :last].any(axis=0)).tolist():
            state = stratum, t, "b" in used and bool(visited), "B" in used and previous, codes
            occasion = self._occasion(state)
            exposure[occasion] += 1
            changed = []
            for k in sorted(visited) if "bk" in used else ():
                if effort := self.usage[stratum][k, t]:
                    changed += [(-1, self._pair(state, k, True), effort)]
                    changed += [(-1, self._pair(state, k, False), -effort)]
            for _, pair, weight in changed:
                corrections[pair] += weight
            for k, count in by_occasion.get(t, ()):
                efforts = {"proximity": self.usage[stratum][k, t], "binomial": 1.0}
                captures[self._pair(state, k, k in visited), efforts.get(self.kind, 0.0)] += count
                if self.kind == "multi":
                    competing[((self._profile({occasion: 1}, stratum), -1, 1.0), *changed)] += count
            visited.update(k for k, _ in by_occasion.get(t, ()))
            previous = t in by_occasion

        naive = last == self.data.occasions and not any(key[-3] or key[-2] for key in exposure)
        if naive and len(exposure) > 1:
            addends = [(self._profile(exposure, stratum), -1, 1.0)]
        else:
            addends = [(self._profile({o: 1}, stratum), -1, float(c)) for o, c in exposure.items()]
        addends += [(-1, pair, weight) for pair, weight in corrections.items() if weight]
        terms: list[Term] = [(DETECTED if complement else EXPOSURE, 1.0, tuple(sorted(addends)))]
        terms += [(COMPETITION, float(count), total) for total, count in competing.items()]
        factors = [(pair, float(count), effort) for (pair, effort), count in captures.items()]
        index = self.builder_of[stratum]
        return index, self.builders[index].row(
            bool(history), self._density[stratum], terms, factors
        )

    def _occasion_of(self, stratum: int, occasion: int, detector: int) -> int:
        """Where only totals are known, any occasion on which the detector was on will do."""
        return occasion if occasion >= 0 else int(np.argmax(self.usage[stratum][detector] > 0))

    def _pair(self, state: State, detector: int, caught_here: bool) -> int:
        stratum, t, ever, previous, codes = state
        variables = self.variables
        key = (
            *(variables.stratum_key[stratum], variables.occasion_key[t]),
            *(variables.detector_key[stratum][detector], ever, previous),
            *(caught_here and "bk" in variables.behaviours, *codes),
        )
        setting = self.settings.setdefault(key, len(self.settings))
        return self.builders[self.builder_of[stratum]].pair(detector, setting)

    def _occasion(self, state: State) -> tuple:
        """A key that equal occasions share, under which their usage of each pair is kept."""
        stratum, t, *rest = state
        key = (stratum, self._usage_kind[stratum][t], self.variables.occasion_key[t], *rest)
        if key not in self._occasions:
            usage = self.usage[stratum][:, t]
            on = np.flatnonzero(usage).tolist()
            self._occasions[key] = {self._pair(state, k, False): float(usage[k]) for k in on}
        return key

    def _profile(self, occasions: dict[tuple, int], stratum: int) -> int:
        key = tuple(occasions.items())
        if key not in self._profiles:
            total: Counter = Counter()
            for occasion, count in occasions.items():
                total.update({pair: count * u for pair, u in self._occasions[occasion].items()})
            self._profiles[key] = self.builders[self.builder_of[stratum]].profile(dict(total))
        return self._profiles[key]


def histories(data: Captures) -> list[History]:
    """Each animal's records."""
    records = data.records
    rows = list(zip(*(x.tolist() for x in records[1:]), strict=True))
    ends = np.searchsorted(records.animal, np.arange(data.n + 1))
    return [tuple(rows[start:stop]) for start, stop in pairwise(ends)]


def log_constants(data: Captures, kind: str) -> np.ndarray:
    """What each animal's log probability has beyond its row. It also checks the usage."""
    assert data.detectors is not None
    animal, occasion, detector, y = data.records
    effort, trials = np.empty(len(y)), np.ones(len(y))
    for s, array in enumerate(data.detectors):
        own = np.flatnonzero(data.stratum_index[animal] == s)
        usage = array.usage
        if not usage.any():
            raise ModelError(f"No detector was on in stratum {data.strata.index[s]}. Remove it.")
        if kind == "binomial" and (usage != np.round(usage)).any():
            raise ModelError(
                "With counts='binomial', usage is a number of trials and must be whole."
            )
        if data.has_occasions:
            effort[own] = usage[detector[own], occasion[own]]
        elif kind in ("binomial", "poisson"):
            effort[own] = usage.sum(axis=1)[detector[own]]
        else:
            top, on = usage.max(axis=1, keepdims=True), usage > 0
            if (on & (usage != top)).any() or (
                kind == "multi" and (usage != top)[:, on.any(axis=0)].any()
            ):
                raise ModelError(
                    "Usage differs among occasions, so the likelihood needs the occasion of each "
                    "capture. Give y as animal x occasion x detector."
                )
            effort[own], trials[own] = top[detector[own], 0], on.sum(axis=1)[detector[own]]
    if kind == "binomial" and (over := np.flatnonzero(y > effort)).size:
        i = over[0]
        raise ModelError(
            f"Animal {data.ids[animal[i]]} has a count of {y[i]} where the usage, the number of "
            f"binomial trials, is {effort[i]:g}. Correct the usage or use counts='poisson'."
        )
    if kind == "binomial":
        return np.bincount(animal, _log_choose(effort, y))
    if kind == "proximity":
        return np.bincount(animal, y * np.log(effort) + _log_choose(trials, y))
    constant = np.bincount(animal, y * np.log(effort) - gammaln(y + 1))
    if kind == "multi" and not data.has_occasions:
        occasions = np.bincount(animal, trials) / np.bincount(animal)
        constant += gammaln(occasions + 1) - gammaln(occasions - np.bincount(animal, y) + 1)
    return constant


def _log_choose(n: np.ndarray, k: np.ndarray) -> np.ndarray:
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)
