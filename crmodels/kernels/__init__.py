"""Compiled numerics and their PyTensor Ops. Nothing here imports PyMC."""

import pytensor

from crmodels import cache_folders
from crmodels.kernels.floor import check_pytensor

check_pytensor(pytensor.__version__)

# These need parts of PyTensor that an old release lacks, so they come after the check.
from crmodels.kernels import cache_files, lazy_linker  # noqa: E402

cache_folders.announce()
cache_files.install()
lazy_linker.ensure_whole()
