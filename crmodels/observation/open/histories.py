"""From capture histories to the places at which each parameter is needed, and a kernel's table."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from crmodels.captures import Captures
from crmodels.formulas import distinct
from crmodels.kernels import open as kernel
from crmodels.kernels.open_table import OpenTable
from crmodels.observation.open.predictor import Cells, Places


def state_numbers(data: Captures) -> np.ndarray:
    """Animal x occasion: 0 for a miss, and otherwise the number of the state, from 1."""
    found = np.zeros((data.n, data.occasions), dtype=np.int16)
    found[data.records.animal, data.records.occasion] = 1 if data.state is None else data.state + 1
    return found


class Exposure(NamedTuple):
    """When each of some units can be caught, and over which intervals it may survive."""

    data: Captures
    units: pd.DataFrame
    trials: np.ndarray  # (units, T) of bool
    start: np.ndarray  # (units,) periods
    stop: np.ndarray

    def places(self, parameter: str, behaviour: Mapping[str, np.ndarray] | None = None) -> Places:
        """Their axes are units, occasions or intervals, states, and one more.

        That is the state reached for "transition", and any last axis of `behaviour` for "p".
        """
        J, K = len(self.data.times), 1 if self.data.states is None else len(self.data.states)
        period = self.period(parameter)
        start, stop = self.start[:, None, None, None], self.stop[:, None, None, None]
        state = np.arange(K)[:, None]
        index = {"when": np.arange(len(period))[:, None, None], "state": state}
        index |= {"age": start * J + period, **(behaviour or {})}
        needed = (
            self.trials[..., None, None]
            if parameter == "p"
            else (start <= period) & (period < stop)
        )
        if parameter == "transition":
            index["move"], needed = state * K + np.arange(K), needed & (state != np.arange(K))
        shape = np.broadcast_shapes(needed.shape, *(x.shape for x in index.values()))
        return Places(self.units, index, np.broadcast_to(needed, shape))

    def period(self, parameter: str) -> np.ndarray:
        """The period of each of a parameter's places."""
        own = self.data.periods if parameter == "p" else np.arange(len(self.data.times) - 1)
        return own[:, None, None]


class Histories:
    """Histories (H, T) of `state_numbers`. Where `is_marked`, each starts at its first capture."""

    def __init__(
        self,
        data: Captures,
        units: pd.DataFrame,
        numbers: np.ndarray,
        stratum: np.ndarray,
        lost: np.ndarray,
        is_marked: bool,
    ):
        self.data, self.caught, self._sampled = data, numbers > 0, data.sampled[stratum]
        J, T, is_seen = len(data.times), data.occasions, self.caught.any(axis=1)
        first = np.where(is_seen, self.caught.argmax(axis=1), T - 1)
        last = T - 1 - self.caught[:, ::-1].argmax(axis=1)
        self.first, self.last = data.periods[first], np.where(is_seen, data.periods[last], -1)
        trials = self._sampled & (np.arange(T) <= np.where(lost, last, T)[:, None])
        if is_marked:
            trials &= np.arange(T) > first[:, None]
        stop = np.where(lost, self.last, J - 1)
        self.exposure = Exposure(data, units, trials, self.first * is_marked, stop)
        self.seen = np.full((len(numbers), J), -1, dtype=np.int16)
        history, occasion = np.nonzero(numbers)
        self.seen[history, data.periods[occasion]] = numbers[history, occasion] - 1
        between = (np.arange(T) > first[:, None]) & (np.arange(T) < last[:, None])
        self.has_gap = bool((trials & between & ~self.caught).any())

    @cached_property
    def behaviour(self) -> dict[str, np.ndarray]:
        caught, periods = self.caught, self.data.periods
        earlier = np.cumsum(caught, axis=1, dtype=np.int32) - caught
        previous = np.zeros_like(caught)
        for t in range(1, caught.shape[1]):
            previous[:, t] = np.where(self._sampled[:, t - 1], caught[:, t - 1], previous[:, t - 1])
        in_period = earlier > earlier[:, np.searchsorted(periods, periods)]
        found = {"b": earlier > 0, "B": previous, "b_period": in_period}
        return {name: x.astype(np.int8)[..., None, None] for name, x in found.items()}

    def table(self, phi: Cells, p: Cells, moves: tuple[sparse.csr_array, np.ndarray]) -> OpenTable:
        """`moves` has the rows of all matrices, and each history's matrix in each interval."""
        # A cell of survival also has its interval's length.
        lengths, length = np.unique(np.diff(self.data.times), return_inverse=True)
        code = np.maximum(phi.cell[..., 0], 0).astype(np.int64) * len(lengths) + length[:, None]
        survival, kinds = pd.factorize(code.ravel(), sort=True)
        blocks = [
            sparse.vstack([phi.design[kinds // len(lengths)], phi.own_design]),
            sparse.vstack([p.design, p.own_design]),
            moves[0],
        ]
        p_at, moves_at = blocks[0].shape[0], blocks[0].shape[0] + blocks[1].shape[0]
        power = np.ones(moves_at + blocks[2].shape[0])
        power[: len(kinds)] = lengths[kinds % len(lengths)]

        histories = np.zeros(len(self.seen), dtype=kernel.HISTORY)
        histories["first"], histories["last"] = self.first, self.last
        histories["stop"] = self.exposure.stop
        histories["own_phi"] = np.where(phi.own < 0, -1, len(kinds) + phi.own)
        histories["own_p"] = np.where(p.own < 0, -1, p_at + p.design.shape[0] + p.own)
        cell, survival = p.cell[..., 0], survival.reshape(code.shape).astype(np.int32)
        trials = np.where(cell < 0, -1, 2 * (p_at + cell) + self.caught[..., None])
        K = cell.shape[2]
        if K == 1 and moves[1].size:  # temporary emigrants survive alike, and cannot be caught
            K, survival = 2, np.repeat(survival, 2, axis=2)
            trials = np.concatenate([trials, np.full_like(trials, -1)], axis=2)
        design = sparse.csr_array(sparse.block_diag(blocks, format="csr"))
        matrices = moves_at + K * K * moves[1]
        return OpenTable(
            design, power, self.data.periods, histories, self.seen, trials, survival, matrices
        )


def matrices_of(transition: Cells) -> tuple[sparse.csr_array, np.ndarray]:
    """The distinct matrices of moves, row after row, and which applies where. Staying is zero."""
    cell = transition.cell.reshape(-1, transition.cell.shape[2] ** 2)
    is_needed = (cell >= 0).any(axis=1)
    matrix = np.zeros(len(cell), dtype=np.int64)
    first, matrix[is_needed] = distinct(cell[is_needed])
    zero = sparse.csr_array((1, transition.design.shape[1]))
    design = sparse.vstack([transition.design, zero], format="csr")
    return design[cell[is_needed][first].ravel()], matrix.reshape(transition.cell.shape[:2])
