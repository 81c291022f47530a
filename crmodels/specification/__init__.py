"""What a model is made of, the call that built it, and its draws."""

from crmodels.specification.call import BuilderCall
from crmodels.specification.fit import Fit
from crmodels.specification.lookup import added_to, specification_of, specifications_of
from crmodels.specification.model import (
    TOTAL_PARAMETERS,
    Areas,
    Latent,
    Specification,
)
from crmodels.specification.parts import part

__all__ = [
    "TOTAL_PARAMETERS",
    "Areas",
    "BuilderCall",
    "Fit",
    "Latent",
    "Specification",
    "added_to",
    "part",
    "specification_of",
    "specifications_of",
]
