"""Run the sweeps of `kernels.joint`, for a model with unidentified records."""

from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from crmodels.kernels.data import as_data
from crmodels.kernels.joint.loop import Learned, compiled_loop
from crmodels.kernels.joint.rates import KEPT, SHARE, SITE, STATUS, Work
from crmodels.kernels.sweep import state as st
from crmodels.observation.joint_likelihood import JointLikelihood
from crmodels.specification import Latent, Specification
from crmodels.steps.base import Point
from crmodels.steps.sweeping.graphs import SweepGraphs
from crmodels.steps.sweeping.sweeper import Sweeper

_TRIALS = 4  # random points at which a parameter must leave the animals' terms alone


def _joint(specification: Specification) -> JointLikelihood:
    assert specification.observation.joint is not None
    return specification.observation.joint


class JointGraphs(SweepGraphs):
    def known_terms(self, latent: Latent) -> list[TensorVariable]:
        return latent.built_terms

    def of_animals(self, specification: Specification, latent: Latent, rows: TensorVariable) -> Any:
        return _joint(specification).links(specification.theta).ravel()

    def of_sizes(self, specification: Specification, latent: Latent, N: Any, terms: Any) -> Any:
        joint, theta = _joint(specification), specification.theta
        if latent.N is None:
            # N is then binomial, and z given N is as under a count prior.
            terms -= pt.gammaln(N + 1) + pt.gammaln(as_data(latent.slots + 1.0) - N)
        level = pt.exp(joint.log_level(theta))
        return pt.concatenate([terms + joint.log_apart(theta), level[None]])


class JointSweeper(Sweeper):
    """A `Sweeper` whose animals share their totals. Both methods add and subtract them."""

    graphs_type = JointGraphs

    def __init__(
        self,
        model: pm.Model,
        specification: Specification,
        latent: Latent,
        start: Point,
        *rest: Any,
    ):
        super().__init__(model, specification, latent, start, *rest)
        self._plan, names = _joint(specification).plan, ["", *latent.effects]
        self._status = np.zeros(1, STATUS)
        for name in "centre", "is_continuous":
            self._status[name] = self.settings[name]
        for name in {"category", "marked"} & set(names):
            self._status[name] = names.index(name)
        self._is_free = self._find_free()
        self.settings["apart"] = self._is_free.sum()

    def _find_free(self) -> np.ndarray:
        """The moved values no animal's terms involve, such as an intercept among coefficients."""
        graphs = [x for k in (st.LIKELIHOOD, st.LAWS) if (x := self._functions[k]) is not None]
        start = np.concatenate([[], *(np.ravel(self._start[name]) for name in self._shapes)])
        size, rng = self._size(self._moved), np.random.default_rng(0)
        is_free = np.ones(size, dtype=bool)
        for _ in range(_TRIALS):
            points = np.tile(start, (size + 1, 1))
            points[:, :size] += rng.normal(size=size)
            points[1:, :size] += np.diag(rng.choice([-2.0, 2.0], size))
            values = np.array([np.concatenate([graph(x)[0] for graph in graphs]) for x in points])
            is_free &= np.isclose(values[1:], values[0], rtol=0, atol=1e-10).all(axis=1)
        return is_free

    def __getstate__(self) -> dict[str, Any]:
        return {name: x for name, x in super().__getstate__().items() if name != "_work"}

    def untuned(self) -> Learned:
        numbers, size = np.array([(0, 25, 1, 1)], dtype=st.TUNING), len(self._is_free)
        directions = np.eye(size)[np.argsort(~self._is_free, kind="stable")]
        return Learned(numbers, directions, np.ones(size), np.zeros(size))

    @cached_property
    def _work(self) -> Work:
        plan, blocks = self._plan, self._plan.blocks
        return Work(
            status=self._status.copy(),
            links=np.zeros(3 * (plan.settings.max() + 1)),
            curves=np.zeros((3, len(plan.settings))),
            at_columns=np.zeros((1, plan.profiles.shape[1])),
            rates=np.zeros((KEPT + len(self._case), (blocks["stop"] - blocks["start"]).max())),
            sites=np.zeros(KEPT + len(self._case), SITE),
            shares=np.zeros(len(self._case), SHARE),
            totals=np.zeros_like(plan.counts),
            sizes=np.zeros(len(plan.strata), np.int64),
            rungs=np.zeros((len(self._case) + 1, 2)),
            kept=np.zeros(len(self._is_free) + len(self._effects) + 1),
        )

    def _loop(self) -> tuple[Any, tuple]:
        return compiled_loop(), (self._plan, self._work)

    def learn(self, watched: np.ndarray, tuned: Learned) -> None:
        """The ladder's slope is that of the free values on log N, given the other parameters."""
        if len(watched) < max(40, 5 * len(self._is_free)) or not np.ptp(watched[:, -1]):
            return
        values = np.column_stack([watched[:, :-1], np.log(watched[:, -1])])
        values -= values.mean(axis=0)
        is_free = np.r_[self._is_free, False]
        others, free = values[:, ~is_free], values[:, is_free]
        slopes = np.linalg.lstsq(others, free, rcond=None)[0]
        variance = (free - others @ slopes).var(axis=0) * np.linalg.pinv(others.T @ others)[-1, -1]
        # A slope that is only noise would hold N back.
        is_clear = slopes[-1] ** 2 > 9 * variance
        tuned.shift[self._is_free] = is_clear * slopes[-1].clip(-3, 3)
