"""From a model to draws of N."""

from crmodels.inference.recovery import recover_abundance
from crmodels.inference.sampling import sample

__all__ = ["recover_abundance", "sample"]
