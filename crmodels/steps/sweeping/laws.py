"""The effects' priors, as the compiled loop takes them."""

from collections.abc import Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.discrete import DiscreteUniformRV
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.basic import NormalRV, UniformRV
from scipy.special import logsumexp

from crmodels.distributions import Choice, ChoiceRV, LogitBetaRV
from crmodels.kernels.data import as_data
from crmodels.kernels.sweep import laws as law
from crmodels.specification import Latent, Specification

_KINDS = {
    NormalRV: law.NORMAL,
    UniformRV: law.UNIFORM,
    LogitBetaRV: law.LOGIT_BETA,
    DiscreteUniformRV: law.DISCRETE_UNIFORM,
    ChoiceRV: law.CHOICE,
}


class EffectLaws:
    """Each effect's distribution for each case.

    Attributes
    ----------
    kinds : list of int or None
        None for a distribution that the loop does not have.
    pieces : list of tensors
        For each effect its two parameters over the cases, and its table of log weights.
    """

    def __init__(self, specification: Specification, latent: Latent):
        observation, theta = specification.observation, specification.theta
        self.groups = len(observation.group_counts)
        strata = len(specification.population.n_by_stratum)
        cases = as_data(np.arange(self.groups + strata))
        priors = observation.effect_distributions(theta, cases)
        if "g" in latent.effects:
            priors["g"] = Choice.dist(pt.log(theta["pi"]), 0, as_data(strata))
        self.kinds = [_KINDS.get(type(priors[name].owner.op)) for name in latent.effects]
        self.pieces: list[TensorVariable] = []
        for name, kind in zip(latent.effects, self.kinds, strict=True):
            if kind is not None:
                *weights, a, b = priors[name].owner.op.dist_params(priors[name].owner)
                self.pieces += [pt.cast(x, "float64") + pt.zeros(cases.shape) for x in (a, b)]
                self.pieces.append(weights[0].ravel() if weights else pt.zeros(0))

    def columns(self, values: list[np.ndarray]) -> np.ndarray:
        """The loop's table of them, given the value of each piece."""
        starts = np.cumsum([0, *map(len, values)])[:-1].reshape(-1, 3)
        rows = [(kind, *own) for kind, own in zip(self.kinds, starts.tolist(), strict=True)]
        return np.array([(0, 0, 0, 0), *rows], dtype=law.COLUMN)

    def are_regular(self, values: list[np.ndarray]) -> bool:
        """Whether the runs of each table lie apart, and those of the unseen sum to one."""
        for k in np.flatnonzero(np.array(self.kinds) == law.CHOICE):
            start, count, weights = values[3 * k : 3 * k + 3]
            runs = np.unique(np.column_stack([start, start + count]).astype(int), axis=0)
            unseen = np.unique(np.column_stack([start, start + count])[self.groups :], axis=0)
            totals = [logsumexp(weights[int(a) : int(b)]) for a, b in unseen]
            if (runs[1:, 0] < runs[:-1, 1]).any() or not np.allclose(totals, 0):
                return False
        return True


def are_untransformed(model: pm.Model, effects: Mapping[str, TensorVariable]) -> bool:
    """Whether each is a free variable that a point holds on its own scale."""
    return all(x in model.free_RVs and model.rvs_to_transforms[x] is None for x in effects.values())
