"""Recursive Bayes (Hooten, Schwob, Johnson and Ivan): new posteriors from a pool of old draws."""

from crmodels.recursive.assimilation import assimilate
from crmodels.recursive.power import power_to_detect
from crmodels.recursive.reweighting import reweight
from crmodels.recursive.stages import pprb

__all__ = ["assimilate", "power_to_detect", "pprb", "reweight"]
