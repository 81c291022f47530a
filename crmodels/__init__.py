"""Bayesian capture-recapture on PyMC.

Names load on first use, so that reading a file does not import PyMC. The stub beside this file
lists them.
"""

import lazy_loader

from crmodels import cache_folders

__version__ = "0.1.0"

cache_folders.prepare()

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
