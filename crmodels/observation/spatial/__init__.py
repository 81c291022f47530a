"""Spatial capture-recapture."""

from crmodels.observation.spatial.model import Spatial, SpatialOptions

__all__ = ["Spatial", "SpatialOptions"]
