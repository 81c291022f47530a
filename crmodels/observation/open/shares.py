"""The default prior on the shares of the superpopulation that enter in each period.

A flat Dirichlet expects one animal in J to be there at the start, and holds to that the more firmly
the more periods there are. In a long study of a long-lived animal it makes a population grow.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.multivariate import SimplexContinuous
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable

from crmodels.kernels.data import as_data
from crmodels.priors import Default


class EntrySharesRV(RandomVariable):
    name = "entry_shares"
    signature = "(k)->(k)"
    dtype = "float64"
    _print_name = ("EntryShares", "\\operatorname{EntryShares}")

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, ones: Any, size: Any) -> np.ndarray:
        size = np.shape(ones)[:-1] if size is None else size
        first = rng.random((*size, 1))
        later = rng.dirichlet(np.ones(np.shape(ones)[-1] - 1), size)
        return np.concatenate([first, (1 - first) * later], axis=-1)


class EntryShares(SimplexContinuous):
    """The first share is uniform, and the rest divide what is left by a flat Dirichlet."""

    rv_op = EntrySharesRV()

    @classmethod
    def dist(cls, ones: Any, **kwargs: Any) -> TensorVariable:
        return super().dist([pt.as_tensor(ones)], **kwargs)

    def support_point(rv: Any, size: Any, ones: Any) -> TensorVariable:
        return pt.full(rv.shape, 1.0) / ones.shape[-1]

    def logp(value: Any, ones: Any) -> TensorVariable:
        later = ones.sum(axis=-1) - 1
        density = pt.gammaln(later) - (later - 1) * pt.log(value[..., 1:].sum(axis=-1))
        return pt.switch((value >= 0).all(axis=-1), density, -np.inf)


class DefaultShares(Default):
    def __init__(self, periods: int):
        super().__init__("EntryShares", ones=np.ones(periods))

    def __call__(self, name: str, dims: str | None) -> TensorVariable:
        return EntryShares(name, as_data(self.parameters["ones"]), dims=dims)

    def __str__(self) -> str:
        return "the first uniform, and the rest flat Dirichlet"
