"""Open populations: animals enter, survive and move between periods."""

from crmodels.observation.open.cjs import CormackJollySeber
from crmodels.observation.open.jolly_seber import JollySeber
from crmodels.observation.open.model import OpenModel, OpenOptions

__all__ = ["CormackJollySeber", "JollySeber", "OpenModel", "OpenOptions"]
