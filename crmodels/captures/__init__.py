"""The data of a study: captures, detectors and habitat masks."""

from crmodels.captures.container import Captures
from crmodels.captures.detectors import Detectors
from crmodels.captures.mask import Mask
from crmodels.captures.movement import rough_sigma
from crmodels.captures.records import Records

__all__ = ["Captures", "Detectors", "Mask", "Records", "rough_sigma"]
