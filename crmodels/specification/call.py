"""A builder's call, kept so that the same model can be built again."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import pymc as pm

from crmodels.captures import Captures
from crmodels.observation import Observation


@dataclass(frozen=True)
class BuilderCall:
    """A builder and its keywords. `observation` is set if it takes that in place of data."""

    builder: Callable[..., pm.Model]
    arguments: Mapping[str, Any]
    observation: Observation | None = None
    chose_mask: bool = False  # whether the mask among the arguments was the builder's choice

    def __call__(self, data: Captures, **changes: Any) -> pm.Model:
        """The same model for other data, without anything added to it in `with model:`."""
        subject = data if self.observation is None else self.observation.for_data(data)
        return self.builder(subject, **{**self.arguments, **changes})
