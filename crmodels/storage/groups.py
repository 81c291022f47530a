"""The groups in which a fit carries its study and masks."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from crmodels import compat

_OURS = re.compile(r"study|mask_\d+")
_FILLER = "applies"


def wrapped(contents: xr.Dataset, posterior: xr.Dataset) -> xr.Dataset:
    """`contents` as coordinates, beside one variable that is true at every draw.

    ArviZ joins and reduces a fit only if all its variables run over chain and draw, and drops a
    group that has none.
    """
    draws = {dim: posterior[dim].to_numpy() for dim in ("chain", "draw")}
    filler = xr.DataArray(np.ones(tuple(map(len, draws.values())), bool), draws, tuple(draws))
    return contents.set_coords(list(contents.data_vars)).assign({_FILLER: filler})


def unwrapped(group: xr.Dataset) -> xr.Dataset:
    """The contents of a group. In a file of version 1 they are not wrapped."""
    return group.drop_vars([_FILLER, "chain", "draw"], errors="ignore").reset_coords()


def others(groups: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """All groups but these."""
    return {name: group for name, group in groups.items() if not _OURS.fullmatch(name)}


def carried(idata: Any, posterior: xr.Dataset) -> dict[str, xr.Dataset]:
    """These groups of a fit, for other draws of the same model."""
    groups = compat.groups(idata).items()
    return {name: wrapped(unwrapped(x), posterior) for name, x in groups if _OURS.fullmatch(name)}
