"""The likelihood given each stratum's n, when the covariates' density is tilted by exp(delta g)."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pytensor.tensor as pt
from scipy import sparse
from scipy.optimize import minimize

from crmodels.draws import Values, function_of
from crmodels.formulas import distinct
from crmodels.kernels.graphs import Function
from crmodels.observation.covariates.predictors import Animals

if TYPE_CHECKING:
    from crmodels.observation.components import ComponentModel

_TILT_SD = 10.0
_MOVE_SD = 5.0  # of detection's coefficients, in their posterior SDs
_NEGLIGIBLE = 25.0  # in log weight
_SEARCH = {"jac": True, "method": "L-BFGS-B", "options": {"maxiter": 200, "gtol": 1e-3}}


class Tilted:
    """Runs of components: those of each kind of seen animal, then those of p* in each stratum.

    Attributes
    ----------
    animals : Animals
        What each component stands for.
    strata : array
        Those in which an animal was seen.
    """

    def __init__(self, model: "ComponentModel", values: Values):
        self.model, self.values, data = model, values, model.data
        first, kind = distinct(np.column_stack([model.group, data.stratum_index]))
        self.strata = np.flatnonzero(data.n_by_stratum)
        cases = np.r_[model.group[first], model.table_case[model.G + self.strata] + model.Z]
        self.counts = np.r_[np.bincount(kind), -data.n_by_stratum[self.strata]]
        # Coefficients that cancel each other do so in their means, but not in their medians.
        self.centre = {name: x.mean(axis=0) for name, x in values.items()}
        weights, rows = function_of(
            values, lambda theta: [model.log_weights(theta), model.row_values(theta, seen=True)]
        )(self.centre)
        self._arrange(sizes := model.sizes[cases])
        own = np.repeat(model.starts[cases] - self.starts, sizes) + np.arange(sizes.sum())
        prior, joint = weights[own], weights[own] + rows[model.row[own]]
        keep = ~(np.maximum(self._log_shares(prior), self._log_shares(joint)) < -_NEGLIGIBLE)
        stratum = np.r_[data.stratum_index[first], self.strata][self.run]
        self.animals = Animals(stratum[keep], model.codes[own[keep]])
        self.prior, self.joint, self.rows = prior[keep], joint[keep], model.row[own[keep]]
        self._arrange(np.bincount(self.run[keep]))

    def _arrange(self, sizes: np.ndarray) -> None:
        self.starts, self.run = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(sizes)), sizes)

    def _totals(self, logs: np.ndarray) -> np.ndarray:
        peak = np.maximum.reduceat(logs, self.starts)
        return peak + np.log(np.add.reduceat(np.exp(logs - peak[self.run]), self.starts))

    def _log_shares(self, logs: np.ndarray) -> np.ndarray:
        return logs - self._totals(logs)[self.run]

    def _slopes(self, logs: np.ndarray) -> np.ndarray:
        """Of the log likelihood in each component's log weight."""
        return self.counts[self.run] * np.exp(self._log_shares(logs))

    def _scaled(self, blocks: Sequence[sparse.csr_array]) -> tuple[sparse.csr_array, np.ndarray]:
        """The statistics in units that suit the search, and the precision of their tilts."""
        g = sparse.hstack(blocks, format="csr")
        unit = 1 / np.sqrt(1 + np.abs(self._slopes(self.joint)) @ g.power(2))
        return sparse.csr_array(g.multiply(unit[None])), (unit / _TILT_SD) ** 2

    def height(self, blocks: Sequence[sparse.csr_array]) -> float:
        """The greatest log likelihood over tilts by these statistics, with detection as fitted."""
        g, precision = self._scaled(blocks)

        def objective(delta: np.ndarray) -> tuple[float, np.ndarray]:
            logs = self.joint + g @ delta
            value = precision @ delta**2 / 2 - self.counts @ self._totals(logs)
            return value, precision * delta - self._slopes(logs) @ g

        return -minimize(objective, 0 * precision, **_SEARCH).fun

    def abundance(self, blocks: Sequence[sparse.csr_array]) -> np.ndarray:
        """n / p* in each stratum, at the best tilts and the best coefficients of detection."""
        (g, precision), (root, rows, slopes) = self._scaled(blocks), self._detection
        k = len(precision)
        precision = np.r_[precision, np.full(root.shape[1], _MOVE_SD**-2)]

        def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
            (each,) = rows(move := root @ x[k:])
            logs = self.prior + g @ x[:k] + each[self.rows]
            pull = self._slopes(logs)
            in_moves = slopes(move, np.bincount(self.rows, pull, len(each)))[0] @ root
            value = precision @ x**2 / 2 - self.counts @ self._totals(logs)
            return value, precision * x - np.r_[pull @ g, in_moves]

        best = minimize(objective, 0 * precision, **_SEARCH).x
        prior = self.prior + g @ best[:k]
        log_detect = self._totals(prior + rows(root @ best[k:])[0][self.rows]) - self._totals(prior)
        return (-self.counts * np.exp(-log_detect))[self.counts < 0]

    @cached_property
    def _detection(self) -> tuple[np.ndarray, Function, Function]:
        """A root of its coefficients' covariance; the rows after a move; and their gradient."""
        used = function_of(self.values, lambda theta: [self.model.vector(theta)]).names
        names = [name for name in used if name.endswith("_coef")]
        draws = np.hstack([self.values[name] - self.centre[name] for name in names])
        move, pull, start = pt.dvector(), pt.dvector(), 0
        theta: dict[str, Any] = {name: pt.as_tensor(x) for name, x in self.centre.items()}
        for name in names:
            theta[name] += move[start : (start := start + len(self.centre[name]))]
        rows = self.model.row_values(theta, seen=True)
        slopes = Function([move, pull], [pt.grad((pull * rows).sum(), move)], True)
        root = np.linalg.qr(draws).R.T / np.sqrt(len(draws))
        return root, Function([move], [rows], True), slopes
