"""Bayesian capture-recapture on PyMC.

Names load on first use, so that reading a file does not import PyMC.
"""

from importlib import import_module
from typing import Any

from crmodels import cache_folders

__version__ = "0.1.0"

cache_folders.prepare()

_MODULES = ("abundance", "checking", "datasets", "results", "steps")
_HOMES = {
    "builders": ("closed", "from_observation", "m0", "mh", "scr", "semi_complete", "stratified"),
    "captures": ("Captures", "Detectors", "Mask"),
    "checking": ("goodness_of_fit", "simulate", "simulation_study"),
    "errors": ("CRError", "CRWarning", "DataError", "ModelError"),
    "diagnosis": ("diagnose",),
    "inference": ("recover_abundance", "sample"),
    "io": ("read_captures", "read_mask", "read_polygon", "read_table", "write_captures"),
    "recursive": ("assimilate", "power_to_detect", "pprb", "reweight"),
    "reporting": ("load_fit", "plots", "rebuild_model", "save_fit", "save_report", "summary"),
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
__all__ = sorted([*_MODULES, *_HOME_OF])


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{name}")
    if name in _HOME_OF:
        return getattr(import_module(f"{__name__}.{_HOME_OF[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
