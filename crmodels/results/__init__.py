"""Quantities derived from a fit: areas, regions, maps, predictions, contrasts and rates."""

from crmodels.results.maps import activity_centres, density_surface
from crmodels.results.prediction import contrast, predict
from crmodels.results.regions import effective_sampling_area, region_abundance
from crmodels.results.vital_rates import rates

__all__ = [
    "activity_centres",
    "contrast",
    "density_surface",
    "effective_sampling_area",
    "predict",
    "rates",
    "region_abundance",
]
