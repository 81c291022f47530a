from . import abundance, checking, datasets, observation, priors, results, steps
from .builders import (
    cjs,
    closed,
    from_observation,
    jolly_seber,
    lists,
    m0,
    mark_resight,
    mh,
    scr,
    semi_complete,
    stratified,
    unmarked,
)
from .captures import Captures, Detectors, Mask
from .checking import goodness_of_fit, simulate, simulation_study
from .diagnosis import diagnose
from .errors import CRError, CRWarning, DataError, ModelError
from .inference import recover_abundance, sample
from .io import (
    read_captures,
    read_mask,
    read_mask_covariates,
    read_polygon,
    read_table,
    write_captures,
)
from .recursive import assimilate, power_to_detect, pprb, reweight
from .reporting import load_fit, plots, rebuild_model, save_fit, save_report, summary
from .specification import part

__version__: str

__all__ = [
    "CRError",
    "CRWarning",
    "Captures",
    "DataError",
    "Detectors",
    "Mask",
    "ModelError",
    "abundance",
    "assimilate",
    "checking",
    "cjs",
    "closed",
    "datasets",
    "diagnose",
    "from_observation",
    "goodness_of_fit",
    "jolly_seber",
    "lists",
    "load_fit",
    "m0",
    "mark_resight",
    "mh",
    "observation",
    "part",
    "plots",
    "power_to_detect",
    "pprb",
    "priors",
    "read_captures",
    "read_mask",
    "read_mask_covariates",
    "read_polygon",
    "read_table",
    "rebuild_model",
    "recover_abundance",
    "results",
    "reweight",
    "sample",
    "save_fit",
    "save_report",
    "scr",
    "semi_complete",
    "simulate",
    "simulation_study",
    "steps",
    "stratified",
    "summary",
    "unmarked",
    "write_captures",
]
