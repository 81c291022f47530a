"""Fit tests, model comparison, simulation and study design."""

from crmodels.checking.averaging import model_average
from crmodels.checking.components import component_tests
from crmodels.checking.fit_tests import GoodnessOfFit, goodness_of_fit
from crmodels.checking.pointwise import log_likelihood
from crmodels.checking.predictive import posterior_predictive, prior_predictive
from crmodels.simulation.planning import Plan, plan
from crmodels.simulation.simulator import Simulation, simulate
from crmodels.simulation.studies import SimulationStudy, simulation_study

__all__ = [
    "GoodnessOfFit",
    "Plan",
    "Simulation",
    "SimulationStudy",
    "component_tests",
    "goodness_of_fit",
    "log_likelihood",
    "model_average",
    "plan",
    "posterior_predictive",
    "prior_predictive",
    "simulate",
    "simulation_study",
]
