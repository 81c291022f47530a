"""Quantities derived from a fit: areas, regions, maps, predictions and contrasts."""

from crmodels.results.maps import activity_centres, density_surface
from crmodels.results.prediction import contrast, predict
from crmodels.results.regions import effective_sampling_area, region_abundance

__all__ = [
    "activity_centres",
    "contrast",
    "density_surface",
    "effective_sampling_area",
    "predict",
    "region_abundance",
]
