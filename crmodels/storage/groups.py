"""The groups in which a fit carries its study and masks."""

import base64
import json
import re
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from crmodels import compat
from crmodels.specification.captures import CAPTURES

_OURS = re.compile(r"study|mask_\d+")
_FILLER, _CONTENTS = "applies", "contents"


def wrapped(contents: xr.Dataset, posterior: xr.Dataset) -> xr.Dataset:
    """`contents` in an attribute, beside one variable that is true at every draw.

    ArviZ joins, reduces and tabulates a fit only if it has no other dims than those of the draws,
    and drops a group that has no variable.
    """
    draws = {dim: posterior[dim].to_numpy() for dim in ("chain", "draw")}
    filler = xr.DataArray(np.ones(tuple(map(len, draws.values())), bool), draws, tuple(draws))
    variables = {
        name: [x.dims, x.shape, *_as_text(x.to_numpy()), x.attrs]
        for name, x in contents.variables.items()
    }
    return xr.Dataset({_FILLER: filler}, attrs=contents.attrs | {_CONTENTS: json.dumps(variables)})


def unwrapped(group: xr.Dataset) -> xr.Dataset:
    """The contents of a group. In a file of version 1 they are not wrapped."""
    if _CONTENTS not in group.attrs:
        return group
    attrs = dict(group.attrs)
    variables = {
        name: (dims, _from_text(dtype, text).reshape(shape), own)
        for name, (dims, shape, dtype, text, own) in json.loads(attrs.pop(_CONTENTS)).items()
    }
    return xr.Dataset(variables, attrs=attrs)


def _as_text(array: np.ndarray) -> tuple[str, str]:
    is_text = array.dtype.kind in "OU"
    raw = json.dumps(array.ravel().tolist()).encode() if is_text else array.tobytes()
    return "text" if is_text else array.dtype.str, base64.b64encode(zlib.compress(raw, 1)).decode()


def _from_text(dtype: str, text: str) -> np.ndarray:
    try:
        raw = zlib.decompress(base64.b64decode(text))
    except zlib.error as error:
        raise ValueError(error) from None
    if dtype == "text":
        return np.array(json.loads(raw), dtype=object)
    return np.frombuffer(raw, dtype).copy()


def others(groups: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """All groups but these."""
    return {name: group for name, group in groups.items() if not _OURS.fullmatch(name)}


def carried(idata: Any, posterior: xr.Dataset) -> dict[str, xr.Dataset]:
    """These groups of a fit, for other draws of the same model."""
    groups = compat.groups(idata).items()
    return {name: wrapped(unwrapped(x), posterior) for name, x in groups if _OURS.fullmatch(name)}


def without_captures(observed: xr.Dataset) -> xr.Dataset:
    """`observed_data` less the builders' own variables, and the labels that only they use."""
    kept = [x for x in observed.data_vars if str(x).rpartition("::")[2] != CAPTURES]
    return observed[kept]


def without_studies(groups: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """The groups of a fit, less all captures, detectors and masks."""
    kept = {k: x for k, x in groups.items() if not _OURS.fullmatch(k.rpartition("::")[2])}
    if observed := without_captures(kept.pop("observed_data", xr.Dataset())):
        kept["observed_data"] = observed
    return kept
