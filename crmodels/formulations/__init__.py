"""Formulations: which unknowns the sampler sees. Each works with any observation model."""

from collections.abc import Callable

from crmodels import papers
from crmodels.formulations.augmented import augmented
from crmodels.formulations.conditional import conditional, conditional_effects
from crmodels.formulations.count_prior import count_prior
from crmodels.formulations.marginal import marginal
from crmodels.formulations.ordered import ordered
from crmodels.formulations.semi_complete import semi_complete
from crmodels.specification import Specification, specification_of

METHODS: dict[str, Callable[..., None]] = {
    method.__name__: method
    for method in (
        marginal,
        semi_complete,
        augmented,
        ordered,
        count_prior,
        conditional,
        conditional_effects,
    )
}

SUPER_POPULATION = ("augmented", "ordered", "count_prior")
"""The methods that keep variables for M animals, and so need no likelihood to be integrated."""
WITH_EFFECTS = ("semi_complete", *SUPER_POPULATION, "conditional_effects")
"""The methods that sample at least the seen animals' effects."""
STAGE_ONE = ("conditional", "conditional_effects")
"""The methods that leave n, and with it the model of abundance, to `pprb`."""
SOURCES = {
    **dict.fromkeys(["marginal", "semi_complete", "ordered"], papers.KING),
    "augmented": papers.ROYLE,
    "count_prior": papers.COUNT_PRIOR,
    **dict.fromkeys(STAGE_ONE, papers.HOOTEN),
}

__all__ = [
    "METHODS",
    "SOURCES",
    "STAGE_ONE",
    "SUPER_POPULATION",
    "WITH_EFFECTS",
    "Specification",
    "specification_of",
]
