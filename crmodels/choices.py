"""The words that arguments take, as types."""

from typing import Literal

Method = Literal[
    "marginal",
    "semi_complete",
    "augmented",
    "ordered",
    "count_prior",
    "conditional",
    "conditional_effects",
]
NPriorName = Literal["jeffreys", "uniform", "poisson"]
Heterogeneity = Literal["logit_normal", "beta", "mixture"]
Link = Literal["logit", "probit", "cloglog"]
CovariateFamily = Literal["normal", "lognormal", "categorical"] | str  # or one with a formula
Family = Literal["poisson", "dcm"]
Psi = Literal["tied", "free"]
DetectionName = Literal[
    "halfnormal",
    "exponential",
    "hazard_rate",
    "hazard_halfnormal",
    "hazard_exponential",
    "hazard_hazard_rate",
    "logit_quadratic",
    "HN",
    "EX",
    "HR",
    "HHN",
    "HEX",
    "HHR",
]
Centres = Literal["cells", "continuous"]
Counts = Literal["poisson", "binomial"]
DensityUnit = Literal["ha", "km2"]
Engine = Literal["kernel", "dense"]

DetectorType = Literal["proximity", "count", "multi", "single"]
Units = Literal["m", "km"]
Extra = Literal[
    "periods",
    "states",
    "measurements",
    "unidentified",
    "unmarked",
    "marked",
    "telemetry",
    "marking",
    "lists",
    "removals",
    "batches",
]
Format = Literal[
    "wide",
    "histories",
    "counts",
    "long",
    "secr",
    "oscr",
    "spacecap",
    "camera",
    "mark",
    "capthist",
    "array",
    "netcdf",
    "unmarked",
    "lists",
    "removals",
    "batches",
]
