"""What every formulation, the simulator and the checks need from an observation model.

Seen animals with the same likelihood form a *group*. A *case* says whose history an animal has:
case g, below the number of groups G, is group g's, and case G + s is the empty history in stratum
s. An animal's *effects* are its latent variables: a random effect, an activity centre, a class.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from crmodels.captures import Captures
from crmodels.priors import Priors, Theta

Effects = Mapping[str, Any]


class Integrals(NamedTuple):
    """Log probabilities with the effects integrated out."""

    log_history: TensorVariable  # (G,) of each group's history, less `log_constant`
    log_detect: TensorVariable  # (S,) p*
    log_miss: TensorVariable  # (S,) 1 - p*


class Simulated(NamedTuple):
    """A simulated study, and by name the `stratum`, `seen` flag and effects of all N animals."""

    data: Captures
    animals: dict[str, np.ndarray]


class Observation(ABC):
    """An observation model for one study.

    `parameters`, `integrate` and `simulate` give it the marginal and conditional formulations. A
    model with effects adds the four methods about them to get the others.

    Attributes
    ----------
    data : Captures
    group : (n,) array
        Each seen animal's group.
    log_constant : (n,) array
        What makes `log_history[group]` the log probability of an animal's data, such as a binomial
        coefficient. It holds no parameter, so the samplers leave it out.
    coords : dict
        Dimensions that the parameters and effects use.
    is_unimodal : bool
        Whether the posterior can be expected to have one mode, as the fastest sampler needs.
    """

    is_unimodal = False

    def __init__(self, data: Captures, group: np.ndarray, log_constant: Any = 0.0):
        self.data, self.group = data, group
        self.group_counts = np.bincount(group)
        self.log_constant = np.broadcast_to(log_constant, group.shape)
        self.coords: dict[str, Sequence] = {}

    def __str__(self) -> str:
        return type(self).__name__

    @abstractmethod
    def parameters(self, priors: Priors) -> Theta:
        """Create the detection parameters in the current model."""

    @abstractmethod
    def integrate(self, theta: Theta) -> Integrals:
        """The probabilities of the seen histories, of being seen, and of being missed."""

    @abstractmethod
    def simulate(
        self, values: Mapping[str, Any], sizes: np.ndarray, rng: np.random.Generator
    ) -> Simulated:
        """Repeat the study at parameter `values`, on strata of the given (S,) `sizes`."""

    def detectability(self, theta: Theta) -> tuple[TensorVariable, TensorVariable]:
        """log p* and log(1 - p*) alone. Override it where that is cheaper than `integrate`."""
        return self.integrate(theta)[1:]

    def guess_p_detect(self) -> float:
        """A rough p*, for starting values: one less the share of detections that were single."""
        singles = (self.data.capture_counts == 1).sum()
        return float(np.clip(1 - singles / self.data.capture_counts.sum(), 0.2, 0.95))

    def spread(self, theta: Theta) -> TensorVariable | None:
        """The SD of a normal effect, which helps the sampler to follow its ridge."""
        return None

    def is_proper(self, priors: Priors, tail: float) -> bool:
        """Whether the posterior is known to be proper under an unbounded N^-tail, tail below 1."""
        return False

    def may_be_flat(self, restrained: bool) -> set[str]:
        """The parameters that can have an improper prior. `restrained`: M or its prior limits N."""
        return set()

    def refined(self) -> "Observation | None":
        """The same model with more accurate quadrature, or None if it uses none."""
        return None

    def effect_distributions(self, theta: Theta, case: TensorVariable) -> dict[str, TensorVariable]:
        """The prior of each effect, as a `.dist` with the shape of `case`."""
        return {}

    def log_history_given(self, theta: Theta, case: Any, effects: Effects) -> TensorVariable:
        """The log probability of each case's history, given its animal's effects."""
        integrals = self.integrate(theta)
        return pt.concatenate([integrals.log_history, integrals.log_miss])[case]

    def numeric(self, theta: Theta) -> list[TensorVariable]:
        """The arrays that `draw_effects` needs."""
        return []

    def draw_effects(
        self, numeric: Sequence[np.ndarray], case: np.ndarray, real: np.ndarray, rng: Any
    ) -> dict[str, np.ndarray]:
        """Draw effects exactly: given the case's history where `real`, and else from the prior."""
        return {}

    def describe_effects(self, case: TensorVariable, effects: Effects) -> dict[str, tuple]:
        """Functions of the effects to record, as name: (variable, dims after the animal's)."""
        return {}
