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
from crmodels.steps.base import Point, Stats, Step, StepState
from crmodels.steps.sweeping.sweeper import Sweeper

SWEEPS = 10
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
class SweepState(StepState):
    learned: Any = field()


class Sweep(Step):
    """The papers' own samplers, as one compiled loop that runs several times for each draw.

    A sweep updates the parameters given the animals, by slice sampling; then N and z by the
    method's own update; then each real animal's effects, by Metropolis-Hastings. Terms that you add
    to the model count in each of these. `crmodels.sample` uses it wherever it can.

    Parameters
    ----------
    vars : list of variables, optional
        The continuous variables to move beside N, z and the effects, which always move. By default
        they are the builder's parameters, if there are at most 100.
    sweeps : int
        The number for each draw.
    proposal, proposals
        Under "count_prior", as in `AddSubtract`. By default there are enough proposals in a sweep
        for N to cross its conditional distribution.
    part : str
        The builder's `name`, if it has one.

    Notes
    -----
    `sample_stats` gains `parameters_accept`, `effects_accept`, and the statistics of the step for N
    that it stands in for.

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
        sweeps: int = SWEEPS,
        proposal: str = "undetected",
        proposals: int | None = None,
        part: str = "",
        model: pm.Model | None = None,
        rng: Any = None,
        **from_pymc: Any,
    ):
        self.part, self.sweeps = part, whole(sweeps, "sweeps", 1)
        specification, latent = self.own(model := pm.modelcontext(model))
        if vars is None:
            vars = parameters_of(model, specification)
        variables = [model.values_to_rvs.get(x, x) for x in vars]
        variables = [x for x in variables if x not in latent.terms]
        if wrong := [x for x in variables if x not in model.free_RVs or "int" in x.dtype]:
            raise ModelError(f"Sweep moves continuous free variables, and {wrong[0]} is not one.")
        self._sweeper = sweeper = Sweeper(model, specification, latent, variables, with_count=True)
        choose, count = rule_of(proposal, proposals), int(sweeper.settings["count"][0])
        if count != st.ADD_SUBTRACT and (proposal != "undetected" or proposals):
            raise ModelError("proposal and proposals apply only to method='count_prior'.")
        sweeper.settings[["choose", "proposals", "has_batches"]] = (
            choose,
            proposals or 0,
            proposal == "batch",
        )
        super().__init__(sweeper.vars, model, rng, **from_pymc)

        self._rates = {"parameters_accept": st.IN_PARAMETERS}
        if latent.effects:
            self._rates["effects_accept"] = st.IN_EFFECTS
        if count != st.FIXED:
            self._rates[_COUNT_STATISTIC[count]] = st.IN_COUNT
        types: dict[str, type] = dict.fromkeys(self._rates, np.float64)
        if count == st.ADD_SUBTRACT:
            types["add_subtract_batch"] = np.int64
        self._declare(types)
        sweeper.compile()

    def reset_tuning(self) -> None:
        super().reset_tuning()
        self.learned = self._sweeper.untuned()

    def step(self, point: Point) -> tuple[Point, list[Stats]]:
        if self.tune and self.tuned in _ALIGNED_AT:
            self._sweeper.align(point, self.learned, self.rng)
        changes, rates = self._sweeper.run(point, self.learned, self.sweeps, self.tune, self.rng)
        self.tuned += bool(self.tune)
        stats: Stats = {name: rates[kind] for name, kind in self._rates.items()}
        if "add_subtract_accept" in stats:
            stats["add_subtract_batch"] = round(self.learned.numbers["batch"][0])
        return {**point, **changes}, [stats]

    def _declare(self, types: dict[str, type]) -> None:
        """Name its statistics, which depend on the model."""
        vars(self).update(
            stats_dtypes=[types], stats_dtypes_shapes={k: (x, []) for k, x in types.items()}
        )


def parameters_of(model: pm.Model, specification: Specification) -> list[TensorVariable]:
    """The continuous variables that a builder's parameters depend on, or none if there are many."""
    inputs, start = set(ancestors(specification.theta.values())), model.initial_point(0)
    found = [x for x in model.continuous_value_vars if model.values_to_rvs[x] in inputs]
    is_few = sum(start[x.name].size for x in found) <= MOST_PARAMETERS
    return [model.values_to_rvs[x] for x in found] if is_few else []
