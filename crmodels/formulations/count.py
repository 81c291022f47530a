"""The distribution of N, where N is a variable."""

import re
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from crmodels.abundance.base import NPrior
from crmodels.errors import ModelError
from crmodels.kernels.data import as_data
from crmodels.kernels.graphs import Function
from crmodels.variables import Drawn

_MOST_LISTED = 10_000_000


class Count(Drawn):
    """A prior on N from 1 to M. `names` are its parameters."""

    def __init__(self, prior: NPrior, names: list[str], M: int | None):
        super().__init__(re.sub(r"\W|_", "", type(prior).__name__), ())
        self.prior, self.names, self.M = prior, names, M
        self._table: Function | None = None

    def logp(self, N: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
        inside, most = N >= 1, N
        if self.M is not None:
            inside &= (most := as_data(self.M)) >= N
        theta = dict(zip(self.names, parameters, strict=True))
        log_prior = self.prior.log_prior(pt.clip(N, 1, most), theta, self.M)
        return pt.switch(inside, log_prior, -np.inf)

    def dist_params(self, node: Any) -> list[TensorVariable]:
        own = [x for x in vars(self.prior).values() if isinstance(x, int | float)]
        return node.inputs[1:] or [pt.constant(float(x)) for x in own]

    def draw(self, rng: np.random.Generator, *parameters: np.ndarray) -> int:
        if self.M is not None and self.M <= _MOST_LISTED:
            return self._draw_listed(self.M, rng, parameters)
        if self.prior.tail < np.inf:
            raise ModelError(
                f"N cannot be drawn from its prior, {self.prior}, which is improper or too "
                f"heavy-tailed without an M of at most {_MOST_LISTED:,}. Set M, choose another "
                "N_prior, or leave N out through var_names."
            )
        # With no chance of being seen, the unseen are the whole population.
        values = {
            key: x.clip(max=1e15)[None] for key, x in zip(self.names, parameters, strict=True)
        }
        return max(1, int(self.prior.draw_unseen(0, np.zeros(1), values, self.M, rng)[0]))

    def _draw_listed(self, M: int, rng: np.random.Generator, parameters: Any) -> int:
        if self._table is None:
            inputs = [pt.dscalar() for _ in self.names]
            self._table = Function(inputs, [self.logp(pt.arange(1, M + 1), *inputs)], True)
        # A vague prior's rate can round to zero, and a regression's psi can pass one.
        limits = [1 - 1e-12 if name == "psi" else 1e15 for name in self.names]
        (log_prior,) = self._table(*np.clip(parameters, 1e-300, limits))
        return 1 + int(np.argmax(log_prior + rng.gumbel(size=M)))
