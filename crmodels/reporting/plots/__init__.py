"""Pictures of a study and its fit. Each takes a matplotlib `ax`, or makes one, and returns it."""

from crmodels.reporting.plots.counted import leading_models, unseen_interaction
from crmodels.reporting.plots.curves import detection
from crmodels.reporting.plots.maps import activity_centres, density_surface, detectors
from crmodels.reporting.plots.periods import abundance_by_period, rates
from crmodels.reporting.plots.posterior import abundance, stages, strata
from crmodels.reporting.plots.study import goodness_of_fit, histories

__all__ = [
    "abundance",
    "abundance_by_period",
    "activity_centres",
    "density_surface",
    "detection",
    "detectors",
    "goodness_of_fit",
    "histories",
    "leading_models",
    "rates",
    "stages",
    "strata",
    "unseen_interaction",
]
