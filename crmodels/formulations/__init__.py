"""Formulations: which unknowns the sampler sees. Each works with any observation model."""

from collections.abc import Callable

from crmodels.formulations.augmented import augmented
from crmodels.formulations.conditional import conditional
from crmodels.formulations.count_prior import count_prior
from crmodels.formulations.marginal import marginal
from crmodels.formulations.ordered import ordered
from crmodels.formulations.semi_complete import semi_complete
from crmodels.specification import Specification, specification_of

METHODS: dict[str, Callable[..., None]] = {
    method.__name__: method
    for method in (marginal, semi_complete, augmented, ordered, count_prior, conditional)
}

STAGE_ONE = ("conditional",)

__all__ = ["METHODS", "STAGE_ONE", "Specification", "specification_of"]
