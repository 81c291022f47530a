"""The likelihood of each seen animal, given that n were seen."""

import numpy as np
from pytensor.tensor import TensorVariable

from crmodels.abundance.population import Population
from crmodels.formulas import distinct
from crmodels.kernels.data import as_data
from crmodels.observation import Observation
from crmodels.priors import Theta


def log_each(observation: Observation, population: Population, theta: Theta) -> TensorVariable:
    """log of P(stratum | seen) f(history | stratum, covariates) / p*(stratum, covariates), (n,)."""
    stratum = observation.data.stratum_index
    # A group can span strata, whose shares and chances of being seen differ.
    animals, kind = distinct(np.column_stack([observation.group, stratum]))
    log_history, log_detect, _ = observation.integrate(theta)
    result = log_history[as_data(observation.group[animals])]
    if observation.counts_unseen and observation.is_given_only_seen:
        result = result - log_detect[as_data(stratum[animals])]
    elif observation.counts_unseen:
        result = result - observation.log_seen(theta, animals)
    if population.is_stratified:
        result = result + population.log_share_of_seen(theta, log_detect)[as_data(stratum[animals])]
    return result[as_data(kind)] + as_data(observation.log_constant, "float64")
