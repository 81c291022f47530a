"""One step for the parameters, N, z and the effects."""

from collections.abc import Sequence
from dataclasses import field
from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pymc.step_methods.state import dataclass_state
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from crmodels.arguments import whole
from crmodels.errors import ModelError
from crmodels.kernels.sweep import state as st
from crmodels.specification import Specification
from crmodels.steps.add_subtract import rule_of
from crmodels.steps.base import Point, Stats, Step, StepState, owner
from crmodels.steps.sweeping.joint import JointSweeper
from crmodels.steps.sweeping.sweeper import Sweeper

SWEEPS, MOST_SWEEPS = 4, 30
"""For each draw: at first, and at most by tuning."""
_CORRELATION = 0.4  # between one draw and the next, which tuning aims at
MOST_PARAMETERS = 100
"""Above this many, one direction at a time is slower than NUTS."""
_ALIGNED_AT = (3, 8, 20, 60, 200, 600)  # iterations of tuning
_COUNT_STATISTIC = {
    st.MEMBERSHIP: "membership_accept",
    st.ORDERED: "abundance_accept",
    st.EXPLICIT: "abundance_accept",
    st.ADD_SUBTRACT: "add_subtract_accept",
}


@dataclass_state
class EffectsState(StepState):
    learned: Any = field()


@dataclass_state
class SweepState(EffectsState):
    sweeps: int = field()
    recent: list = field()


