"""The add/subtract step of *N prior data augmentation*."""

from dataclasses import field
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.step_methods.compound import Competence
from pymc.step_methods.state import dataclass_state
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from crmodels.distributions import MembershipRV
from crmodels.errors import ModelError
from crmodels.exploration.collapsed import terms_involving
from crmodels.kernels.add_subtract import ANY, UNDETECTED, add_subtract, add_subtract_with_totals
from crmodels.kernels.graphs import value_of
from crmodels.steps.base import Point, PointFunction, Stats, Step, StepState

PROPOSALS = ("undetected", "any", "batch")
_USAGE = "AddSubtract([N, z], log_likelihood=..., detected=...)"


@dataclass_state
class AddSubtractState(StepState):
    batch: float = field()


class AddSubtract(Step):
    """Update N and z together, by switching undetected animals on and off. It keeps sum(z) = N.

    In your own model, give N any discrete prior and ``z = Membership("z", N, M)``. Whatever else
    in the model depends on N or z is honoured by a Metropolis-Hastings correction, so the
    posterior is the model's even if `log_likelihood` leaves something out.

    Parameters
    ----------
    vars : [N, z]
    log_likelihood : (M,) tensor
        The log probability of each animal's data if it is real. Not needed for a builder's model.
    detected : (M,) tensor or array of bool
        The animals that have detections, and so must be real. It may depend on other variables,
        as it does when identities are latent. Not needed for a builder's model.
    rates : (M, ...) tensor, optional
    counts : array, optional
        Records that name no animal: `counts` are Poisson, with the sum of the real animals' `rates`
        as their means. The step keeps those sums up to date, so a proposal still costs one animal's
        work. With them, `log_likelihood` is of any other data, and it and `detected` are optional.
    proposal : {"undetected", "any", "batch"}
        Subtract an undetected animal (equations 8 and 9); subtract any real animal, rejecting the
        detected; or move several undetected animals at once, in a batch whose size is tuned.
    proposals : int, optional
        The number in each iteration: M/4 by default.

    Notes
    -----
    `sample_stats` gains `add_subtract_accept`, the share of an iteration's proposals that were
    accepted, and `add_subtract_batch`.

    Examples
    --------
    >>> import numpy as np, pymc as pm
    >>> from crmodels.steps import AddSubtract, Membership
    >>> y = np.r_[2, 1, 1, np.zeros(17)]  # captures on 4 occasions, padded to M = 20
    >>> with pm.Model():
    ...     N = pm.Poisson("N", 6)
    ...     z = Membership("z", N, 20)
    ...     each = pm.logp(pm.Binomial.dist(4, 0.3), y)
    ...     _ = pm.Potential("y", pm.math.where(z, each, np.where(y > 0, -np.inf, 0)).sum())
    ...     step = AddSubtract([N, z], log_likelihood=each, detected=y > 0)
    >>> step.proposals
    5
    """

    name = "add_subtract"
    stats_dtypes_shapes: ClassVar[dict] = {
        "add_subtract_accept": (np.float64, []),
        "add_subtract_batch": (np.int64, []),
    }
    _state_class = AddSubtractState

    def __init__(
        self,
        vars: Any,
        *,
        log_likelihood: Any = None,
        detected: Any = None,
        rates: Any = None,
        counts: Any = None,
        proposal: str = "undetected",
        proposals: int | None = None,
        model: pm.Model | None = None,
        rng: Any = None,
        **from_pymc: Any,
    ):
        super().__init__(vars, model := pm.modelcontext(model), rng, **from_pymc)
        variables = sorted((model.values_to_rvs[x] for x in self.vars), key=lambda x: x.ndim)
        is_built = any(hasattr(x.tag, "crmodels_step") for x in variables)
        self._counts = _checked_counts(rates, counts, proposal, is_built)
        is_described = rates is not None or (log_likelihood is not None and detected is not None)
        if [x.ndim for x in variables] != [0, 1] or not (is_built or is_described):
            raise ModelError(
                f"N and z must change together. Call pm.sample(step=crmodels.steps.{_USAGE})."
            )
        self._choose = rule_of(proposal, proposals)
        N, z = variables
        if not isinstance(z.owner.op, MembershipRV):
            raise ModelError(f"{z.name} must be crmodels.steps.Membership({z.name!r}, N, M).")
        self._N, self._z, self._M = N.name, z.name, int(value_of(z.owner.inputs[-1].shape[-1]))
        self.proposal, self.proposals = proposal, proposals or max(1, round(self._M / 4))
        if is_built:
            specification, latent = self.own(model)
            log_likelihood = latent.log_likelihood
            detected = np.arange(self._M) < specification.population.n
            self.correct_for_others(model, variables)
        detected = pt.cast(np.zeros(self._M) if detected is None else detected, "bool")
        log_likelihood = np.zeros(self._M) if log_likelihood is None else log_likelihood
        shared = [] if rates is None else [pt.as_tensor(rates)]
        if not is_built:
            # The rest of the model, which is constant if the user's likelihood is complete.
            rest = model.logp(terms_involving(model, variables, variables), jacobian=False)
            known = pt.switch(pt.eq(z, 1) & ~detected, log_likelihood, 0).sum()
            if not {N, z}.isdisjoint(_parents(model, log_likelihood, detected, *shared)):
                raise ModelError(
                    "rates, log_likelihood and detected must not depend on N or z: give each "
                    "animal's as if it were real."
                )
            if self._counts is not None:
                known += self._log_counts(model, shared[0], z)
            self._other_terms = PointFunction(model, [rest - known])
        log_prior = pm.logp(N, np.arange(self._M + 1), warn_rvs=False)
        self._tables = PointFunction(model, [detected, log_likelihood, log_prior, *shared])

    def _log_counts(self, model: pm.Model, rates: TensorVariable, z: TensorVariable) -> Any:
        counts = np.asarray(self._counts)
        (start,) = PointFunction(model, [rates], interpreted=True)(model.initial_point(0))
        if start.shape != (self._M, *counts.shape):
            raise ModelError(
                f"rates has shape {start.shape}. It needs a row like counts for each of the M "
                f"animals: {(self._M, *counts.shape)}."
            )
        totals = (rates.reshape((self._M, -1)) * z[:, None]).sum(axis=0)
        some = np.flatnonzero(counts)
        return (counts.ravel()[some] * pt.log(totals[some])).sum() - totals.sum()

    def reset_tuning(self) -> None:
        super().reset_tuning()
        self.batch = 1.0

    def propose(self, point: Point) -> tuple[Point, Stats]:
        detected, log_likelihood, log_prior, *shared = self._tables(point)
        z = point[self._z].astype(np.int64)
        if not detected.shape == log_likelihood.shape == z.shape:
            raise ModelError(f"log_likelihood and detected must each have M = {self._M} entries.")
        if z.sum() != point[self._N] or not z[detected].all():
            raise ModelError(
                "Every detected animal must have z = 1, and N must be sum(z). Start N and z so, "
                "and make the model's logp minus infinity where a detected animal has z = 0."
            )
        count, batch = int(np.ceil(self.share * self.proposals)), round(self.batch)
        tables = detected, log_likelihood.astype(float), log_prior.astype(float)
        if self._counts is None:
            rate = add_subtract(z, *tables, self._choose, batch, count, self.rng) / count
        else:
            rates = np.ascontiguousarray(shared[0], dtype=float).reshape(self._M, -1)
            counts = self._counts.ravel()
            rate = add_subtract_with_totals(z, *tables, rates, counts, count, self.rng) / count
        if self.tune and self.proposal == "batch":
            change = np.exp((rate - 0.35) * 2 / np.sqrt(self.tuned + 4))
            self.batch = float(np.clip(self.batch * change, 1, self._M))
        stats = {"add_subtract_accept": rate, "add_subtract_batch": batch}
        return {self._N: np.asarray(z.sum()), self._z: z}, stats

    @classmethod
    def competence(cls, var: TensorVariable, has_grad: bool = False) -> Competence:
        # A user's z is claimed too, so that pm.sample says what to call and does not freeze.
        if isinstance(var.owner.op, MembershipRV) and not hasattr(var.tag, "crmodels_step"):
            return Competence.IDEAL
        return super().competence(var, has_grad)


def rule_of(proposal: str, proposals: int | None) -> int:
    """The kernel's way of choosing an animal to subtract. Both settings are checked."""
    if proposal not in PROPOSALS:
        raise ModelError(f"proposal is {proposal!r}. Use one of: {', '.join(PROPOSALS)}.")
    if proposals is not None and (not isinstance(proposals, int | np.integer) or proposals < 1):
        raise ModelError(f"proposals must be a whole number of at least 1, not {proposals!r}.")
    return ANY if proposal == "any" else UNDETECTED


def _checked_counts(rates: Any, counts: Any, proposal: str, is_built: bool) -> np.ndarray | None:
    if rates is None and counts is None:
        return None
    if rates is None or counts is None or is_built or proposal != "undetected":
        raise ModelError(
            "rates and counts go together, in a model of your own and with the default proposal."
        )
    counts = np.array(counts, dtype=float)
    if not ((counts >= 0) & (counts % 1 == 0)).all():
        raise ModelError("counts must be whole numbers from zero, with none missing.")
    return counts


def _parents(model: pm.Model, *graphs: Any) -> set[TensorVariable]:
    return set(ancestors([pt.as_tensor(x) for x in graphs], blockers=model.basic_RVs))
