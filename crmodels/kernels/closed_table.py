"""A table of non-spatial histories, and the graphs and draws made from it."""

from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.tensor import TensorVariable

from crmodels.kernels import closed, quadrature
from crmodels.kernels.compiled import pack
from crmodels.kernels.data import as_data
from crmodels.kernels.graphs import logsumexp
from crmodels.kernels.op import run


@cache
def _effect_sampler() -> Callable:
    return numba.njit(cache=True, error_model="numpy")(closed.draw_effects)


class HistoryTable:
    """Rows of captures and misses over the cells of a design matrix (see `kernels.closed`).

    Parameters
    ----------
    design : (cells, coefficients) array
    rows, entries : arrays of `closed.ROW` and `closed.ENTRY`
    link, effect : int
        Constants of `kernels.closed`.
    rule : array of `quadrature.NODE`, optional
        The one rule for a normal effect. By default its order follows sigma.
    """

    def __init__(
        self,
        design: np.ndarray,
        rows: np.ndarray,
        entries: np.ndarray,
        link: int,
        effect: int,
        rule: np.ndarray | None = None,
    ):
        self.design, self.rows, self.entries = design.astype(np.float64), rows, entries
        self.link, self.effect, self.rule = link, effect, rule
        running = np.r_[0, np.cumsum(entries["captures"] + entries["misses"])]
        trials = (running[rows["stop"]] - running[rows["start"]]).max()
        # The most that a log history can bend, with a floor for the link's own singularities.
        self.curvature = max(trials, 8) * {closed.LOGIT: 0.25, closed.PROBIT: 1.0}.get(link, 1.5)
        settings = np.array(
            [(link, effect, *design.shape, trials, self.curvature)], dtype=closed.SETTINGS
        )
        orders = quadrature.LADDER if effect == closed.NORMAL else (1,)
        rules = [rule] if rule is not None else [quadrature.gauss_hermite(q) for q in orders]
        self.plan = pack([settings, self.design, rows, entries, *quadrature.stack_rules(rules)])
        self._size, self._plan = as_data(len(rows)), as_data(self.plan)

    def integrate(self, theta: TensorVariable, finely: bool = False) -> TensorVariable:
        """The log probability of every row."""
        mode = closed.INTEGRATE_FINELY if finely else closed.INTEGRATE
        return run(
            f"closed:{self.link},{self.effect}", mode, self.reference, theta, self._size, self._plan
        )

    def given_effects(self, theta: TensorVariable, rows: Any, shift: Any) -> TensorVariable:
        """The log probability of each of `rows` when `shift` is added to its linear predictor."""
        cells, captures, misses = (as_data(table)[rows] for table in self._padded)
        eta = (as_data(self.design) * theta[: self.design.shape[1]]).sum(axis=1)
        log_p, log_q = _log_link(self.link, eta[cells] + pt.as_tensor(shift)[..., None])
        return (captures * log_p + misses * log_q).sum(axis=-1)

    def draw_effects(
        self, theta: np.ndarray, rows: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """An exact draw of the effect given each of `rows`."""
        return _effect_sampler()(self.plan, np.array(theta), rows.astype(np.int64), rng)

    def reference(self, theta: TensorVariable, state: Any = None) -> TensorVariable:
        """`integrate` as a dense graph on one fixed set of nodes."""
        P = self.design.shape[1]
        shift, log_weight = pt.zeros(1), pt.zeros(1)
        if self.effect == closed.NORMAL:
            rule = quadrature.gauss_hermite(4096) if self.rule is None else self.rule
            shift, log_weight = theta[P] * rule["u"].copy(), rule["log_weight"].copy()
        elif self.effect == closed.BETA:
            a, b, t = theta[P], theta[P + 1], np.linspace(-10, 10, 1001)
            scale = 5 * pt.sqrt(1 / (a + 1) + 1 / (b + 1))
            shift = disconnected_grad(pt.log((a + 1) / (b + 1)) + scale * np.sinh(t))
            log_weight = -a * pt.softplus(-shift) - b * pt.softplus(shift) + np.log(np.cosh(t))
            log_weight = log_weight - logsumexp(log_weight)
        cells, captures, misses = self._padded
        log_p, log_q = _log_link(self.link, (self.design @ theta[:P])[:, None] + shift)
        log_history = (captures[..., None] * log_p[cells] + misses[..., None] * log_q[cells]).sum(1)
        complement = np.flatnonzero(self.rows["complement"])
        log_history = pt.set_subtensor(
            log_history[complement], pt.log(-pt.expm1(log_history[complement]) + 1e-300)
        )
        return logsumexp(log_history + log_weight)

    @cached_property
    def _padded(self) -> tuple[np.ndarray, ...]:
        """Cells, captures and misses as (rows, most entries) arrays."""
        start, stop = self.rows["start"][:, None], self.rows["stop"][:, None]
        index = start + np.arange((stop - start).max())
        entries = self.entries[np.minimum(index, len(self.entries) - 1)]
        return tuple(entries[name] * (index < stop) for name in ("cell", "captures", "misses"))


def _log_link(link: int, eta: TensorVariable) -> tuple[TensorVariable, TensorVariable]:
    if link == closed.LOGIT:
        return -pt.softplus(-eta), -pt.softplus(eta)
    if link == closed.PROBIT:
        return _log_normal_cdf(eta), _log_normal_cdf(-eta)
    eta = pt.minimum(eta, 200)
    hazard = pt.exp(pt.maximum(eta, -300))
    return eta + pt.log(-pt.expm1(-hazard) / hazard), -hazard


def _log_normal_cdf(x: TensorVariable) -> TensorVariable:
    near, far = pt.maximum(x, -35), pt.minimum(x, -35)
    r = 1 / far**2
    mills = 1 - r * (1 - 3 * r * (1 - 5 * r * (1 - 7 * r)))
    tail = -(far**2) / 2 + pt.log(mills / (-far * np.sqrt(2 * np.pi)))
    return pt.switch(x > -35, pt.log(pt.erfc(-near / np.sqrt(2)) / 2), tail)
