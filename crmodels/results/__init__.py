"""Quantities derived from a fit: regions, maps, predictions, contrasts, rates, rival models."""

from crmodels.results.lists import graph_average, leading_models, unseen_interaction
from crmodels.results.maps import activity_centres, density_surface
from crmodels.results.prediction import contrast, predict
from crmodels.results.regions import effective_sampling_area, region_abundance
from crmodels.results.vital_rates import rates

__all__ = [
    "activity_centres",
    "contrast",
    "density_surface",
    "effective_sampling_area",
    "graph_average",
    "leading_models",
    "predict",
    "rates",
    "region_abundance",
    "unseen_interaction",
]
