"""What an observation model with unidentified records offers to its sweeps."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pytensor.tensor import TensorVariable

from crmodels.kernels.joint.plan import Plan
from crmodels.priors import Theta


class JointLikelihood(ABC):
    """Poisson counts at detectors, to which any animal may have added.

    Attributes
    ----------
    plan : Plan
    ids, stratum : sequences
        Of the animals *known* to exist: those identified, and then any others that are marked.
    record_coords : dict
        The dims of the variable `captures`, with their labels.
    """

    plan: Plan
    ids: Sequence[str]
    stratum: np.ndarray
    record_coords: dict[str, Sequence[str]]

    @abstractmethod
    def links(self, theta: Theta) -> TensorVariable:
        """Each setting's three link values, shape (settings, 3), with the level taken out."""

    @abstractmethod
    def log_level(self, theta: Theta) -> TensorVariable:
        """The log of a factor that all rates of sighting share."""

    @abstractmethod
    def log_apart(self, theta: Theta) -> TensorVariable:
        """The terms of the likelihood that involve no animal."""

    @abstractmethod
    def expected(
        self, theta: Theta, case: Any, effects: Mapping[str, Any], real: Any
    ) -> TensorVariable:
        """The mean of `captures`, given these animals."""
