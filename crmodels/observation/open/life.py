"""Simulate the survival, moves and captures of animals, period by period."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from crmodels.captures import Captures
from crmodels.formulas import distinct
from crmodels.observation.open.histories import Exposure
from crmodels.observation.open.predictor import Cells, Predictor, kinds_of
from crmodels.observation.open.terms import BEHAVIOURS
from crmodels.observation.replicates import choose

_IN_ORDER = ("phi", "p", "transition")


class Start(NamedTuple):
    """Where each animal's life starts. An unmarked one has -1 for the `occasion` of marking."""

    stratum: np.ndarray
    period: np.ndarray
    occasion: np.ndarray
    state: np.ndarray


class Lives:
    """Simulates under a study's design and its model's predictors."""

    def __init__(self, data: Captures, predictors: Mapping[str, Predictor]):
        self.data = data
        self.predictors = {name: predictors[name] for name in _IN_ORDER if name in predictors}
        self._responses = [name for name in BEHAVIOURS if name in predictors["p"].axes]
        self._latest: tuple[bytes, dict[str, Cells]] = b"", {}

    def _cells(self, units: pd.DataFrame, stratum: np.ndarray, marked: np.ndarray) -> dict:
        """Replicates mostly have the same kinds of animal, and formulas are slow to evaluate."""
        rows = units.assign(**{" stratum": stratum, " marked": marked})
        key = pd.util.hash_pandas_object(rows, index=False).to_numpy().tobytes()
        if (latest := self._latest)[0] != key:
            data = self.data
            trials = data.sampled[stratum] & (np.arange(data.occasions) > marked[:, None])
            start, stop = data.periods[marked.clip(0)], np.full_like(marked, len(data.times) - 1)
            exposure = Exposure(data, units, trials, start, stop)
            code = np.arange(2 ** len(self._responses))
            behaviour = {name: code >> i & 1 for i, name in enumerate(self._responses)}
            cells = {
                name: predictor.tabulate(exposure.places(name, behaviour if name == "p" else None))
                for name, predictor in self.predictors.items()
            }
            latest = self._latest = key, cells
        return latest[1]

    def draw(
        self,
        vector: np.ndarray,
        units: pd.DataFrame,
        start: Start,
        rng: np.random.Generator,
        away: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each animal's `state_numbers`, and the last period in which it is alive.

        `away` has the chances of being away in the next period, for one that is here or away.
        """
        data, size = self.data, len(units)
        numbers, last = np.zeros((size, data.occasions), dtype=np.int64), start.period.copy()
        if not size:
            return numbers, last
        first, unit = distinct(np.column_stack([kinds_of(units), start.stratum, start.occasion]))
        kinds = units.iloc[first].reset_index(drop=True)
        eta = {}
        for name, cells in self._cells(kinds, start.stratum[first], start.occasion[first]).items():
            own, vector = np.split(vector, [cells.design.shape[1]])
            eta[name] = cells.at(own)

        alive, is_away, state = np.zeros(size, bool), np.zeros(size, bool), start.state.copy()
        response = {name: np.zeros(size, dtype=bool) for name in BEHAVIOURS}
        for j, length in enumerate([*np.diff(data.times), None]):
            alive |= start.period == j
            last[alive], response["b_period"] = j, np.zeros(size, dtype=bool)
            for t in np.flatnonzero(data.periods == j):
                code = sum(response[name] << i for i, name in enumerate(self._responses))
                is_tried = data.sampled[start.stratum, t]
                caught = rng.random(size) < expit(eta["p"][unit, t, state, code])
                caught &= alive & ~is_away & is_tried & (t > start.occasion)
                caught |= t == start.occasion
                numbers[:, t] = caught * (state + 1)
                response["B"] = np.where(is_tried, caught, response["B"])
                response["b"] |= caught
                response["b_period"] |= caught
            if length is None:
                break
            log_phi = -np.logaddexp(0, -eta["phi"][unit, j, state, 0])
            alive &= rng.random(size) < np.exp(length * log_phi)
            if "transition" in eta:
                logits = eta["transition"][unit, j, state]
                reached = choose(np.exp(logits - logits.max(axis=1, keepdims=True)), rng)
                state = np.where(alive, reached, state)
            if away is not None:
                is_away = alive & (rng.random(size) < away[is_away.astype(int)])
        return numbers, last
