"""A table of an open population's histories, and the graphs made from it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy import sparse

from crmodels.kernels import compiled
from crmodels.kernels import open as kernel
from crmodels.kernels.data import as_data
from crmodels.kernels.graphs import logsumexp
from crmodels.kernels.op import run

_IMPOSSIBLE = -1e4  # a log probability; minus infinity would spoil the gradient


@dataclass(frozen=True, eq=False)
class OpenTable:
    """H histories over J periods, T occasions and K states (see `kernels.open`).

    Attributes
    ----------
    design : sparse (cells, coefficients) array
    power : (cells,) array
    periods : (T,) array
        Each occasion's period.
    histories : (H,) array of `kernel.HISTORY`
    seen : (H, J) array
        The state in which it was caught, or -1.
    trials : (H, T, K) array
        Twice the cell of capture, plus one if it was caught; or -1 for no chance of that.
    survival : (H, J - 1, K) array of cells
    moves : (H, J - 1) array
        The first cell of the matrix of moves. It is empty if there is one state.
    """

    design: sparse.csr_array
    power: np.ndarray
    periods: np.ndarray
    histories: np.ndarray
    seen: np.ndarray
    trials: np.ndarray
    survival: np.ndarray
    moves: np.ndarray

    @cached_property
    def plan(self) -> np.ndarray:
        design, J = self.design, self.seen.shape[1]
        first_move = self.moves.min(initial=design.shape[0])
        settings = np.array([(J, *self.trials.shape[1:], first_move)], dtype=kernel.SETTINGS)
        cells, items = np.zeros(design.shape[0], kernel.CELL), np.zeros(design.nnz, kernel.ITEM)
        cells["start"], cells["stop"] = design.indptr[:-1], design.indptr[1:]
        cells["power"], items["column"], items["value"] = self.power, design.indices, design.data
        bounds = np.searchsorted(self.periods, np.arange(J + 1))
        # Histories that differ only in their own cells are neighbours, and share a pattern.
        indices = [self.seen, self.trials, self.survival, self.moves]
        is_new, histories = np.arange(len(self.seen)) == 0, self.histories.copy()
        for index in (x.reshape(len(is_new), -1) for x in indices if x.size):
            is_new[1:] |= (index[1:] != index[:-1]).any(axis=1)
        histories["pattern"] = np.cumsum(is_new) - 1
        patterns = [(x[is_new] if x.size else x).astype(np.int64) for x in indices]
        return compiled.pack([settings, cells, items, bounds, histories, *patterns])

    @property
    def variant(self) -> str:
        return f"open:{int(self.trials.shape[2] > 1)}"

    @cached_property
    def plan_in_graph(self) -> TensorVariable:
        return as_data(self.plan)

    def lives(self, rows: np.ndarray, thetas: np.ndarray, outputs: int, rng: Any) -> np.ndarray:
        """For each of `thetas`, draw when the animals of `rows` entered, and were last alive.

        Returns their counts, with shape (draws, outputs, 2, J).
        """
        size = 2 * int(rows["count"].sum())
        packed = compiled.pack([rows, np.zeros(size)])
        found = np.full((len(thetas), outputs, 2, self.seen.shape[1]), np.nan)
        for theta, own in zip(thetas, found, strict=True):
            rng.random(out=packed[len(packed) - size :].view(np.float64))
            compiled.call(self.variant, kernel.LIVES, theta, self.plan, packed, own.ravel())
        return found


class Fates(NamedTuple):
    """For each draw and row: see `kernels.open._fates`."""

    log_probability: np.ndarray  # (draws, rows)
    entry: np.ndarray  # (draws, rows, J)
    exit: np.ndarray  # (draws, rows, J)


class Query:
    """Some `rows` (`kernel.ROW`) of a table. Output 0 is the sum of the pooled ones, or zero."""

    def __init__(self, table: OpenTable, rows: np.ndarray):
        self.table, self.rows = table, rows.copy()
        alone = rows["pooled"] == 0
        self.rows["output"], self.size = np.cumsum(alone) * alone, int(alone.sum()) + 1
        self._packed = compiled.pack([self.rows])
        self._inputs = as_data(self.size), table.plan_in_graph, as_data(self._packed)

    def __call__(self, theta: TensorVariable) -> TensorVariable:
        """Each output's log probability."""
        return run(self.table.variant, kernel.LOG_PROBABILITY, self.reference, theta, *self._inputs)

    def fates(self, thetas: np.ndarray) -> Fates:
        table, J = self.table, self.table.seen.shape[1]
        found = np.full((len(thetas), len(self.rows), 2 * J + 1), np.nan)
        for theta, own in zip(thetas, found, strict=True):
            compiled.call(table.variant, kernel.FATES, theta, table.plan, self._packed, own.ravel())
        return Fates(found[..., 0], found[..., 1 : J + 1], found[..., J + 1 :])

    def reference(self, theta: TensorVariable, state: object = None) -> TensorVariable:
        """The same as a dense graph: the forward algorithm, on the log scale."""
        table, rows = self.table, self.rows
        h, J, K = rows["history"], table.seen.shape[1], table.trials.shape[2]
        own, seen, trials = table.histories[h], table.seen[h], table.trials[h]
        # The index -1, for no cell, reads the zero at the end.
        eta = pt.concatenate([table.design.toarray() @ theta[: table.design.shape[1]], pt.zeros(1)])
        logit = eta[trials >> 1] + eta[own["own_p"].copy()][:, None, None]
        log_trial = -pt.softplus(logit * (1 - 2 * (trials & 1))) * (trials >= 0)
        is_in_state = np.arange(K) == np.maximum(seen, 0)[..., None]
        log_alive = pt.as_tensor(np.full((len(rows), K), _IMPOSSIBLE))
        ends, first_seen = [], []
        for j in range(J):
            enters = (rows["entry"] >= 0) & (j <= own["first"])
            starts = enters | ((rows["entry"] < 0) & (rows["start"] == j))
            log_entry = pt.switch(enters, theta[(rows["entry"] + j) * enters], 0.0)[:, None]
            log_entry = pt.switch(starts[:, None] & is_in_state[:, j], log_entry, _IMPOSSIBLE)
            log_alive = logsumexp(pt.stack([log_alive, log_entry], axis=-1))
            log_period = log_trial[:, np.flatnonzero(table.periods == j)].sum(axis=1)
            first_seen.append(log_alive + pt.log(-pt.expm1(log_period) + 1e-300))
            is_allowed = is_in_state[:, j] | (seen[:, j, None] < 0)
            log_alive = pt.switch(is_allowed, log_alive + log_period, _IMPOSSIBLE)
            ends.append(pt.switch((own["stop"] == j)[:, None], log_alive, _IMPOSSIBLE))
            if j == J - 1:
                break
            cell = table.survival[h, j]
            logit = eta[cell] + eta[own["own_phi"].copy()][:, None]
            log_survival = -table.power[cell] * pt.softplus(-logit)
            may_die = ((own["last"] <= j) & (j < own["stop"]))[:, None]
            log_death = pt.log(-pt.expm1(log_survival) + 1e-300)
            ends.append(pt.switch(may_die, log_alive + log_death, _IMPOSSIBLE))
            log_alive = log_alive + log_survival
            if K > 1:
                matrix = eta[table.moves[h, j, None, None] + np.arange(K * K).reshape(K, K)]
                log_move = matrix - logsumexp(matrix)[..., None]
                log_alive = logsumexp((log_alive[..., None] + log_move).transpose(0, 2, 1))
        own_history, any_other = (logsumexp(pt.concatenate(x, axis=1)) for x in (ends, first_seen))
        values = pt.switch(rows["complement"] == 1, any_other, own_history) * rows["count"].copy()
        pooled = (values * rows["pooled"].copy()).sum()
        return pt.concatenate([pooled[None], values[np.flatnonzero(rows["pooled"] == 0)]])
