"""Fit tests, model comparison and simulation."""

from crmodels.checking.fit_tests import GoodnessOfFit, goodness_of_fit

__all__ = ["GoodnessOfFit", "goodness_of_fit"]