class Sweep(Step):
    """The papers' own samplers, as one compiled loop that runs several times for each draw.

    A sweep updates the parameters given the animals, by slice sampling; then N and z by the
    method's own update; then each real animal's effects, by Metropolis-Hastings. Terms that you add
    to the model count in each of these. `crmodels.sample` uses it wherever it can.

    With unidentified records it keeps each count's total rate up to date, adds and subtracts
    animals under either method, and moves the level of detection along with N.

    Parameters
    ----------
    vars : list of variables, optional
        The continuous variables to move beside N, z and the effects, which always move. By default
        they are the builder's parameters, if there are at most 100.
    sweeps : int, optional
        The number for each draw. By default tuning picks enough, up to 30, for one draw to say
        little about the next.
    proposal, proposals
        Under "count_prior", as in `AddSubtract`. By default there are enough proposals in a sweep
        for N to cross its conditional distribution.
    part : str
        The builder's `name`, if it has one.

    Notes
    -----
    `sample_stats` gains `sweeps`, `parameters_accept`, `effects_accept`, and the statistics of the
    step for N that it stands in for.

    Examples
    --------
    >>> import crmodels as cr
    >>> model = cr.m0(cr.datasets.load("voles"), method="count_prior", M=116)
    >>> Sweep(model=model, sweeps=20).vars  # for pm.sample(step=...)
    [p_logodds__, N, z]
    """

    name = "sweep"
    stats_dtypes_shapes: ClassVar[dict] = {"parameters_accept": (np.float64, [])}
    _state_class = SweepState

    def __new__(cls, *args: Any, **kwargs: Any) -> Any:
        """PyMC would refuse an empty list of `vars`, which here is not all that moves."""
        return super().__new__(cls, model=kwargs.get("model"))

    def __init__(
        self,
        vars: Sequence[TensorVariable] | None = None,
        *,
        sweeps: int | None = None,
        proposal: str = "undetected",
        proposals: int | None = None,
        part: str = "",
        model: pm.Model | None = None,
        rng: Any = None,
        **from_pymc: Any,
    ):
        self.part, self._asked = part, None if sweeps is None else whole(sweeps, "sweeps", 1)
        specification, latent = self.own(model := pm.modelcontext(model))
        start = from_pymc.get("initial_point") or model.initial_point(0)
        if vars is None:
            vars = parameters_of(model, specification, start)
        variables = [model.values_to_rvs.get(x, x) for x in vars]
        variables = [x for x in variables if x not in latent.terms]
        if wrong := [x for x in variables if x not in model.free_RVs or "int" in x.dtype]:
            raise ModelError(f"Sweep moves continuous free variables, and {wrong[0]} is not one.")
        left = []
        if is_joint := specification.observation.joint is not None:
            # They hold N so tightly that they move here too, whatever other step they have.
            left = [x for x in parameters_of(model, specification, start) if x not in variables]
            variables += left
        make = JointSweeper if is_joint else Sweeper
        self._sweeper = sweeper = make(model, specification, latent, start, variables, True)
        # More sweeps cannot make up for a parameter that another step moves once a draw.
        inputs = set(ancestors(specification.theta.values()))
        self._leaves_parameters = any(x in inputs and x not in variables for x in model.free_RVs)
        choose, count = rule_of(proposal, proposals), int(sweeper.settings["count"][0])
        if count != st.ADD_SUBTRACT and (proposal != "undetected" or proposals):
            raise ModelError("proposal and proposals apply only to method='count_prior'.")
        if is_joint and proposal != "undetected":
            raise ModelError("With unidentified records there is one proposal. Leave it out.")
        sweeper.settings[["choose", "proposals", "has_batches"]] = (
            choose,
            proposals or 0,
            proposal == "batch",
        )
        claimed = [x for x in sweeper.vars if model.values_to_rvs[x] not in left]
        super().__init__(claimed, model, rng, **from_pymc)

        self._rates = {"parameters_accept": st.IN_PARAMETERS}
        if latent.effects:
            self._rates["effects_accept"] = st.IN_EFFECTS
        if count != st.FIXED:
            self._rates[_COUNT_STATISTIC[count]] = st.IN_COUNT
        types: dict[str, type] = dict.fromkeys(self._rates, np.float64) | {"sweeps": np.int64}
        if count == st.ADD_SUBTRACT:
            types["add_subtract_batch"] = np.int64
        self._declare(types)
        sweeper.compile()

    def reset_tuning(self) -> None:
        super().reset_tuning()
        self.learned, self.sweeps = self._sweeper.untuned(), self._asked or SWEEPS
        self.recent: list[np.ndarray] = []

    def step(self, point: Point) -> tuple[Point, list[Stats]]:
        if self.tune and self.tuned in _ALIGNED_AT:
            self._sweeper.align(point, self.learned, self.rng)
            draws, self.recent = np.array(self.recent), []
            self._sweeper.learn(draws, self.learned)
            self._count_sweeps(draws)
        changes, rates = self._sweeper.run(point, self.learned, self.sweeps, self.tune, self.rng)
        if self.tune:
            self.tuned += 1
            if self.tuned <= _ALIGNED_AT[-1]:
                self.recent.append(self._sweeper.watched())
        stats: Stats = {name: rates[kind] for name, kind in self._rates.items()}
        stats["sweeps"] = self.sweeps
        if "add_subtract_accept" in stats:
            stats["add_subtract_batch"] = round(self.learned.numbers["batch"].item())
        return {**point, **changes}, [stats]

    def _count_sweeps(self, draws: np.ndarray) -> None:
        """Follow the slowest of N and the parameters, since the last time."""
        if self._asked or len(draws) < 40 or self._leaves_parameters:
            return
        draws = draws[:, np.ptp(draws, axis=0) > 0]
        jumps = np.square(np.diff(draws, axis=0)).mean(axis=0) / (2 * draws.var(axis=0))
        correlation = np.clip(1 - jumps.min(initial=1), 0.02, 0.99)
        wanted = round(self.sweeps * np.log(_CORRELATION) / np.log(correlation))
        # Animals that a user's terms tie down move more slowly than what is watched.
        least = SWEEPS if self._sweeper.settings["others_use_effects"][0] else 1
        self.sweeps = int(np.clip(wanted, least, MOST_SWEEPS))

    def _declare(self, types: dict[str, type]) -> None:
        """Name its statistics, which depend on the model."""
        self.__dict__.update(
            stats_dtypes=[types], stats_dtypes_shapes={k: (x, []) for k, x in types.items()}
        )


class JointSweep(Sweep):
    """The `Sweep` that a bare `pm.sample` picks for a model with unidentified records."""

    name = "joint_sweep"

    def __new__(cls, *args: Any, **kwargs: Any) -> Any:
        return Step.__new__(cls, *args, **kwargs)

    def __init__(
        self, vars: Sequence[TensorVariable], *, model: pm.Model | None = None, **settings: Any
    ):
        model = pm.modelcontext(model)
        part = owner(model, model.values_to_rvs.get(vars[0], vars[0])).part
        super().__init__([], part=part, model=model, **settings)


def parameters_of(
    model: pm.Model, specification: Specification, start: Point
) -> list[TensorVariable]:
    """The continuous variables that a builder's parameters depend on, or none if there are many."""
    inputs = set(ancestors(specification.theta.values()))
    found = [x for x in model.continuous_value_vars if model.values_to_rvs[x] in inputs]
    is_few = sum(start[x.name].size for x in found) <= MOST_PARAMETERS
    return [model.values_to_rvs[x] for x in found] if is_few else []
